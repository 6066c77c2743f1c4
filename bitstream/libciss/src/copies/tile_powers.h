/* What the filter and the judge of a copy both need (FORMAT.md, "Copies of the mix"). */
#ifndef CISS_TILE_POWERS_H
#define CISS_TILE_POWERS_H

#include "base/ieee754.h"
#include "base/vectorise.h"
#include "ntf/segment_model.h"

/* What is known of a segment's mix that is not the encoder's. */
typedef struct {
    double noise;    /* The power of its error, as a share of its own. */
    double hiss;     /* A power that is too faint to count. */
    double top_hz;   /* Above this, the copy may have lost its sound. */
    int is_mono;     /* Its first two channels are equal, where the model has them differ. */
    int is_in_doubt; /* It ends too soon, or differs only in places: no lossy coder does that. */
    int64_t covered_start, covered_end; /* What it has of the timeline. */
} copy_traits;

/* Returns a / b, and 0 for 0 / 0. */
KERNEL double quotient(double a, double b) {
    return a / (b + 1e-60);
}

/* Adds to each tile's entry of `sums` the mean of x times y over its bins. */
KERNEL void add_mean_products(double *sums, const float *x, const float *y, const tiling *tiles) {
    for (int t = 0; t < tiles->count; t++) {
        double sum = 0;
        for (int i = tiles->edges[t]; i < tiles->edges[t + 1]; i++) {
            sum += (double)x[i] * y[i];
        }
        sums[t] += sum / tile_bins(tiles, t);
    }
}

/* Adds to each tile's entry of `sums` its value times the weight of its region. */
KERNEL void add_weighted(double *restrict sums, const double *restrict values,
                         const double *weights, const tiling *tiles) {
    for (int region = 0; region < REGIONS; region++) {
        const int end = tiles->region_tiles[region + 1];
        for (int t = tiles->region_tiles[region]; t < end; t++) {
            sums[t] += weights[region] * values[t];
        }
    }
}

/* Returns `local(values)` at tile `t` of `count`. */
KERNEL double local_mean(const double *values, int t, int count) {
    enum { SIDE = 4 };
    double sum = 0;
    for (int64_t near = larger(t - SIDE, 0); near < smaller(t + SIDE + 1, count); near++) {
        sum += values[near];
    }
    return sum / (2 * SIDE + 1);
}

/* Returns the frequency of the middle of tile `t`. */
KERNEL double tile_hz(const segment_model *model, const tiling *tiles, int t) {
    return (tiles->edges[t] + tiles->edges[t + 1]) * (model->rate_hz / 4.0 / tiles->block);
}

#endif
