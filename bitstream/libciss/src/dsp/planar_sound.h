/* The sound of one segment, channel by channel. */
#ifndef CISS_PLANAR_SOUND_H
#define CISS_PLANAR_SOUND_H

#include "base/arena.h"
#include "container/header_chunk.h"

typedef struct {
    float *samples;
    ptrdiff_t stride; /* From one channel to the next. */
} planar_sound;

/* Returns the room for one channel of a segment of up to `samples`, and its overlap at both ends.
 */
static inline ptrdiff_t planar_stride(int samples) {
    /* The extra line keeps the channels out of each other's sets in the cache. */
    return samples + 2 * OVERLAP_SAMPLES + 16;
}

/* Reserves `channels` such channels. */
static inline void planar_reserve(planar_sound *sound, arena *pool, int channels, int samples) {
    sound->stride = planar_stride(samples);
    RESERVE(pool, sound->samples, (int64_t)channels * sound->stride);
}

/* Returns a channel at the segment's start. OVERLAP_SAMPLES lie before it. */
static inline float *planar_channel(planar_sound sound, int channel) {
    return sound.samples + channel * sound.stride + OVERLAP_SAMPLES;
}

#endif
