/* One decoded stem on each clock that a caller can ask for (FORMAT.md, "Decoding", steps 4 and 5).
 */
#ifndef CISS_STEM_VIEWS_H
#define CISS_STEM_VIEWS_H

#include "decoder/segment_store.h"
#include "lossless/lossless_store.h"

typedef enum { TIMELINE_CLOCK, OWN_CLOCK, MIX_CLOCK, CLOCK_COUNT } stem_clock;

/* What all stems are read from. Only the store of the file's mode is in use. */
typedef struct {
    mix_copy copy;
    segment_store main;
    lossless_store lossless;
} song_sources;

typedef struct {
    song_sources *song;
    int stem;
    resampler resamplers[CLOCK_COUNT];
    sound_view on_clock[CLOCK_COUNT];
} stem_views;

/* Reserves the memory for the stem numbered `stem`. */
void ciss_stem_reserve(stem_views *views, arena *pool, song_sources *song, int stem);

/* Stacks the views, once the mix is matched. */
void ciss_stem_init(stem_views *views);

#endif
