/* The listener's copy of the mix, made as like the encoder's as it can be (FORMAT.md, "Decoding",
 * step 2). */
#ifndef CISS_MIX_COPY_H
#define CISS_MIX_COPY_H

#include "container/open_file.h"
#include "dsp/planar_sound.h"
#include "dsp/resampler.h"

/* How early or late a copy may start. */
#define REACH_SECONDS 2.1

typedef struct {
    const ciss_file *file;
    ciss_mix given;
    ciss_match match;
    int has_digest;
    int is_swapped; /* Left for right. */
    double noise;   /* The power of its error, as a share of its own. */
    int is_carrier; /* It is the lossy sound that the side data came in, and was coded against. */

    /* Each view reads the one before it. */
    sound_view converted;   /* With the channels and the rate of the mix's record. */
    sound_view restored;    /* With the match's delay and gain undone, and the record's length. */
    sound_view at_timeline; /* At the timeline's rate, but not yet moved by the header's delay. */

    resampler to_record, to_timeline;
    float *given_piece, *piece; /* PIECE_SAMPLES each, with the copy's channels and the record's. */
} mix_copy;

/* Fails unless the length, rate and channels of `given` could be those of the file's mix. */
fault ciss_copy_check(const ciss_file *file, const ciss_mix *given);

/* Reserves the memory for a copy that passes that check. */
void ciss_copy_reserve(mix_copy *copy, arena *pool, const ciss_file *file, const ciss_mix *given);

/* Stacks the views, with no delay and a gain of 1. */
void ciss_copy_init(mix_copy *copy);

/* Extends `*crc` over `count` samples of `view` from `start` on. It has the record's channels. */
fault ciss_copy_crc(mix_copy *copy, const sound_view *view, int64_t start, int64_t count,
                    uint32_t *crc);

/* Samples of the encoder's mix, from `start` up to `end`. They may lie outside it. */
typedef struct {
    int64_t start, end;
} mix_stretch;

/* Returns the stretch that a segment's mix checksum covers, where it lies within the mix. */
mix_stretch ciss_checked_stretch(const song_header *header, segment_span span);

/* Returns the fault of a copy that a lossless file cannot use. */
static inline fault not_the_very_mix(void) {
    return failure(CISS_WRONG_MIX, "a lossless file needs the very samples that the encoder had");
}

/* Sets `*checksum` to the mix checksum that this copy gives a segment. */
fault ciss_copy_checksum(mix_copy *copy, segment_span span, uint32_t *checksum);

/* Sets `sound` to the mix in a segment and its overlaps. */
fault ciss_copy_read_segment(mix_copy *copy, segment_span span, planar_sound sound);

#endif
