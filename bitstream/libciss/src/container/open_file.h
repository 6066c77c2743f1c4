/* An open file: its head in memory, and the way to its segments (FORMAT.md, "The container"). */
#ifndef CISS_OPEN_FILE_H
#define CISS_OPEN_FILE_H

#include "base/crc32.h"
#include "carriers/side_data.h"
#include "container/header_chunk.h"
#include "container/references_chunk.h"
#include "container/signature_chunk.h"

enum { MIX_CHECKSUM_BYTES = 2, CRC_BYTES = 4 };

struct ciss_file {
    side_data data;
    crc_table crc;
    song_header header;
    mix_signature signature;
    reference_graph references;
    int64_t *segment_offsets; /* Where each segment starts, and then where the last ends. */
    int64_t largest_segment_bytes;
};

/* A segment whose CRC holds. */
typedef struct {
    uint32_t mix_checksum;
    const uint8_t *payload;
    size_t payload_bytes;
} stored_segment;

/* Reads and checks the head of `file->data`, and fills in the rest of a zeroed `file`. */
fault ciss_head_read(ciss_file *file);

/* Reads segment `number` into `buffer`, of `largest_segment_bytes`, and checks its CRC. */
fault ciss_segment_read(const ciss_file *file, int number, uint8_t *buffer,
                        stored_segment *segment);

#endif
