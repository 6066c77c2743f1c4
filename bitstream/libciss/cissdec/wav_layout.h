/* The numbers of the WAV format that reading and writing share. */
#ifndef CISSDEC_WAV_LAYOUT_H
#define CISSDEC_WAV_LAYOUT_H

enum { WAV_PCM = 1, WAV_FLOAT = 3, WAV_EXTENSIBLE = 0xFFFE };

enum {
    WAV_FIRST_CHUNK = 12,
    WAV_CHUNK_HEADER_BYTES = 8,
    WAV_FORMAT_BYTES = 18,
    WAV_EXTENSIBLE_FORMAT_BYTES = 40,
    WAV_DS64_BYTES = 28
};

#endif
