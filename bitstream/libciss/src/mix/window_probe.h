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

/* After that, sets `*power` to 10^(level / 10) of the copy in a window that is moved by `lag`. */
fault ciss_probe_power(window_probe *probe, mix_copy *copy, const signature_window *window,
                       int64_t lag, double *power);

#endif
