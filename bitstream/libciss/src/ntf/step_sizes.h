/* The quantiser's step for every stem in a frame's tiles (FORMAT.md, "Steps"). Bit-exact. */
#ifndef CISS_STEP_SIZES_H
#define CISS_STEP_SIZES_H

#include "ntf/segment_model.h"

typedef struct {
    tile_row *of_axis; /* The result, for the stems' axes. Those of one stem are alike. */
    /* For each block size, the tiles' widths on the ear's scale, and how fast a level spreads. */
    tile_row *widths, *uptakes;
    double *powers, *rising, *falling; /* [tile] */
} frame_steps;

/* Reserves room for any segment of `model`. */
void ciss_steps_reserve(frame_steps *steps, arena *pool, const segment_model *model);

/* Prepares for the segment that `model` now holds. */
void ciss_steps_begin(frame_steps *steps, const segment_model *model);

/* Finds the steps in a frame with these tiles, and these variances of its axes and of the
 * maskers. The latter may be NULL. */
void ciss_steps_find(frame_steps *steps, const segment_model *model, const tiling *tiles,
                     tile_row *variances, tile_row *maskers);

#endif
