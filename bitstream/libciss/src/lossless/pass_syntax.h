/* One pass of a lossless payload, which gives one channel or two (FORMAT.md, "Lossless payload").
 */
#ifndef CISS_PASS_SYNTAX_H
#define CISS_PASS_SYNTAX_H

#include "base/arena.h"
#include "container/header_chunk.h"

enum {
    LOSSLESS_FRAME_SAMPLES = 1024,
    PASS_CHANNELS = 2,
    TAP_UNIT = 8,
    MAX_TAPS = 160,
    MAX_TAP_RUNS = MAX_TAPS / TAP_UNIT,
    LONG_TAP_UNIT = 16,
    MAX_LONG_TAPS = 1024,
    MAX_LEARNING_BLOCK = 256
};

typedef enum { FRAME_SILENT, FRAME_COPIED, FRAME_PREDICTED } frame_kind;

typedef struct {
    frame_kind kind;
    int signed_zeros;
    int source;                     /* Of a copied frame. */
    int exponent, depth, precision; /* Of a predicted one. */
} lossless_frame;

/* `taps` samples of a plane, of which the last lies `lead` after the one that is predicted. */
typedef struct {
    int plane, lead, taps;
} tap_run;

typedef struct {
    lossless_frame *frames;
    double sends[CISS_MAX_CHANNELS];
    byte_fields coded, raw, fine;
} pass_channel;

typedef struct {
    int stem, first_plane, channel_count;
    int samples; /* Of its stem, in this segment. */
    int long_taps, block;
    double forgetting; /* The factor. */
    int run_count;
    tap_run runs[MAX_TAP_RUNS]; /* Each channel's own, and then the references. */
    pass_channel channels[PASS_CHANNELS];
} lossless_pass;

/* Reserves room for the frames of any segment under this header. */
void ciss_pass_reserve(lossless_pass *pass, arena *pool, const song_header *header);

/* Parses the next pass in the payload of segment `number`. */
fault ciss_pass_parse(lossless_pass *pass, byte_fields *payload, const song_header *header,
                      int number);

/* Returns the first of a stem's own samples that segment `number` holds, or its length. */
int64_t ciss_lossless_start(const song_header *header, int stem, int number);

#endif
