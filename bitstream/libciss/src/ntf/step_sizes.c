#include "ntf/step_sizes.h"

#include "ntf/exact_functions.h"

/* Glasberg and Moore's equivalent rectangular bandwidth, with half its slope: it is applied to the
 * sum of a tile's two edges. */
#define ERB_LEAST_HZ 24.7
#define ERB_HALF_SLOPE 0.054

#define LEAST_POWER 0x1p-200 /* Keeps silence away from the logarithm. */
#define SIXTEENTHS 16.0
#define SCALE_STEPS_PER_OCTAVE 256.0

void ciss_steps_reserve(frame_steps *steps, arena *pool, const segment_model *model) {
    RESERVE(pool, steps->of_axis, model->stem_axes);
    RESERVE(pool, steps->widths, BLOCK_SIZES);
    RESERVE(pool, steps->uptakes, BLOCK_SIZES);
    RESERVE(pool, steps->powers, MAX_TILES);
    RESERVE(pool, steps->rising, MAX_TILES);
    RESERVE(pool, steps->falling, MAX_TILES);
}

void ciss_steps_begin(frame_steps *steps, const segment_model *model) {
    const double unit_hz = model->rate_hz / 2.0 / MAX_BLOCK;
    for (const tiling *tiles = model->tilings; tiles <= model->bands; tiles++) {
        for (int t = 0; t < tiles->count; t++) {
            const double lower = tile_edge(tiles, t) * unit_hz;
            const double upper = tile_edge(tiles, t + 1) * unit_hz;
            const double width =
                (upper - lower) / (ERB_LEAST_HZ + ERB_HALF_SLOPE * (lower + upper));
            steps->widths[tiles->size_index][t] = width;
            steps->uptakes[tiles->size_index][t] = width / (width + model->spread / SIXTEENTHS);
        }
    }
}

/* Spreads `powers` upwards into `rising` and downwards into `falling`, and returns the loudness.
 * The three recurrences share one loop, so that none waits for its own last result. */
KERNEL double spread_powers(frame_steps *steps, const tiling *tiles) {
    const double *powers = steps->powers;
    const double *widths = steps->widths[tiles->size_index];
    const double *uptakes = steps->uptakes[tiles->size_index];
    double rising = powers[0];
    double falling = powers[tiles->count - 1];
    double loudness = LEAST_POWER;
    for (int up = 0, down = tiles->count - 1; down >= 0; up++, down--) {
        rising = rising * (1 - uptakes[up]) + powers[up] * uptakes[up];
        falling = falling * (1 - uptakes[down]) + powers[down] * uptakes[down];
        loudness += powers[down] * widths[down];
        steps->rising[up] = rising;
        steps->falling[down] = falling;
    }
    return loudness;
}

/* Adds to each of `exponents` what the stem's loudness and its power nearby give. */
KERNEL void follow_stem(frame_steps *steps, const segment_model *model, const tiling *tiles,
                        tile_row *variances, int axes, const double *masker, double *exponents) {
    const int count = tiles->count;
    if (masker != NULL) {
        memcpy(steps->powers, masker, (size_t)count * sizeof(double));
    } else {
        memset(steps->powers, 0, (size_t)count * sizeof(double));
    }
    for (int a = 0; a < axes; a++) {
        INDEPENDENT
        for (int t = 0; t < count; t++) {
            steps->powers[t] += variances[a][t];
        }
    }
    const double loudness = spread_powers(steps, tiles);
    const double of_frame = model->loudness_exponent / SIXTEENTHS * exact_lg(loudness);
    const double local = model->local_exponent / SIXTEENTHS;
    INDEPENDENT
    for (int t = 0; t < count; t++) {
        const double nearby = steps->rising[t] + steps->falling[t];
        exponents[t] = exponents[t] + of_frame + local * exact_lg(nearby + LEAST_POWER);
    }
}

KERNEL void find_steps(frame_steps *steps, const segment_model *model, const tiling *tiles,
                       tile_row *variances, tile_row *maskers) {
    const int count = tiles->count;
    for (const source_model *stem = model->sources; stem < model->sources + model->stem_count;
         stem++) {
        double *row = steps->of_axis[stem->first_axis];
        for (int region = 0; region < REGIONS; region++) {
            const double contour = stem->contour[region] / 2.0;
            for (int t = tiles->region_tiles[region]; t < tiles->region_tiles[region + 1]; t++) {
                row[t] = contour;
            }
        }
        if (model->local_exponent != 0 || model->loudness_exponent != 0) {
            follow_stem(steps, model, tiles, variances + stem->first_axis, stem->channels,
                        maskers != NULL ? maskers[stem - model->sources] : NULL, row);
        }
        const double scale = exact_pow2(stem->scale / SCALE_STEPS_PER_OCTAVE);
        for (int t = 0; t < count; t++) {
            row[t] = exact_pow2(0.5 * row[t]) * scale;
        }
        for (int a = 1; a < stem->channels; a++) {
            memcpy(steps->of_axis[stem->first_axis + a], row, (size_t)count * sizeof *row);
        }
    }
}

DISPATCH(ciss_steps_find, find_steps,
         (frame_steps * steps, const segment_model *model, const tiling *tiles, tile_row *variances,
          tile_row *maskers),
         (steps, model, tiles, variances, maskers))
