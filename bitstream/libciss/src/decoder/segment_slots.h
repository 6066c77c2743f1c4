/* The places for decoded segments, and the choice of which to give up. */
#ifndef CISS_SEGMENT_SLOTS_H
#define CISS_SEGMENT_SLOTS_H

#include "container/open_file.h"
#include "dsp/planar_sound.h"

enum { NOWHERE = -1 };

typedef struct {
    int number; /* Of the segment that it holds, or NOWHERE. */
    uint64_t last_use;
    int64_t idleness; /* While one is chosen: how well it can be spared. */
} segment_slot;

typedef struct {
    const ciss_file *file;
    int count;
    segment_slot *slots;
    int16_t *places;     /* The slot of each segment, or NOWHERE. */
    planar_sound sounds; /* The channels of slot after slot. */
    uint64_t clock;      /* Slots whose last use is now are not given up. */
} segment_slots;

/* Reserves slots enough to play `file` through and seldom decode a segment twice, and as many more
 * as fit in `spare_bytes`. */
void ciss_slots_reserve(segment_slots *slots, arena *pool, const ciss_file *file,
                        uint64_t spare_bytes);

/* Makes all slots empty. */
void ciss_slots_init(segment_slots *slots);

/* Empties the slot that can best be spared if the song plays on from segment `playing`, and returns
 * it. */
int ciss_slots_vacate(segment_slots *slots, int playing);

/* Notes that `slot` now holds segment `number`. */
void ciss_slots_fill(segment_slots *slots, int slot, int number);

/* Returns the sound of a slot. */
static inline planar_sound slot_sound(const segment_slots *slots, int slot) {
    planar_sound sound = slots->sounds;
    sound.samples += sound.stride * slot * slots->file->header.stem_channels;
    return sound;
}

#endif
