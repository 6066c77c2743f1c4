#include "ntf/posterior.h"

#include <math.h>

#include "base/ieee754.h"
#include "base/vectorise.h"

/* The remainder gets this share of the largest variance, so that the mix's covariance has an
 * inverse. */
#define RAISE 0x1p-40
#define LEAST_SQUARED_NORM 0x1p-900

void ciss_posterior_reserve(posterior *factors, arena *pool, const segment_model *model) {
    const int64_t channels = model->mix_channels;
    factors->stem_axes = model->stem_axes;
    factors->mix_channels = model->mix_channels;
    RESERVE(pool, factors->deviations, model->stem_axes + channels);
    RESERVE(pool, factors->explained, (model->stem_axes + channels) * channels);
    RESERVE(pool, factors->lower, channels * channels);
    RESERVE(pool, factors->largest, MAX_TILES);
}

KERNEL double *lower_row(const posterior *factors, int row, int column) {
    return factors->lower[row * factors->mix_channels + column];
}

KERNEL void multiply(double *restrict row, const double *restrict by, int count) {
    for (int t = 0; t < count; t++) {
        row[t] *= by[t];
    }
}

KERNEL void subtract_product(double *restrict row, const double *a, const double *b, int count) {
    for (int t = 0; t < count; t++) {
        row[t] -= a[t] * b[t];
    }
}

KERNEL void find_deviations(posterior *factors, int count, tile_row *stem_variances,
                            tile_row *remainder_variances) {
    double *largest = factors->largest;
    memset(largest, 0, (size_t)count * sizeof *largest);
    for (int s = 0; s < factors->stem_axes; s++) {
        double *deviations = factors->deviations[s];
        INDEPENDENT
        for (int t = 0; t < count; t++) {
            const double variance = stem_variances[s][t];
            largest[t] = variance > largest[t] ? variance : largest[t];
            deviations[t] = sqrt(variance);
        }
    }
    for (int c = 0; c < factors->mix_channels; c++) {
        double *deviations = factors->deviations[factors->stem_axes + c];
        INDEPENDENT
        for (int t = 0; t < count; t++) {
            deviations[t] = sqrt(remainder_variances[c][t] + RAISE * largest[t]);
        }
    }
}

/* Sets `dot` to the inner product of rows `c` and `e` of Q. */
KERNEL void inner_product(const posterior *factors, int c, int e, int count, double *restrict dot) {
    memset(dot, 0, (size_t)count * sizeof *dot);
    for (int s = 0; s < factors->stem_axes + factors->mix_channels; s++) {
        const double *a = explained_row(factors, c, s);
        const double *b = explained_row(factors, e, s);
        INDEPENDENT
        for (int t = 0; t < count; t++) {
            dot[t] += a[t] * b[t];
        }
    }
}

KERNEL void scale_by_region(double *restrict row, const double *restrict values,
                            const double *factors, const tiling *tiles) {
    for (int region = 0; region < REGIONS; region++) {
        const double factor = factors[region];
        const int end = tiles->region_tiles[region + 1];
        for (int t = tiles->region_tiles[region]; t < end; t++) {
            row[t] = factor * values[t];
        }
    }
}

/* Finds row `c` of Q and of L from those before it. */
KERNEL void orthonormalise(posterior *factors, const tiling *tiles, const axis_mixing *mixing,
                           int c) {
    const int axes = factors->stem_axes + factors->mix_channels;
    const int count = tiles->count;
    for (int s = 0; s < axes; s++) {
        scale_by_region(explained_row(factors, c, s), factors->deviations[s], mixing[s].to_mix[c],
                        tiles);
    }
    for (int e = 0; e < c; e++) {
        double *dot = lower_row(factors, c, e);
        inner_product(factors, c, e, count, dot);
        for (int s = 0; s < axes; s++) {
            subtract_product(explained_row(factors, c, s), dot, explained_row(factors, e, s),
                             count);
        }
    }
    double *scale = lower_row(factors, c, c);
    inner_product(factors, c, c, count, scale);
    for (int t = 0; t < count; t++) {
        scale[t] = 1 / sqrt(scale[t] + LEAST_SQUARED_NORM);
    }
    for (int s = 0; s < axes; s++) {
        multiply(explained_row(factors, c, s), scale, count);
    }
}

KERNEL void factor(posterior *factors, const tiling *tiles, const axis_mixing *mixing,
                   tile_row *stem_variances, tile_row *remainder_variances) {
    find_deviations(factors, tiles->count, stem_variances, remainder_variances);
    for (int c = 0; c < factors->mix_channels; c++) {
        orthonormalise(factors, tiles, mixing, c);
    }
    for (int s = 0; s < factors->stem_axes; s++) {
        for (int c = 0; c < factors->mix_channels; c++) {
            multiply(explained_row(factors, c, s), factors->deviations[s], tiles->count);
        }
    }
}

DISPATCH(ciss_posterior_factor, factor,
         (posterior * factors, const tiling *tiles, const axis_mixing *mixing,
          tile_row *stem_variances, tile_row *remainder_variances),
         (factors, tiles, mixing, stem_variances, remainder_variances))

KERNEL void find_marginals(const posterior *factors, const tiling *tiles, tile_row *variances,
                           tile_row *steps, tile_row *marginals) {
    const int count = tiles->count;
    for (int s = 0; s < factors->stem_axes; s++) {
        memcpy(marginals[s], variances[s], (size_t)count * sizeof(double));
        for (int c = 0; c < factors->mix_channels; c++) {
            const double *explained = explained_row(factors, c, s);
            subtract_product(marginals[s], explained, explained, count);
        }
        INDEPENDENT
        for (int t = 0; t < count; t++) {
            marginals[s][t] /= steps[s][t] * steps[s][t];
        }
    }
}

DISPATCH(ciss_posterior_marginals, find_marginals,
         (const posterior *factors, const tiling *tiles, tile_row *variances, tile_row *steps,
          tile_row *marginals),
         (factors, tiles, variances, steps, marginals))

/* Solves G L = E' from the last column back, in place. */
KERNEL void find_gains(posterior *factors, const tiling *tiles, float_tile_row *gains) {
    const int channels = factors->mix_channels;
    const int count = tiles->count;
    for (int s = 0; s < factors->stem_axes; s++) {
        for (int c = channels - 1; c >= 0; c--) {
            double *gain = explained_row(factors, c, s);
            for (int e = c + 1; e < channels; e++) {
                subtract_product(gain, explained_row(factors, e, s), lower_row(factors, e, c),
                                 count);
            }
            const double *scale = lower_row(factors, c, c);
            float *rounded = gains[s * channels + c];
            INDEPENDENT
            for (int t = 0; t < count; t++) {
                gain[t] *= scale[t];
                rounded[t] = (float)gain[t];
            }
        }
    }
}

DISPATCH(ciss_posterior_gains, find_gains,
         (posterior * factors, const tiling *tiles, float_tile_row *gains), (factors, tiles, gains))
