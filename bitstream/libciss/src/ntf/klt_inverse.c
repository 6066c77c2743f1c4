/* From eigenchannels back to axes (FORMAT.md, "Synthesis", step 2). */
#include "base/ieee754.h"
#include "base/vectorise.h"
#include "ntf/klt.h"

/* Bins that are rotated side by side, in a tile that is wide enough. */
enum { BINS = 8 };

/* Rotates BINS bins from `first` on, with a vector across the bins. */
KERNEL void rotate_bins(const tile_members *members, const float *basis, int width, bin_row *values,
                        int first) {
    float old[MAX_MEMBERS][BINS];
    for (int a = 0; a < members->count; a++) {
        memcpy(old[a], values[members->axes[a]] + first, sizeof old[a]);
    }
    for (int b = 0; b < members->count; b++) {
        float sums[BINS] = {0};
        for (int a = 0; a < members->count; a++) {
            const float weight = basis[a * width + b];
            SHORT_LOOP
            for (int i = 0; i < BINS; i++) {
                sums[i] += weight * old[a][i];
            }
        }
        memcpy(values[members->axes[b]] + first, sums, sizeof sums);
    }
}

/* Rotates one bin, with a vector across the padded rows of the basis. */
KERNEL void rotate_bin(const tile_members *members, const float *basis, int width, bin_row *values,
                       int bin) {
    float sums[MAX_MEMBERS] = {0};
    for (int a = 0; a < members->count; a++) {
        const float value = values[members->axes[a]][bin];
        SHORT_LOOP
        for (int b = 0; b < width; b++) {
            sums[b] += basis[a * width + b] * value;
        }
    }
    for (int b = 0; b < members->count; b++) {
        values[members->axes[b]][bin] = sums[b];
    }
}

KERNEL void rotate_tiles(const frame_klt *klt, const tiling *tiles, int width, bin_row *values) {
    for (int tile = 0; tile < tiles->count; tile++) {
        const tile_members *members = &klt->members[tile];
        const int end = members->count >= 2 ? tiles->edges[tile + 1] : 0;
        int bin = tiles->edges[tile];
        for (; bin + BINS <= end; bin += BINS) {
            rotate_bins(members, tile_basis(klt, tile), width, values, bin);
        }
        for (; bin < end; bin++) {
            rotate_bin(members, tile_basis(klt, tile), width, values, bin);
        }
    }
}

KERNEL void to_axes(const frame_klt *klt, const tiling *tiles, bin_row *values) {
    if (klt->basis_width == NARROW_BASIS) {
        rotate_tiles(klt, tiles, NARROW_BASIS, values);
    } else {
        rotate_tiles(klt, tiles, MAX_MEMBERS, values);
    }
}

DISPATCH(ciss_klt_to_axes, to_axes, (const frame_klt *klt, const tiling *tiles, bin_row *values),
         (klt, tiles, values))
