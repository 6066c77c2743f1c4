/* libFuzzer's mutator: changes a file, and then repairs its size and checksums, so that the change
 * reaches the parsers. What it finds is therefore a file that any decoder can be given. */
#include <string.h>

#include "base/integers.h"
#include "container/open_file.h"

enum { PREAMBLE_BYTES = 5, INDEX_CHUNK = 2, UNREPAIRED_ONE_IN = 32 };

/* NOLINTBEGIN(*-identifier-naming,*-internal-linkage): libFuzzer's names. */
size_t LLVMFuzzerMutate(uint8_t *bytes, size_t size, size_t room);
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed);
/* NOLINTEND(*-identifier-naming,*-internal-linkage) */

static void put_crc(uint8_t *at, uint32_t crc) {
    for (int i = 0; i < CRC_BYTES; i++) {
        at[i] = (uint8_t)(crc >> (8 * i));
    }
}

static byte_fields find_index(byte_fields chunks) {
    while (chunks.left > 0) {
        const int64_t type = ciss_field_varint(&chunks);
        const byte_fields body = ciss_field_blob(&chunks);
        if (type == INDEX_CHUNK) {
            return body;
        }
    }
    return chunks;
}

/* Repairs the side data at `bytes` as far as `room` allows. Returns the size that it implies, or
 * `size` if that is unknown or does not fit. */
static size_t repair(uint8_t *bytes, size_t size, size_t room) {
    static crc_table table;
    if (table.remainders[0][1] == 0) {
        ciss_crc_init(&table);
    }
    byte_fields fields = ciss_fields(bytes + PREAMBLE_BYTES, size - PREAMBLE_BYTES);
    const byte_fields chunks = ciss_field_blob(&fields);
    if (fields.left < CRC_BYTES) {
        return size;
    }
    size_t end = size - fields.left;
    put_crc(bytes + end, ciss_crc_bytes(&table, 0, bytes, end));
    end += CRC_BYTES;
    byte_fields index = find_index(chunks);
    for (uint32_t number = 0; index.left > 0; number++) {
        const uint64_t checked = MIX_CHECKSUM_BYTES + (uint64_t)ciss_field_varint(&index);
        if (checked + CRC_BYTES > room - end) {
            return size;
        }
        const uint32_t numbered = ciss_crc_word(&table, 0, number);
        put_crc(bytes + end + checked, ciss_crc_bytes(&table, numbered, bytes + end, checked));
        end += checked + CRC_BYTES;
    }
    return end;
}

size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed) {
    size = LLVMFuzzerMutate(bytes, size, room);
    memset(bytes + size, 0, room - size);
    for (size_t at = 0; at + PREAMBLE_BYTES <= size && seed % UNREPAIRED_ONE_IN != 0; at++) {
        if (memcmp(bytes + at, "CISS\1", PREAMBLE_BYTES) == 0) {
            /* Side data inside a carrier keeps its size. */
            const size_t implied = repair(bytes + at, size - at, at == 0 ? room : size - at);
            size = at == 0 ? implied : size;
        }
    }
    return size;
}
