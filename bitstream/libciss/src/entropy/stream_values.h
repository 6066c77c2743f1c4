/* The plain kinds of value in a range-coded stream (FORMAT.md, "Kinds of value"). Bit-exact. */
#ifndef CISS_STREAM_VALUES_H
#define CISS_STREAM_VALUES_H

#include "entropy/range_decoder.h"

enum {
    SPARE_BIT_BYTES = 8, /* How many more bytes a queue of bits may have than its stream. */
    BIT_WINDOW_BYTES = 4 /* What is loaded to take bits, even from the last byte. */
};

/* A queue of bits, each byte's highest first. */
typedef struct {
    uint8_t *bytes;
    uint64_t count, position; /* In bits. The position passes the count if the queue runs out. */
} bit_queue;

/* Reads one of `fields`, of 0 to 16 bits. A list of such fields is one after another. */
int ciss_read_field(range_decoder *stream, int bits);

/* Reads `numbers(count)`. Magnitudes are below 2^22. */
void ciss_read_numbers(range_decoder *stream, int32_t *numbers, size_t count);

/* Reads `counts(count)`. Each is below 2^30. */
void ciss_read_counts(range_decoder *stream, int32_t *counts, size_t count);

/* Reads `bits` into `queue->bytes`, which has room for the stream's size and both of those. */
void ciss_read_bits(range_decoder *stream, bit_queue *queue);

/* Takes `count` bits, up to 24, as an integer. Zeros follow the end of the queue. */
static inline int32_t bit_queue_take(bit_queue *queue, int count) {
    const uint64_t first = queue->position;
    queue->position += (unsigned)count;
    if (queue->position > queue->count) {
        return 0;
    }
    const uint64_t window = big_endian(queue->bytes + first / 8, BIT_WINDOW_BYTES);
    return (int32_t)((window >> (8 * BIT_WINDOW_BYTES - first % 8 - (unsigned)count)) &
                     ((1U << count) - 1));
}

#endif
