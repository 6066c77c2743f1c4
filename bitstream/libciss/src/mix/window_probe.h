/* Measures a copy of the mix in the signature's windows (FORMAT.md, "Signs" and "Window level"). */
#ifndef CISS_WINDOW_PROBE_H
#define CISS_WINDOW_PROBE_H

#include "mix/mix_copy.h"

typedef struct {
    int reach; /* The largest lag that is tried, either way. */
    complex_fft fft;
    int16_t *signs;  /* Of the whitened copy about one window, and 0 outside the copy. */
    int16_t *scores; /* For each lag from -reach on, the signs that agree less those that differ. */
} window_probe;

/* Reserves the memory for the windows of `file`, which is none if it has none. */
void ciss_probe_reserve(window_probe *probe, arena *pool, const ciss_file *file);

/* Fills `probe->scores`, over all windows. */
fault ciss_probe_score_lags(window_probe *probe, mix_copy *copy);

/* How one window fits the copy, at the delay and the polarity of its match. */
typedef struct {
    int places;      /* Those that lie in the copy. */
    int score;       /* The signs there that agree, less those that differ. */
    int clear_wrong; /* The signs that differ although the copy is not near zero. */
    int64_t lacking_samples;
    double power; /* The copy's level, as a power. */
} window_fit;

/* After that, measures the window numbered `w`. */
fault ciss_probe_fit(window_probe *probe, mix_copy *copy, int w, window_fit *fit);

#endif
