/* Sound that can be read anywhere. Views are stacked to shift, remix and resample. */
#ifndef CISS_SOUND_VIEW_H
#define CISS_SOUND_VIEW_H

#include "base/fault.h"

/* How many samples are read at a time where they are only passed on. */
enum { PIECE_SAMPLES = 2048 };

typedef struct {
    /* Sets `count` interleaved samples from `start` on, which all lie within the length. */
    fault (*fill)(void *self, int64_t start, size_t count, float *samples);
    void *self;
    int64_t length_samples;
    int channels;
} sound_view;

/* Sets `count` interleaved samples from `start` on, with zeros outside the view's length. */
fault ciss_view_read(const sound_view *view, int64_t start, int64_t count, float *samples);

#endif
