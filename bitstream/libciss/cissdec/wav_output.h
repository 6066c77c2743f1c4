/* Writes a WAV file of floats, or of doubles for a track that needs them, as RF64 if it passes 4
 * GiB. Both functions return 0, or -1 and set errno. */
#ifndef CISSDEC_WAV_OUTPUT_H
#define CISSDEC_WAV_OUTPUT_H

#include <stdio.h>

#include "ciss.h"

/* Writes all that comes before the samples of `track`. */
int wav_write_header(FILE *file, const ciss_track *track);

/* Writes `count` samples of `track`, and leaves them in the file's byte order. */
int wav_write_samples(FILE *file, const ciss_track *track, void *samples, size_t count);

#endif
