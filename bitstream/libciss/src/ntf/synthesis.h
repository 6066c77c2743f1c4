/* Joins a frame's residuals with the mix, into the stems' coefficients (FORMAT.md, "Synthesis"). */
#ifndef CISS_SYNTHESIS_H
#define CISS_SYNTHESIS_H

#include "ntf/frame_reader.h"

typedef struct {
    float_tile_row *gains;   /* [stem's axis][mix's channel] */
    tile_row *doubts;        /* u, for the stems' axes. */
    float *by_tile, *by_bin; /* A factor, before and after it is spread over the bins. */
} frame_synthesis;

/* Reserves room for any segment of `model`. */
void ciss_synthesis_reserve(frame_synthesis *synthesis, arena *pool, const segment_model *model);

/* Turns the residuals of the frame that was just read into z, in place. That uses up `mix`, which
 * is x. The frame's first coefficient is number `position` on the timeline. */
void ciss_synthesise_axes(frame_synthesis *synthesis, frame_reader *frame, bin_row *mix,
                          int64_t position);

/* Then adds one channel of one stem to `coefficients`. */
void ciss_synthesise_channel(const frame_reader *frame, int stem, int channel, float *coefficients);

#endif
