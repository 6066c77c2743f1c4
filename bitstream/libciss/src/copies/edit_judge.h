/* Tells a lossy copy, which keeps the power of each band, from another edit of the song (FORMAT.md,
 * "Another edit"). */
#ifndef CISS_EDIT_JUDGE_H
#define CISS_EDIT_JUDGE_H

#include "copies/tile_powers.h"
#include "ntf/frame_mix.h"
#include "ntf/frame_reader.h"

/* What the model expects of the mean of the mix's channels in one frame, and what the copy has. */
typedef struct {
    tile_row seen, expected, faint, floor, weight;
    tile_row own, middle, decoded; /* Of one stem. */
    bin_row mean;
} judged_tiles;

/* One stem in one frame. */
typedef struct {
    double missing; /* Its score, before it is weighed by its loudness. */
    double loudness;
} stem_evidence;

typedef struct {
    judged_tiles *frame;
    frame_steps bare_steps; /* Without the maskers. */
    double *surprises;      /* [frame] */
    stem_evidence *stems;   /* [frame][stem] */
} edit_judge;

/* Reserves room for a segment of `model` with up to `frames` frames. */
void ciss_judge_reserve(edit_judge *judge, arena *pool, const segment_model *model, int64_t frames);

/* Scores what is unexpected in a frame that was just read and loaded, and is not yet filtered. */
void ciss_judge_mix(edit_judge *judge, const copy_traits *copy, const frame_reader *frames,
                    const frame_mix *mix, int frame);

/* Scores what is missing of each stem, once that frame's axes are synthesised. */
void ciss_judge_stems(edit_judge *judge, const copy_traits *copy, const frame_reader *frames,
                      int frame);

/* After the last frame, fails if the copy is another edit. */
fault ciss_judge_verdict(const edit_judge *judge, const copy_traits *copy,
                         const segment_model *model);

#endif
