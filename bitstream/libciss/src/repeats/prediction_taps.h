/* Which sound of its references predicts a segment (FORMAT.md, "Syntax of a prediction"). */
#ifndef CISS_PREDICTION_TAPS_H
#define CISS_PREDICTION_TAPS_H

#include "entropy/symbol_queues.h"
#include "ntf/tiling.h"

enum { SHIFT_STEPS_PER_SAMPLE = 16, UNIT_TAP_GAIN = 16 };

typedef struct {
    int32_t reference; /* Among those of the segment. */
    int32_t shift;
} prediction_lag;

typedef struct {
    int stem;
    int first_frame, end_frame; /* Of its span. */
    prediction_lag lag;
    int8_t gains[REGIONS];
} prediction_tap;

typedef struct {
    int count;
    prediction_tap *taps;
    /* Working memory, for one stem. */
    prediction_lag *lags;
    int32_t *span_frames;
} prediction_taps;

/* Reserves room for the taps of `stems` stems in up to `frames` frames. */
void ciss_taps_reserve(prediction_taps *list, arena *pool, int stems, int64_t frames);

/* Reads the lags, spans, taps and gains of a segment. `queues` needs room for 48 symbols for each
 * stem and frame. */
fault ciss_taps_read(prediction_taps *list, range_decoder *stream, symbol_queues *queues, int stems,
                     int frames, int references);

#endif
