/* How a block's bins are grouped into tiles and regions (FORMAT.md, "Frames, tiles and sources").
 */
#ifndef CISS_TILING_H
#define CISS_TILING_H

#include "dsp/mdct.h"

enum {
    BLOCK_SIZES = MAX_BLOCK_LOG2 - MIN_BLOCK_LOG2 + 1,
    MAX_TILES = 896, /* The longest block, at 128 tiles to an octave. */
    REGIONS = 16
};

/* A value for each tile of a frame. Work goes along such rows, so that it vectorises. */
typedef double tile_row[MAX_TILES];
typedef float float_tile_row[MAX_TILES];

/* A value for each bin of a frame. The padding keeps rows out of each other's sets in the cache. */
typedef float bin_row[MAX_BLOCK + 48];

/* The first 2 * `per_octave` tiles are one bin wide. Then come `per_octave` of 2, of 4 and so on.
 */
typedef struct {
    int block;
    int size_index; /* 0 for the shortest block. */
    int per_octave;
    int count;
    int edges[MAX_TILES + 1];      /* In bins. */
    int region_tiles[REGIONS + 1]; /* Each region's first tile, and then `count`. */
} tiling;

/* Finds the tiles of a block of 2^`block_log2`. The other two are powers of two up to 128. */
void ciss_tiling_init(tiling *tiles, int block_log2, int bands_per_octave, int bins_per_tile);

/* Returns the lower edge of `tile`, in 8192ths of half the coding rate. */
static inline int tile_edge(const tiling *tiles, int tile) {
    return tiles->edges[tile] * (MAX_BLOCK / tiles->block);
}

/* Returns how many bins `tile` has. */
static inline int tile_bins(const tiling *tiles, int tile) {
    return tiles->edges[tile + 1] - tiles->edges[tile];
}

/* Gives each bin of `bins` the value that its tile has in `values`. */
void ciss_tiles_to_bins(const tiling *tiles, const float *values, float *bins);

#endif
