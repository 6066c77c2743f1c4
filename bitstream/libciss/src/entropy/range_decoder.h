/* The range decoder (FORMAT.md, "The range decoder"). Bit-exact.
 *
 * Once a stream proves invalid, `broken` names the first cause, and reading goes on with values
 * that are in range but mean nothing.
 */
#ifndef CISS_RANGE_DECODER_H
#define CISS_RANGE_DECODER_H

#include "base/fault.h"
#include "base/integers.h"

enum { PROBABILITY_BITS = 24, PROBABILITY_ONE = 1 << PROBABILITY_BITS };

typedef struct {
    uint64_t range, offset;
    const uint8_t *bytes;
    size_t size, position;
    const char *broken;
} range_decoder;

/* Notes that the stream is invalid. */
static inline void range_reject(range_decoder *stream, const char *cause) {
    if (stream->broken == NULL) {
        stream->broken = cause;
    }
}

/* Fails if the stream has proved invalid. */
static inline fault range_check(const range_decoder *stream) {
    return stream->broken == NULL ? success() : invalid(stream->broken);
}

/* Returns the stream's next word. Endless zeros follow its bytes. */
static inline uint64_t range_next_word(range_decoder *stream) {
    const uint8_t *next = stream->bytes + stream->position;
    const size_t left = stream->size - stream->position;
    if (left >= 4) {
        stream->position += 4;
        return big_endian(next, 4);
    }
    stream->position += left;
    return big_endian(next, (int)left) << (8 * (4 - left));
}

/* Returns a decoder at the start of `size` bytes. */
static inline range_decoder range_open(const uint8_t *bytes, size_t size) {
    range_decoder stream = {UINT64_MAX, 0, bytes, size, 0, NULL};
    stream.offset = range_next_word(&stream) << 32;
    stream.offset |= range_next_word(&stream);
    return stream;
}

/* Returns the quantile at which the next symbol lies, below PROBABILITY_ONE. */
static inline uint32_t range_quantile(range_decoder *stream) {
    const uint64_t quantile = stream->offset / (stream->range >> PROBABILITY_BITS);
    if (quantile >= PROBABILITY_ONE) {
        range_reject(stream, "a payload leaves the range decoder's range");
        stream->offset = 0;
        return 0;
    }
    return (uint32_t)quantile;
}

/* Returns whether the next symbol is the one with `frequency` quantiles, from `below` on. */
static inline int range_lies_in(const range_decoder *stream, uint32_t below, uint32_t frequency) {
    const uint64_t scale = stream->range >> PROBABILITY_BITS;
    return stream->offset - scale * below < scale * frequency;
}

/* Moves past the symbol that has `frequency` quantiles, from `below` on. */
static inline void range_consume(range_decoder *stream, uint32_t below, uint32_t frequency) {
    const uint64_t scale = stream->range >> PROBABILITY_BITS;
    stream->offset -= scale * below;
    stream->range = scale * frequency;
    if (stream->range <= UINT32_MAX) {
        stream->range <<= 32;
        stream->offset = stream->offset << 32 | range_next_word(stream);
    }
}

#endif
