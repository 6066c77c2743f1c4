/* The variance of every axis in a frame's tiles (FORMAT.md, "Variances"). Bit-exact. */
#ifndef CISS_VARIANCES_H
#define CISS_VARIANCES_H

#include "ntf/segment_model.h"

typedef struct {
    const source_model *sources; /* The model's sources, or its maskers. */
    int source_count;
    tile_row *of_axis; /* The result, for each of their axes. */
    /* The components' spectra U, averaged over the tiles of each block size when first needed. */
    double *spectra;
    int64_t spectra_room, spectra_used;
    const double *spectra_of_size[BLOCK_SIZES];
} frame_variances;

/* Reserves room for `count` sources with `axes` axes in all. */
void ciss_variances_reserve(frame_variances *variances, arena *pool, const source_model *sources,
                            int count, int64_t axes);

/* Forgets all spectra, as before a new segment. */
void ciss_variances_forget(frame_variances *variances);

/* Finds the variances in `frame`. */
void ciss_variances_find(frame_variances *variances, const segment_model *model, int frame);

#endif
