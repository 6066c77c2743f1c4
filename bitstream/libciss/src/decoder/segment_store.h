/* The segments of a main-mode file as sound: decodes each when it is asked for, after those that it
 * needs, and keeps what there is room for. */
#ifndef CISS_SEGMENT_STORE_H
#define CISS_SEGMENT_STORE_H

#include "decoder/segment_slots.h"
#include "mix/mix_copy.h"
#include "ntf/ntf_segment.h"

typedef struct {
    mix_copy *copy;
    uint8_t *stored_bytes;
    planar_sound mix;
    ntf_decoder ntf;
    segment_slots slots;
    int latest; /* The segment that was last asked for. */
} segment_store;

/* Reserves the memory to decode the file of `copy`, and takes up to `spare_bytes` more for slots.
 */
void ciss_store_reserve(segment_store *store, arena *pool, mix_copy *copy, uint64_t spare_bytes);

/* Makes the store ready, and empty. */
void ciss_store_init(segment_store *store);

/* Sets `*stems` to all channels of segment `number`. They last until the next call. */
fault ciss_store_fetch(segment_store *store, int number, planar_sound *stems);

#endif
