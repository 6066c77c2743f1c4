/* The sum that every gain for each region comes down to. */
#ifndef CISS_REGION_SUMS_H
#define CISS_REGION_SUMS_H

#include "base/ieee754.h"
#include "base/vectorise.h"
#include "ntf/tiling.h"

/* Adds a frame's `values` to `sums`, each times `scale` and the weight of its region. */
KERNEL void add_by_region(float *restrict sums, const float *restrict values, const double *weights,
                          float scale, const tiling *tiles) {
    /* Neighbours with one weight make one loop, which spares short loops in short blocks. */
    for (int region = 0, next = 1; region < REGIONS; region = next++) {
        while (next < REGIONS && weights[next] == weights[region]) {
            next++;
        }
        const float weight = scale * (float)weights[region];
        const int end = weight != 0 ? tiles->edges[tiles->region_tiles[next]] : 0;
        for (int i = tiles->edges[tiles->region_tiles[region]]; i < end; i++) {
            sums[i] += weight * values[i];
        }
    }
}

#endif
