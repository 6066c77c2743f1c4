/* One decoded stem on each clock that a caller can ask for (FORMAT.md, "Decoding", steps 4 and 5).
 */
#ifndef CISS_STEM_VIEWS_H
#define CISS_STEM_VIEWS_H

#include "decoder/segment_store.h"

typedef enum { TIMELINE_CLOCK, OWN_CLOCK, MIX_CLOCK, CLOCK_COUNT } stem_clock;

typedef struct {
    segment_store *store;
    int stem;
    sound_view on_clock[CLOCK_COUNT];
    resampler to_own, to_mix;
} stem_views;

/* Reserves the memory for the stem numbered `stem`. */
void ciss_stem_reserve(stem_views *views, arena *pool, segment_store *store, int stem);

/* Stacks the views, once the mix is matched. */
void ciss_stem_init(stem_views *views);

#endif
