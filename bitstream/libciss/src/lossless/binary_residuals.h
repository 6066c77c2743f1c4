/* Reads a channel's residuals with an adaptive binary coder (FORMAT.md, "Lossless residuals"). */
#ifndef CISS_BINARY_RESIDUALS_H
#define CISS_BINARY_RESIDUALS_H

#include "lossless/pass_syntax.h"
#include "lossless/raw_bits.h"

enum { SCALE_CONTEXTS = 40, UNARY_LIMIT = 20, TREES = 3, TREE_BITS = 2, AVERAGES = 3 };

typedef struct {
    uint32_t probability; /* Of a 1, in 24 bits. */
    uint32_t count;
} bit_model;

typedef struct {
    bit_model more[UNARY_LIMIT];
    bit_model run;
    bit_model trees[TREES][1 << TREE_BITS];
} scale_context;

typedef struct {
    uint32_t low, high, ahead;
    byte_fields coded;
    raw_bits raw;
    int64_t averages[AVERAGES]; /* Fast, medium and slow, in 4096ths. */
    int seen, zeros;
    int exponent; /* Of the predicted frame before, if `seen` is above 0. */
    scale_context contexts[SCALE_CONTEXTS];
} binary_residuals;

/* Starts on a channel of a pass. */
void ciss_binary_begin(binary_residuals *reader, const pass_channel *channel);

/* Reads the `count` residuals of the next predicted frame, whose step is 2^`exponent`. */
fault ciss_binary_read_frame(binary_residuals *reader, int exponent, int count, int64_t *residuals);

#endif
