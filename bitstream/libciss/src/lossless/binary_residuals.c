#include "lossless/binary_residuals.h"

enum { PRECISION_BITS = 24, CERTAIN = 1 << PRECISION_BITS, FIRST_COUNT = 8, MAX_COUNT = 256 };
enum { AVERAGE_UNIT = 4096, FIRST_AVERAGE = 1 << 16, AVERAGE_BITS = 48 };
enum {
    CONTEXTS_PER_OCTAVE = 4,
    UNARY_OCTAVES = 6, /* Above these, a residual's lowest bits are split off. */
    RUN_ZEROS = 3,
    ESCAPE_WIDTH_BITS = 6,
    RESIDUAL_BITS = 36
};

/* The log2 of how many residuals each average remembers. */
static const int AVERAGE_MEMORIES[AVERAGES] = {3, 5, 8};

static uint32_t next_byte(binary_residuals *reader) {
    if (reader->coded.left == 0) {
        return 0;
    }
    reader->coded.left--;
    return *reader->coded.next++;
}

static void start_context(scale_context *context, int k) {
    const uint64_t mean = (uint64_t)(CONTEXTS_PER_OCTAVE + k % CONTEXTS_PER_OCTAVE) * 16
                          << smaller(k / CONTEXTS_PER_OCTAVE, UNARY_OCTAVES);
    const bit_model geometric = {(uint32_t)(CERTAIN * mean / (mean + AVERAGE_UNIT)), FIRST_COUNT};
    const bit_model even = {CERTAIN / 2, FIRST_COUNT};
    for (int u = 0; u < UNARY_LIMIT; u++) {
        context->more[u] = geometric;
    }
    context->run = even;
    for (int tree = 0; tree < TREES; tree++) {
        for (int node = 0; node < 1 << TREE_BITS; node++) {
            context->trees[tree][node] = even;
        }
    }
}

void ciss_binary_begin(binary_residuals *reader, const pass_channel *channel) {
    reader->coded = channel->coded;
    reader->raw = (raw_bits){channel->raw, 0};
    reader->low = reader->ahead = 0;
    reader->high = UINT32_MAX;
    for (int i = 0; i < 4; i++) {
        reader->ahead = reader->ahead << 8 | next_byte(reader);
    }
    for (int i = 0; i < AVERAGES; i++) {
        reader->averages[i] = FIRST_AVERAGE;
    }
    reader->seen = reader->zeros = 0;
    for (int k = 0; k < SCALE_CONTEXTS; k++) {
        start_context(&reader->contexts[k], k);
    }
}

static inline int read_bit(binary_residuals *reader, bit_model *model) {
    const uint32_t p = model->probability;
    const uint32_t middle =
        reader->low + (uint32_t)((uint64_t)(reader->high - reader->low) * p >> PRECISION_BITS);
    const int bit = reader->ahead <= middle;
    const int slowness = bit_length(model->count);
    reader->high = bit ? middle : reader->high;
    reader->low = bit ? reader->low : middle + 1;
    model->probability = bit ? p + ((CERTAIN - p) >> slowness) : p - (p >> slowness);
    model->count += model->count < MAX_COUNT;
    while (reader->low >> 24 == reader->high >> 24) {
        reader->low <<= 8;
        reader->high = reader->high << 8 | 0xFF;
        reader->ahead = reader->ahead << 8 | next_byte(reader);
    }
    return bit;
}

/* Reads a unary quotient, and `shift` bits below it. A malformed escape gives too large a value. */
static int64_t read_magnitude(binary_residuals *reader, scale_context *context, int shift) {
    int64_t value = 0;
    while (value < UNARY_LIMIT && read_bit(reader, &context->more[value])) {
        value++;
    }
    if (value == UNARY_LIMIT) {
        const int width = (int)raw_bits_take(&reader->raw, ESCAPE_WIDTH_BITS);
        return width <= RESIDUAL_BITS ? raw_bits_take(&reader->raw, width)
                                      : INT64_C(1) << RESIDUAL_BITS;
    }
    bit_model *tree = context->trees[smaller(value, TREES - 1)];
    for (int node = 1; node < 1 << TREE_BITS && shift > 0; shift--) {
        const int bit = read_bit(reader, &tree[node]);
        node = 2 * node + bit;
        value = 2 * value + bit;
    }
    return (value << shift) + raw_bits_take(&reader->raw, shift);
}

static int64_t read_residual(binary_residuals *reader) {
    const int64_t *averages = reader->averages;
    const int64_t blend = (5 * averages[0] + 7 * averages[1] + 4 * averages[2]) >> 4;
    const int64_t scale = smaller(blend, 4 * averages[0] + AVERAGE_UNIT) + 64;
    const int octave = bit_length((uint64_t)scale) - 7;
    const int64_t k = smaller(CONTEXTS_PER_OCTAVE * octave, SCALE_CONTEXTS - CONTEXTS_PER_OCTAVE) +
                      (scale >> (octave + 4)) - CONTEXTS_PER_OCTAVE;
    scale_context *context = &reader->contexts[k];
    const int shift = (int)larger(octave - UNARY_OCTAVES, 0);
    const int in_run = shift > 0 && reader->zeros >= RUN_ZEROS;
    if (in_run && !read_bit(reader, &context->run)) {
        return 0;
    }
    return read_magnitude(reader, context, shift) + in_run;
}

/* Brings the averages to a step that is 2^`finer` times as fine. */
static void rescale_averages(binary_residuals *reader, int finer) {
    for (int i = 0; i < AVERAGES; i++) {
        if (finer < 0) {
            reader->averages[i] >>= smaller(-finer, 63);
        } else {
            const int64_t shift = smaller(finer, RESIDUAL_BITS);
            reader->averages[i] = smaller(reader->averages[i], INT64_C(1) << (AVERAGE_BITS - shift))
                                  << shift;
        }
    }
}

fault ciss_binary_read_frame(binary_residuals *reader, int exponent, int count,
                             int64_t *residuals) {
    if (reader->seen > 0) {
        rescale_averages(reader, reader->exponent - exponent);
    }
    reader->exponent = exponent;
    for (int t = 0; t < count; t++) {
        const int64_t residual = residuals[t] = read_residual(reader);
        if (residual >> RESIDUAL_BITS != 0) {
            return invalid("a lossless residual is too large");
        }
        reader->zeros = residual == 0 ? reader->zeros + 1 : 0;
        const int history = bit_length((uint64_t)++reader->seen);
        for (int i = 0; i < AVERAGES; i++) {
            reader->averages[i] += floor_shift(AVERAGE_UNIT * residual - reader->averages[i],
                                               (int)smaller(history, AVERAGE_MEMORIES[i]));
        }
    }
    return raw_bits_check(&reader->raw);
}
