/* Sums whose order the format fixes so that they vectorise (FORMAT.md, "Lossless prediction"). */
#ifndef CISS_LANE_SUMS_H
#define CISS_LANE_SUMS_H

#include "base/ieee754.h"
#include "base/vectorise.h"

enum { DOUBLE_LANES = 8, FLOAT_LANES = 16 };

/* Adds the products of `count` pairs, a multiple of the lanes, to the lanes of `dot8`. */
KERNEL void add_to_lanes(double *restrict sums, const double *x, const double *y, int count) {
    for (int j = 0; j < count; j += DOUBLE_LANES) {
        for (int lane = 0; lane < DOUBLE_LANES; lane++) {
            sums[lane] += x[j + lane] * y[j + lane];
        }
    }
}

/* Returns the sum of the lanes of `dot8`. */
KERNEL double join_lanes(const double *sums) {
    return ((sums[0] + sums[4]) + (sums[2] + sums[6])) +
           ((sums[1] + sums[5]) + (sums[3] + sums[7]));
}

/* Returns `dot8` of `count` pairs, a multiple of 8. */
KERNEL double dot8(const double *x, const double *y, int count) {
    double sums[DOUBLE_LANES] = {0};
    add_to_lanes(sums, x, y, count);
    return join_lanes(sums);
}

/* Returns `dot16` of `count` pairs, a multiple of 16. */
KERNEL float dot16(const float *x, const float *y, int count) {
    float sums[FLOAT_LANES] = {0};
    for (int j = 0; j < count; j += FLOAT_LANES) {
        for (int lane = 0; lane < FLOAT_LANES; lane++) {
            sums[lane] += x[j + lane] * y[j + lane];
        }
    }
    float quarters[4];
    for (int lane = 0; lane < 4; lane++) {
        quarters[lane] = (sums[lane] + sums[lane + 8]) + (sums[lane + 4] + sums[lane + 12]);
    }
    return (quarters[0] + quarters[2]) + (quarters[1] + quarters[3]);
}

#endif
