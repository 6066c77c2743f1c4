/* Walks a payload's frames through all that is bit-exact, and so does not depend on the mix. */
#ifndef CISS_FRAME_READER_H
#define CISS_FRAME_READER_H

#include "ntf/klt.h"
#include "ntf/residuals.h"
#include "ntf/step_sizes.h"
#include "ntf/variances.h"

typedef struct {
    segment_model model;
    axis_mixing *mixing;
    residual_reader contexts;

    /* The frame that was read last. */
    const tiling *tiles;
    frame_variances variances, maskers;
    frame_steps steps;
    posterior factors;
    frame_klt klt;
    bin_row *residuals; /* y, for each eigenchannel. */
} frame_reader;

/* Reserves room for any payload of `file`. */
void ciss_frames_reserve(frame_reader *reader, arena *pool, const ciss_file *file);

/* Sets what is the same in all segments. */
void ciss_frames_init(frame_reader *reader, const song_header *header);

/* Reads the payload of a segment with so many references, up to its frames. */
fault ciss_frames_begin(frame_reader *reader, range_decoder *stream, segment_span span,
                        int references);

/* Reads `frame`. Frames go in order, and after the last, ciss_residuals_end says if all was well.
 */
void ciss_frames_read(frame_reader *reader, int frame);

#endif
