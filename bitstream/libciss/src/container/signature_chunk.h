/* The signature chunk: what the file knows of its mix (FORMAT.md, "Signature chunk"). */
#ifndef CISS_SIGNATURE_CHUNK_H
#define CISS_SIGNATURE_CHUNK_H

#include "container/byte_fields.h"

enum {
    SIGNATURE_BLOCK_SAMPLES = 2048,
    MAX_WINDOW_BLOCKS = 64,
    MAX_WINDOWS = 7,
    WINDOW_SIGNS = 192,
    WHITENING_CUTS = 8
};

typedef struct {
    int64_t start;
    int samples;
    double level_db;
    uint8_t signs[WINDOW_SIGNS / 8];
} signature_window;

typedef struct {
    int present; /* If not, the mix is taken as given. */
    int64_t length_samples;
    uint32_t digest;
    int is_silent;
    int channel; /* 0 for the mean of the channels, and else one more than a channel's number. */
    int cuts[WHITENING_CUTS];
    int window_count;
    signature_window windows[MAX_WINDOWS];
} mix_signature;

/* Parses the chunk's body, which may be empty, into a zeroed `signature`. */
fault ciss_signature_parse(mix_signature *signature, byte_fields body);

#endif
