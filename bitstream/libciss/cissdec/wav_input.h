/* Reads a WAV file anywhere, as floats: integers of 8 to 32 bits, or floats of 32 or 64. */
#ifndef CISSDEC_WAV_INPUT_H
#define CISSDEC_WAV_INPUT_H

#include <stdio.h>

#include "ciss.h"

typedef struct {
    ciss_mix mix; /* Reads from this very struct, which must therefore stay in its place. */
    FILE *file;
    uint64_t data_offset;
    int value_bytes;
    int is_float;
    int failed; /* Set once a read has failed. */
} wav_input;

/* Reads the header of a file of `size` bytes. Returns NULL, or a phrase that says what is wrong. */
const char *wav_input_open(wav_input *wav, FILE *file, uint64_t size);

#endif
