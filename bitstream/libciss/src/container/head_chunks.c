/* The head: its frame of magic, version and CRC, its chunks, and the index (FORMAT.md, "Head"). */
#include <stdlib.h>
#include <string.h>

#include "base/integers.h"
#include "container/channels_chunk.h"
#include "container/open_file.h"

enum {
    MAGIC_BYTES = 4,
    VERSION = 1,
    PREAMBLE_BYTES = MAGIC_BYTES + 1,
    MAX_CHUNKS_BYTES = 1 << 26,
    MAX_PAYLOAD_BYTES = 1 << 30
};

enum {
    CHUNK_HEADER = 0,
    CHUNK_SIGNATURE = 1,
    CHUNK_INDEX = 2,
    CHUNK_SETTINGS = 3,
    CHUNK_REFERENCES = 4,
    CHUNK_STARTS = 6,
    CHUNK_CHANNELS = 7,
    CHUNK_FORMATS = 8,
    CHUNK_TYPES
};

typedef enum { UNKNOWN_CHUNK, AT_MOST_ONCE, FIRST_COUNTS } chunk_rule;

static const chunk_rule CHUNK_RULES[CHUNK_TYPES] = {
    [CHUNK_HEADER] = AT_MOST_ONCE,  [CHUNK_SIGNATURE] = AT_MOST_ONCE,
    [CHUNK_INDEX] = AT_MOST_ONCE,   [CHUNK_SETTINGS] = AT_MOST_ONCE,
    [CHUNK_STARTS] = AT_MOST_ONCE,  [CHUNK_CHANNELS] = FIRST_COUNTS,
    [CHUNK_FORMATS] = AT_MOST_ONCE, [CHUNK_REFERENCES] = AT_MOST_ONCE,
};

/* Sorts the chunks' bodies by type. One that is absent keeps its NULL. */
static fault sort_chunks(byte_fields chunks, byte_fields bodies[CHUNK_TYPES]) {
    while (chunks.left > 0) {
        const int64_t type = ciss_field_varint(&chunks);
        const byte_fields body = ciss_field_blob(&chunks);
        TRY(ciss_fields_check(&chunks));
        const chunk_rule rule = type < CHUNK_TYPES ? CHUNK_RULES[type] : UNKNOWN_CHUNK;
        if (rule == UNKNOWN_CHUNK) {
            if (type % 2 == 0) {
                return failure(CISS_NEWER, "it has an unknown chunk that decoding needs");
            }
        } else if (bodies[type].next == NULL) {
            bodies[type] = body;
        } else if (rule == AT_MOST_ONCE) {
            return invalid("a chunk occurs twice");
        }
    }
    if (bodies[CHUNK_HEADER].next == NULL || bodies[CHUNK_INDEX].next == NULL) {
        return invalid("its header or its index is missing");
    }
    return success();
}

static fault parse_index(ciss_file *file, byte_fields body, int64_t head_bytes) {
    const size_t count = (size_t)file->header.segment_count;
    if (body.left < count) {
        return invalid("its index is too short");
    }
    int64_t *offsets = file->segment_offsets = malloc((count + 1) * sizeof *offsets);
    if (offsets == NULL) {
        return out_of_memory();
    }
    offsets[0] = head_bytes;
    for (size_t i = 0; i < count; i++) {
        const int64_t payload_bytes = ciss_field_varint(&body);
        if (payload_bytes > MAX_PAYLOAD_BYTES) {
            return invalid("a payload is too large");
        }
        const int64_t bytes = MIX_CHECKSUM_BYTES + payload_bytes + CRC_BYTES;
        offsets[i + 1] = offsets[i] + bytes;
        file->largest_segment_bytes = larger(file->largest_segment_bytes, bytes);
    }
    TRY(ciss_fields_end(&body));
    if (offsets[count] != file->data.size) {
        return damaged(offsets[count] > file->data.size ? "it is cut short" : "it is too long");
    }
    return success();
}

static fault parse_chunks(ciss_file *file, byte_fields chunks, int64_t head_bytes) {
    byte_fields bodies[CHUNK_TYPES] = {{NULL, 0, NULL}};
    TRY(sort_chunks(chunks, bodies));
    TRY(ciss_header_parse(&file->header, bodies[CHUNK_HEADER], bodies[CHUNK_STARTS],
                          bodies[CHUNK_FORMATS]));
    ciss_channels_parse(&file->header, bodies[CHUNK_CHANNELS]);
    TRY(ciss_signature_parse(&file->signature, bodies[CHUNK_SIGNATURE]));
    TRY(parse_index(file, bodies[CHUNK_INDEX], head_bytes));
    return ciss_references_parse(&file->references, &file->header, bodies[CHUNK_REFERENCES]);
}

/* Reads the head into `head`, and checks its CRC as if its version were the known one. */
static fault read_checked(const ciss_file *file, uint8_t *head, size_t head_bytes) {
    const size_t checked = head_bytes - CRC_BYTES;
    TRY(ciss_side_data_read(&file->data, 0, head_bytes, head));
    head[MAGIC_BYTES] = VERSION;
    if (ciss_crc_bytes(&file->crc, 0, head, checked) != little_endian(head + checked, CRC_BYTES)) {
        return damaged("its head fails its checksum");
    }
    return success();
}

/* Loads the head, which `*head` then owns even after a failure. `size_field` follows the version.
 */
static fault load_head(const ciss_file *file, byte_fields size_field, uint8_t **head,
                       byte_fields *chunks) {
    const size_t before = size_field.left;
    const int64_t chunks_bytes = ciss_field_varint(&size_field);
    TRY(ciss_fields_check(&size_field));
    if (chunks_bytes > MAX_CHUNKS_BYTES) {
        return invalid("its head is too large");
    }
    const size_t chunks_offset = PREAMBLE_BYTES + before - size_field.left;
    const size_t head_bytes = chunks_offset + (size_t)chunks_bytes + CRC_BYTES;
    if ((int64_t)head_bytes > file->data.size) {
        return damaged("it is cut short");
    }
    *head = malloc(head_bytes);
    if (*head == NULL) {
        return out_of_memory();
    }
    *chunks = ciss_fields(*head + chunks_offset, (size_t)chunks_bytes);
    return read_checked(file, *head, head_bytes);
}

/* Judges a file of another version, by what came of loading its head as one of the known version.
 */
static fault judge_version(int version, fault loading) {
    if (loading.status == CISS_OK) {
        return damaged("its version number was changed");
    }
    if (loading.status != CISS_INVALID && loading.status != CISS_DAMAGED) {
        return loading;
    }
    return version == 0 ? invalid("there is no version 0")
                        : failure(CISS_NEWER, "it uses a later version of the format");
}

fault ciss_head_read(ciss_file *file) {
    uint8_t start[PREAMBLE_BYTES + MAX_VARINT_BYTES];
    const size_t count = (size_t)smaller(sizeof start, file->data.size);
    TRY(ciss_side_data_read(&file->data, 0, count, start));
    if (count < PREAMBLE_BYTES || memcmp(start, "CISS", MAGIC_BYTES) != 0) {
        return invalid("its side data does not begin as it must");
    }
    uint8_t *head = NULL;
    byte_fields chunks = {NULL, 0, NULL};
    fault outcome = load_head(file, ciss_fields(start + PREAMBLE_BYTES, count - PREAMBLE_BYTES),
                              &head, &chunks);
    if (start[MAGIC_BYTES] != VERSION) {
        outcome = judge_version(start[MAGIC_BYTES], outcome);
    } else if (outcome.status == CISS_OK) {
        outcome = parse_chunks(file, chunks, chunks.next + chunks.left + CRC_BYTES - head);
    }
    free(head);
    return outcome;
}
