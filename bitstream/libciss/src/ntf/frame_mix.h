/* The mix's coefficients in one frame, as the synthesis takes them (FORMAT.md, "Transform"). */
#ifndef CISS_FRAME_MIX_H
#define CISS_FRAME_MIX_H

#include "dsp/planar_sound.h"
#include "ntf/segment_model.h"

typedef struct {
    planar_sound coefficients; /* Of the whole segment's mix. */
    planar_sound prediction;   /* Of the whole segment's stems, if the model has taps. */
    bin_row *predicted;   /* r: the prediction as the mix holds it, for each of its channels. */
    bin_row *unpredicted; /* x: the mix less that. */
} frame_mix;

/* Reserves room for any segment of `model`. */
void ciss_frame_mix_reserve(frame_mix *mix, arena *pool, const segment_model *model);

/* Turns a segment's `sound` into `mix->coefficients` in place, and undoes the gain envelope. */
void ciss_frame_mix_analyse(frame_mix *mix, mdct *transform, const segment_model *model,
                            planar_sound sound);

/* Sets x and r to those of `frame`. */
void ciss_frame_mix_load(frame_mix *mix, const segment_model *model, int frame);

#endif
