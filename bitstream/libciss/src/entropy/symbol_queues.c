#include "entropy/symbol_queues.h"

#include "entropy/stream_values.h"

enum { TABLE_PARTS = 4, GUESS_BITS = 10 };

/* Where zeros are this frequent, asking for one first spares more divisions than it misleads the
 * processor's prediction of branches. */
enum { MOSTLY_ZERO = PROBABILITY_ONE / 4 * 3 };

void ciss_queues_reserve(symbol_queues *groups, arena *pool, int64_t most) {
    RESERVE(pool, groups->symbols, most + 1);
    RESERVE(pool, groups->escapes, most);
}

/* Reads the changes to the default tables of the queues that are not empty. */
static fault read_tables(range_decoder *stream, const symbol_table *defaults,
                         const int32_t *lengths, int context_count, symbol_table *tables) {
    int changed[MAX_CONTEXTS];
    size_t changed_count = 0;
    for (int context = 0; context < context_count; context++) {
        tables[context] = defaults[context];
        if (lengths[context] > 0 && ciss_read_field(stream, 1)) {
            changed[changed_count++] = context;
        }
    }
    int32_t changes[MAX_CONTEXTS * TABLE_PARTS];
    ciss_read_numbers(stream, changes, changed_count * TABLE_PARTS);
    for (size_t i = 0; i < changed_count; i++) {
        const int32_t *change = changes + i * TABLE_PARTS;
        symbol_table *table = &tables[changed[i]];
        table->zero += change[0];
        table->skew += change[1];
        table->width += change[2];
        table->shape += change[3];
        if (!ciss_table_is_valid(*table)) {
            range_reject(stream, "a table of frequencies is out of range");
        }
    }
    return range_check(stream);
}

/* The quantiles of one symbol. */
typedef struct {
    uint32_t below, frequency;
} symbol_range;

/* A distribution, laid out for finding the symbol of a quantile. */
typedef struct {
    symbol_range ranges[SYMBOL_COUNT];
    /* The first symbol that a quantile with these top bits can mean: nearly always the right one.
     */
    uint8_t guesses[1 << GUESS_BITS];
    symbol_range guessed_ranges[1 << GUESS_BITS];
} symbol_finder;

static void lay_out(symbol_finder *finder, symbol_table table) {
    uint32_t below[SYMBOL_COUNT + 1];
    ciss_table_cumulate(table, below);
    for (uint32_t index = 0, top = 0; index < SYMBOL_COUNT; index++) {
        finder->ranges[index] = (symbol_range){below[index], below[index + 1] - below[index]};
        for (; top << (PROBABILITY_BITS - GUESS_BITS) < below[index + 1]; top++) {
            finder->guesses[top] = (uint8_t)index;
            finder->guessed_ranges[top] = finder->ranges[index];
        }
    }
}

static inline int8_t read_symbol(range_decoder *stream, const symbol_finder *finder) {
    const uint32_t quantile = range_quantile(stream);
    int index = finder->guesses[quantile >> (PROBABILITY_BITS - GUESS_BITS)];
    symbol_range range = finder->guessed_ranges[quantile >> (PROBABILITY_BITS - GUESS_BITS)];
    while (quantile - range.below >= range.frequency) {
        range = finder->ranges[++index];
    }
    range_consume(stream, range.below, range.frequency);
    return (int8_t)(index - ESCAPE_SYMBOL);
}

/* Reads `count` symbols of one distribution. */
static void read_symbols(range_decoder *shared, symbol_table table, int8_t *symbols,
                         int32_t count) {
    symbol_finder finder;
    lay_out(&finder, table);
    const symbol_range zero = finder.ranges[ESCAPE_SYMBOL];
    /* A copy, which the compiler can keep in registers while bytes are written. */
    range_decoder stream = *shared;
    if (zero.frequency < MOSTLY_ZERO) {
        for (int32_t i = 0; i < count; i++) {
            symbols[i] = read_symbol(&stream, &finder);
        }
    } else {
        for (int32_t i = 0; i < count; i++) {
            symbols[i] = 0;
            if (range_lies_in(&stream, zero.below, zero.frequency)) {
                range_consume(&stream, zero.below, zero.frequency);
            } else {
                symbols[i] = read_symbol(&stream, &finder);
            }
        }
    }
    *shared = stream;
}

static size_t count_escapes(const int8_t *symbols, int32_t count) {
    uint32_t escapes = 0;
    for (int32_t i = 0; i < count; i++) {
        escapes += symbols[i] == ESCAPE_SYMBOL || symbols[i] == -ESCAPE_SYMBOL;
    }
    return escapes;
}

static fault read_escapes(range_decoder *stream, int32_t *escapes, size_t count) {
    ciss_read_numbers(stream, escapes, count);
    for (size_t i = 0; i < count; i++) {
        if (escapes[i] < 0) {
            range_reject(stream, "an escape is negative");
        }
    }
    return range_check(stream);
}

fault ciss_queues_read(symbol_queues *groups, range_decoder *stream, const symbol_table *defaults,
                       int context_count, int64_t most) {
    int32_t lengths[MAX_CONTEXTS];
    ciss_read_counts(stream, lengths, (size_t)context_count);
    int64_t total = 0;
    for (int context = 0; context < context_count; context++) {
        total += lengths[context];
    }
    if (total > most) {
        range_reject(stream, "a payload claims more symbols than it has use for");
    }
    symbol_table tables[MAX_CONTEXTS];
    TRY(read_tables(stream, defaults, lengths, context_count, tables));

    int8_t *symbols = groups->symbols;
    size_t escape_count = 0;
    for (int context = 0; context < context_count; context++) {
        const int32_t length = lengths[context];
        const symbol_queue queue = {symbols, symbols + length, groups->escapes + escape_count};
        groups->queues[context] = queue;
        if (length > 0) {
            read_symbols(stream, tables[context], symbols, length);
            escape_count += count_escapes(symbols, length);
        }
        symbols += length;
    }
    *symbols = 0;
    groups->context_count = context_count;
    groups->ran_out = 0;
    return read_escapes(stream, groups->escapes, escape_count);
}

fault ciss_queues_end(const symbol_queues *groups) {
    if (groups->ran_out) {
        return invalid("a queue of symbols runs out");
    }
    for (int context = 0; context < groups->context_count; context++) {
        if (groups->queues[context].next != groups->queues[context].end) {
            return invalid("a queue of symbols is not used up");
        }
    }
    return success();
}
