/* The song's segments as sound: decodes each when it is asked for, and keeps the latest. */
#ifndef CISS_SEGMENT_STORE_H
#define CISS_SEGMENT_STORE_H

#include "mix/mix_copy.h"
#include "ntf/ntf_segment.h"

enum { STORE_SLOTS = 2 };

typedef struct {
    int number; /* Of the segment that it holds, or -1. */
    uint64_t last_use;
    planar_sound stems;
} segment_slot;

typedef struct {
    mix_copy *copy;
    uint8_t *stored_bytes;
    planar_sound mix;
    ntf_decoder ntf;
    segment_slot slots[STORE_SLOTS];
    uint64_t uses;
} segment_store;

/* Reserves the memory to decode the file of `copy`. */
void ciss_store_reserve(segment_store *store, arena *pool, mix_copy *copy);

/* Makes the store ready, and empty. */
void ciss_store_init(segment_store *store);

/* Sets `*stems` to all channels of segment `number`. They last until the next call. */
fault ciss_store_fetch(segment_store *store, int number, planar_sound *stems);

#endif
