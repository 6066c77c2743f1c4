/* The segments of a lossless file as sound: decodes each when it is asked for, and keeps the latest
 * two (FORMAT.md, "The lossless mode"). */
#ifndef CISS_LOSSLESS_STORE_H
#define CISS_LOSSLESS_STORE_H

#include "lossless/sample_prediction.h"
#include "mix/mix_copy.h"

enum { LOSSLESS_SLOTS = 2 };

typedef struct {
    mix_copy *copy;
    uint8_t *stored_bytes;
    lossless_pass pass;
    sample_predictor *predictor;
    double *rest;
    double *slots[LOSSLESS_SLOTS]; /* The stems' planes of an even segment, and of an odd one. */
    int held[LOSSLESS_SLOTS];      /* Their numbers, or -1. */
} lossless_store;

/* Reserves the memory to decode the file of `copy`, and makes the store empty. */
void ciss_lossless_reserve(lossless_store *store, arena *pool, mix_copy *copy);

/* Sets `count` interleaved samples of a stem, from `start` on at its own rate and all within its
 * length. They go to `floats`, or if that is NULL to `doubles`. */
fault ciss_lossless_read(lossless_store *store, int stem, int64_t start, size_t count,
                         float *floats, double *doubles);

#endif
