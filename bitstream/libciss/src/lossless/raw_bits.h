/* A queue of bits, each byte's lowest first (FORMAT.md, "Lossless payload"). */
#ifndef CISS_RAW_BITS_H
#define CISS_RAW_BITS_H

#include "base/integers.h"
#include "container/byte_fields.h"

typedef struct {
    byte_fields bytes;
    uint64_t position; /* In bits. It passes the end if the queue runs out. */
} raw_bits;

/* Takes `count` bits, up to 56, as an integer. Zeros follow the end of the queue. */
static inline int64_t raw_bits_take(raw_bits *queue, int count) {
    const uint64_t first = queue->position;
    const int64_t left = (int64_t)queue->bytes.left - (int64_t)(first / 8);
    queue->position += (unsigned)count;
    if (left <= 0) {
        return 0;
    }
    const uint8_t *next = queue->bytes.next + first / 8;
    const uint64_t window = left >= 8 ? little_endian(next, 8) : little_endian(next, (int)left);
    return (int64_t)((window >> (first % 8)) & ((UINT64_C(1) << count) - 1));
}

/* Fails if the queue ran out. */
static inline fault raw_bits_check(const raw_bits *queue) {
    return queue->position <= 8 * (uint64_t)queue->bytes.left ? success()
                                                              : invalid("a queue of bits runs out");
}

#endif
