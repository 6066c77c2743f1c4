/* The second predictor: a long filter on the first one's errors, which learns from each sample
 * (FORMAT.md, "Lossless prediction", "A block"). Bit-exact. All values are in steps. */
#ifndef CISS_LONG_FILTER_H
#define CISS_LONG_FILTER_H

#include <math.h>

#include "lossless/lane_sums.h"
#include "lossless/pass_syntax.h"

#define MAX_STEPS 0x1p32

typedef struct {
    float weights[MAX_LONG_TAPS];
    float inputs[2 * MAX_LONG_TAPS]; /* The latest `taps` lie from `oldest` on. */
    int taps, oldest;
    double level, energy, agreement, power;
} long_filter;

/* Returns `x` held within -`limit` to `limit`, and `-limit` for NaN. */
KERNEL double held_within(double x, double limit) {
    const double below = x < limit ? x : limit;
    return x > -limit ? below : -limit;
}

/* Starts a filter of `taps` taps, which may be none. */
static inline void long_filter_begin(long_filter *filter, int taps) {
    memset(filter, 0, sizeof *filter);
    filter->taps = taps;
    filter->level = filter->energy = filter->agreement = 1;
    filter->power = 2;
}

/* Returns the filter's output. */
KERNEL double long_filter_output(const long_filter *filter) {
    return held_within(dot16(filter->weights, filter->inputs + filter->oldest, filter->taps),
                       MAX_STEPS);
}

/* Returns how much of its output has lately been worth adding. */
KERNEL double long_filter_share(const long_filter *filter) {
    const double share = filter->agreement / filter->power;
    const double positive = share > 0 ? share : 0;
    return positive < 1.5 ? positive : 1.5;
}

/* Lets `input` join the inputs, as the oldest leaves. */
KERNEL void long_filter_push(long_filter *filter, float input) {
    filter->inputs[filter->oldest++ + filter->taps] = input;
    if (filter->oldest == MAX_LONG_TAPS) {
        memcpy(filter->inputs, filter->inputs + filter->oldest,
               (size_t)filter->taps * sizeof input);
        filter->oldest = 0;
    }
}

/* Learns from the first predictor's `error`, for which the filter gave `output`. It has taps. */
KERNEL void long_filter_learn(long_filter *filter, double error, double output) {
    error = floor(error * 16 + 0.5) / 16;
    const double miss = error - output;
    const double level = filter->level + (fabs(miss) + 1.0 / 16 - filter->level) * (1.0 / 32);
    const float gain =
        (float)(0x1p-14 * held_within(miss, 2 * level) / (filter->energy + 1.5 * (level * level)));
    const double scaled = output / (level * level);
    filter->level = level;
    filter->energy += (error * error + 1 - filter->energy) * (1.0 / filter->taps);
    filter->agreement += (scaled * error + 0x1p-11 - filter->agreement) * (1.0 / 512);
    filter->power += (scaled * output + 0x1p-10 - filter->power) * (1.0 / 512);
    const float *inputs = filter->inputs + filter->oldest;
    const int taps = filter->taps;
    INDEPENDENT
    for (int j = 0; j < taps; j++) {
        filter->weights[j] += gain * inputs[j];
    }
    long_filter_push(filter, (float)error);
}

#endif
