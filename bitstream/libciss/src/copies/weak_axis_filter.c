#include "copies/weak_axis_filter.h"

#include <math.h>

#define LEAST_WEAK_SHARE 0x1p-40
#define LEAN_DAMPING 0x1p-10

/* The share of the power that lies in the difference of the channels: of a mono copy, and of a
 * model that is not mono. */
#define MAX_MONO_SIDE 1e-9
#define LEAST_STEREO_SIDE 1e-3

/* A tile is telling below this frequency, if its weak axis has less than this share. */
#define TELLING_HZ 4000.0
#define TELLING_SHARE 0.01

/* The estimate of the error: where it starts, how far one tile can pull it, and how many silent
 * tiles it pretends to have seen. */
#define FIRST_ERROR_SHARE 0.003
#define MAX_PULL 4.0
#define PRIOR_TILES 20.0
#define ESTIMATE_ROUNDS 8

/* The error is taken as twice its estimate. What is seen at many times that counts as signal. */
#define ERROR_MARGIN 2.0
#define SIGNAL_MULTIPLE 5.0
#define MAX_EXCESS 0x1p40

void ciss_filter_reserve(weak_axis_filter *filter, arena *pool, int64_t samples) {
    RESERVE(pool, filter->frame, 1);
    RESERVE(pool, filter->telling, samples);
}

KERNEL double lesser(double a, double b) {
    return a < b ? a : b;
}

KERNEL void find_covariance(weak_axis_tiles *frame, const frame_reader *frames,
                            const tiling *tiles) {
    double *const entries[] = {frame->left, frame->cross, frame->right};
    for (int e = 0; e < 3; e++) {
        memset(entries[e], 0, (size_t)tiles->count * sizeof(double));
        for (int s = 0; s < frames->model.stem_axes + frames->model.mix_channels; s++) {
            double weights[REGIONS];
            for (int region = 0; region < REGIONS; region++) {
                weights[region] = frames->mixing[s].to_mix[e / 2][region] *
                                  frames->mixing[s].to_mix[(e + 1) / 2][region];
            }
            add_weighted(entries[e], frames->variances.of_axis[s], weights, tiles);
        }
    }
}

/* Turns the covariance into the projection, and finds what the model and the copy have there. */
KERNEL void find_weak_axis(weak_axis_tiles *frame, const frame_mix *mix, const tiling *tiles) {
    const int count = tiles->count;
    tile_row present;
    for (int t = 0; t < count; t++) {
        frame->left_seen[t] = frame->cross_seen[t] = frame->right_seen[t] = present[t] = 0;
    }
    add_mean_products(frame->left_seen, mix->unpredicted[0], mix->unpredicted[0], tiles);
    add_mean_products(frame->cross_seen, mix->unpredicted[0], mix->unpredicted[1], tiles);
    add_mean_products(frame->right_seen, mix->unpredicted[1], mix->unpredicted[1], tiles);
    add_mean_products(present, mix->predicted[0], mix->predicted[0], tiles);
    add_mean_products(present, mix->predicted[1], mix->predicted[1], tiles);
    for (int t = 0; t < count; t++) {
        const double a = frame->left[t];
        const double b = frame->cross[t];
        const double c = frame->right[t];
        const double gap = sqrt((a - c) * (a - c) + 4 * b * b);
        const double strong = (a + c + gap) / 2;
        const double least = LEAST_WEAK_SHARE * strong;
        const double per_gap = quotient(1, gap);
        frame->weak[t] = strong - gap > least ? strong - gap : least;
        frame->left[t] = (strong - a) * per_gap;
        frame->cross[t] = -b * per_gap;
        frame->right[t] = (strong - c) * per_gap;
        frame->seen[t] = frame->left[t] * frame->left_seen[t] +
                         2 * frame->cross[t] * frame->cross_seen[t] +
                         frame->right[t] * frame->right_seen[t];
        frame->total[t] = a + c + present[t];
        present[t] += frame->left_seen[t] + frame->right_seen[t];
    }
    for (int t = 0; t < count; t++) {
        frame->power[t] = sqrt(frame->total[t] * local_mean(present, t, count));
    }
}

/* Returns the ratio of error to power that best explains the telling tiles. */
KERNEL double estimate_error(const telling_tile *telling, const telling_tile *end, double noise) {
    double error = lesser(FIRST_ERROR_SHARE, noise);
    for (int round = 0; round < ESTIMATE_ROUNDS; round++) {
        double pulls = 0;
        double shares = PRIOR_TILES;
        for (const telling_tile *tile = telling; tile < end; tile++) {
            const double per_expected = quotient(1, tile->weak + error);
            const double share = (error * per_expected) * (error * per_expected);
            pulls += share * lesser(tile->seen * per_expected, MAX_PULL);
            shares += share;
        }
        error = lesser(noise, error * (pulls / shares) * (pulls / shares));
    }
    return error;
}

KERNEL int has_equal_channels(planar_sound mix, int samples) {
    const float *left = planar_channel(mix, 0);
    const float *right = planar_channel(mix, 1);
    double side = 0;
    double all = 0;
    for (int i = 0; i < samples; i++) {
        side += ((double)left[i] - right[i]) * ((double)left[i] - right[i]);
        all += (double)left[i] * left[i];
    }
    return side < MAX_MONO_SIDE * all;
}

KERNEL int expects_side(weak_axis_tiles *found, frame_reader *frames) {
    double side = 0;
    double all = 0;
    for (int frame = 0; frame < frames->model.frame_count; frame++) {
        const tiling *tiles = frame_tiling(&frames->model, frame);
        ciss_variances_find(&frames->variances, &frames->model, frame);
        find_covariance(found, frames, tiles);
        for (int t = 0; t < tiles->count; t++) {
            side += tile_bins(tiles, t) * (found->left[t] + found->right[t] - 2 * found->cross[t]);
            all += tile_bins(tiles, t) * (found->left[t] + found->right[t]);
        }
    }
    return side > LEAST_STEREO_SIDE * all;
}

KERNEL void begin(weak_axis_filter *filter, copy_traits *copy, frame_reader *frames,
                  frame_mix *mix) {
    const segment_model *model = &frames->model;
    const weak_axis_tiles *found = filter->frame;
    telling_tile *end = filter->telling;
    copy->is_mono = model->mix_channels > 1 &&
                    has_equal_channels(mix->coefficients, model->span.samples) &&
                    expects_side(filter->frame, frames);
    const int is_needed = model->mix_channels > 1 && !copy->is_mono && copy->noise > 0;
    for (int frame = 0; frame < model->frame_count && is_needed; frame++) {
        const tiling *tiles = frame_tiling(model, frame);
        ciss_variances_find(&frames->variances, model, frame);
        ciss_frame_mix_load(mix, model, frame);
        find_covariance(filter->frame, frames, tiles);
        find_weak_axis(filter->frame, mix, tiles);
        for (int t = 0; t < tiles->count && tile_hz(model, tiles, t) < TELLING_HZ; t++) {
            if (found->weak[t] < TELLING_SHARE * found->total[t]) {
                *end++ = (telling_tile){quotient(found->weak[t], found->power[t]),
                                        quotient(found->seen[t], found->power[t])};
            }
        }
    }
    filter->error_share = estimate_error(filter->telling, end, copy->noise);
}

DISPATCH(ciss_filter_begin, begin,
         (weak_axis_filter * filter, copy_traits *copy, frame_reader *frames, frame_mix *mix),
         (filter, copy, frames, mix))

/* Puts a mono copy where the model has the mix. */
KERNEL void lean_mono(const weak_axis_tiles *frame, const tiling *tiles, float *left,
                      float *right) {
    for (int t = 0; t < tiles->count; t++) {
        const double sum = frame->left[t] + frame->right[t];
        const float lean = (float)quotient(frame->left[t] - frame->right[t],
                                           sum + 2 * frame->cross[t] + LEAN_DAMPING * sum);
        for (int i = tiles->edges[t]; i < tiles->edges[t + 1]; i++) {
            const float middle = (left[i] + right[i]) / 2;
            left[i] = middle * (1 + lean);
            right[i] = middle * (1 - lean);
        }
    }
}

KERNEL void shrink_weak_axis(const weak_axis_tiles *frame, double error_share, const tiling *tiles,
                             float *left, float *right) {
    for (int t = 0; t < tiles->count; t++) {
        const double error = ERROR_MARGIN * error_share * frame->power[t];
        const double excess = lesser(quotient(frame->seen[t], SIGNAL_MULTIPLE * error), MAX_EXCESS);
        const double cut = quotient(error, frame->weak[t] * (1 + excess * excess) + error);
        for (int i = tiles->edges[t]; i < tiles->edges[t + 1]; i++) {
            const double x = left[i];
            const double y = right[i];
            left[i] = (float)(x - cut * (frame->left[t] * x + frame->cross[t] * y));
            right[i] = (float)(y - cut * (frame->cross[t] * x + frame->right[t] * y));
        }
    }
}

KERNEL void filter_frame(weak_axis_filter *filter, const copy_traits *copy,
                         const frame_reader *frames, frame_mix *mix) {
    const tiling *tiles = frames->tiles;
    if (frames->model.mix_channels == 1 || (!copy->is_mono && filter->error_share == 0)) {
        return;
    }
    find_covariance(filter->frame, frames, tiles);
    if (copy->is_mono) {
        lean_mono(filter->frame, tiles, mix->unpredicted[0], mix->unpredicted[1]);
    } else {
        find_weak_axis(filter->frame, mix, tiles);
        shrink_weak_axis(filter->frame, filter->error_share, tiles, mix->unpredicted[0],
                         mix->unpredicted[1]);
    }
}

DISPATCH(ciss_filter_frame, filter_frame,
         (weak_axis_filter * filter, const copy_traits *copy, const frame_reader *frames,
          frame_mix *mix),
         (filter, copy, frames, mix))
