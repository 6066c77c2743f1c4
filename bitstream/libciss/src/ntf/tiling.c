#include "ntf/tiling.h"

#include "base/integers.h"
#include "base/vectorise.h"

static const int REGION_EDGES[REGIONS] = {0,   32,  64,   96,   128,  192,  256,  384,
                                          512, 768, 1024, 1536, 2048, 3072, 4096, 6144};

void ciss_tiling_init(tiling *tiles, int block_log2, int bands_per_octave, int bins_per_tile) {
    tiles->block = 1 << block_log2;
    tiles->size_index = block_log2 - MIN_BLOCK_LOG2;
    tiles->per_octave = (int)smaller(bands_per_octave, tiles->block / bins_per_tile);
    tiles->count = 0;
    tiles->edges[0] = 0;
    for (int edge = 0, width = 1; edge < tiles->block;) {
        if (edge == 2 * width * tiles->per_octave) {
            width *= 2;
        }
        edge += width;
        tiles->edges[++tiles->count] = edge;
    }
    int tile = 0;
    for (int region = 0; region < REGIONS; region++) {
        while (tile < tiles->count &&
               (tile_edge(tiles, tile) + tile_edge(tiles, tile + 1)) / 2 < REGION_EDGES[region]) {
            tile++;
        }
        tiles->region_tiles[region] = tile;
    }
    tiles->region_tiles[REGIONS] = tiles->count;
}

KERNEL void repeat_each(const float *restrict values, ptrdiff_t count, ptrdiff_t times,
                        float *restrict bins) {
    for (ptrdiff_t t = 0; t < count; t++) {
        for (ptrdiff_t i = 0; i < times; i++) {
            bins[t * times + i] = values[t];
        }
    }
}

KERNEL void tiles_to_bins(const tiling *tiles, const float *values, float *bins) {
    const int count = tiles->per_octave;
    int tile = (int)smaller(2 * (int64_t)count, tiles->count);
    repeat_each(values, tile, 1, bins);
    for (int width = 2; tile < tiles->count; width *= 2, tile += count) {
        float *octave = bins + tiles->edges[tile];
        /* Constant widths let the compiler use shuffles, or whole vectors. */
        if (width == 2) {
            repeat_each(values + tile, count, 2, octave);
        } else if (width == 4) {
            repeat_each(values + tile, count, 4, octave);
        } else if (width == 8) {
            repeat_each(values + tile, count, 8, octave);
        } else if (width == 16) {
            repeat_each(values + tile, count, 16, octave);
        } else {
            repeat_each(values + tile, count, width, octave);
        }
    }
}

DISPATCH(ciss_tiles_to_bins, tiles_to_bins, (const tiling *tiles, const float *values, float *bins),
         (tiles, values, bins))
