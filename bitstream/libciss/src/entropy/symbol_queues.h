/* `groups`: one queue of signed integers for each context (FORMAT.md, "Kinds of value"). */
#ifndef CISS_SYMBOL_QUEUES_H
#define CISS_SYMBOL_QUEUES_H

#include "base/arena.h"
#include "entropy/range_decoder.h"
#include "entropy/symbol_table.h"

enum { MAX_CONTEXTS = 64 };

typedef struct {
    const int8_t *next, *end;
    const int32_t *next_escape;
} symbol_queue;

typedef struct {
    symbol_queue queues[MAX_CONTEXTS];
    int context_count;
    int ran_out;
    int8_t *symbols;  /* Of all queues, one after another, and then a 0. */
    int32_t *escapes; /* What to add to the magnitude of each escape among them. */
} symbol_queues;

/* Reserves room for `most` symbols in all. */
void ciss_queues_reserve(symbol_queues *groups, arena *pool, int64_t most);

/* Reads `groups(defaults, most)`, where `most` is no more than was reserved. */
fault ciss_queues_read(symbol_queues *groups, range_decoder *stream, const symbol_table *defaults,
                       int context_count, int64_t most);

/* Fails if a queue ran out, or is not used up. */
fault ciss_queues_end(const symbol_queues *groups);

/* Returns the next symbol of `context`, without any escape's excess. If there is none, it returns
 * some other. */
static inline int queue_peek(const symbol_queues *groups, int context) {
    return *groups->queues[context].next;
}

/* Takes the next integer of `context`, or 0 if there is none. Its magnitude is below 2^23. */
static inline int32_t queue_take(symbol_queues *groups, int context) {
    symbol_queue *queue = &groups->queues[context];
    if (queue->next == queue->end) {
        groups->ran_out = 1;
        return 0;
    }
    const int32_t symbol = (int32_t)*queue->next++;
    if (within(symbol, ESCAPE_SYMBOL - 1)) {
        return symbol;
    }
    const int32_t excess = *queue->next_escape++;
    return symbol < 0 ? symbol - excess : symbol + excess;
}

#endif
