/* The header chunk: the mode, the tracks and the timeline (FORMAT.md, "Header chunk"). */
#ifndef CISS_HEADER_CHUNK_H
#define CISS_HEADER_CHUNK_H

#include "container/byte_fields.h"

enum {
    SEGMENT_UNIT_SAMPLES = 1024,
    OVERLAP_SAMPLES = 512, /* How far a segment's sound reaches beyond each of its ends. */
    MAX_NAME_BYTES = 1024,
    MIN_RATE_HZ = 1000,
    MAX_RATE_HZ = 384000,
    MAX_RATE_RATIO = 48,
    MAX_OUTLAST_SECONDS = 600
};

typedef enum { MODE_MAIN, MODE_COMPRESSIVE, MODE_LOSSLESS, MODE_COUNT } coding_mode;

typedef struct {
    ciss_info info;
    coding_mode mode;
    int64_t timeline_samples; /* N. The stems' starts can make it longer than any stem. */
    int64_t delay_samples;    /* Of the mix, at the timeline's rate. */
    int segment_count;
    int stem_channels;                     /* Of all stems together. */
    int first_channel[CISS_MAX_STEMS + 1]; /* Of each stem among those, and then their number. */
    int starts[CISS_MAX_STEMS];            /* Of each stem on the timeline. */
    ciss_track stems[CISS_MAX_STEMS];
    char names[CISS_MAX_STEMS + 1][MAX_NAME_BYTES + 1];
} song_header;

/* A segment's place on the timeline. */
typedef struct {
    int number;
    int64_t start;
    int samples;
    int is_first, is_last;
} segment_span;

/* Parses the chunk's body into a zeroed `header`, and checks it against the format's limits. The
 * bodies of the starts chunk and the formats chunk complete it; one that is absent has no bytes at
 * NULL. */
fault ciss_header_parse(song_header *header, byte_fields body, byte_fields starts,
                        byte_fields formats);

/* Returns the place of segment `number`. Segment 0 is as long as any. */
segment_span ciss_segment_span(const song_header *header, int number);

/* Returns how many samples at `rate_hz` cover `length` samples at `own_rate_hz`. */
int64_t ciss_covered_samples(int64_t length, int32_t own_rate_hz, int32_t rate_hz);

#endif
