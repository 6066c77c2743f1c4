#include "container/open_file.h"

#include <stdlib.h>

#include "base/integers.h"
#include "carriers/carrier_walks.h"

/* Far beyond any file, and far enough below 2^63 for all arithmetic on offsets. */
#define MAX_FILE_BYTES (INT64_C(1) << 60)

static fault load(ciss_file *file) {
    ciss_crc_init(&file->crc);
    TRY(ciss_find_side_data(&file->data));
    TRY(ciss_head_read(file));
    if (file->header.mode == MODE_COMPRESSIVE) {
        return failure(CISS_UNSUPPORTED,
                       "it is in the compressive mode (cs), which only the Python package decodes");
    }
    return success();
}

static fault open_outer(outer_file outer, ciss_file **opened) {
    if (opened == NULL) {
        return failure(CISS_BAD_ARGUMENT, "there is no place for the handle");
    }
    *opened = NULL;
    if (outer.size < 0 || outer.size > MAX_FILE_BYTES ||
        (outer.size > 0 && outer.read == NULL && outer.memory == NULL)) {
        return failure(CISS_BAD_ARGUMENT, "there is no way to read the file");
    }
    ciss_file *file = calloc(1, sizeof *file);
    if (file == NULL) {
        return out_of_memory();
    }
    file->data.outer = outer;
    const fault outcome = load(file);
    if (outcome.status == CISS_OK) {
        *opened = file;
    } else {
        ciss_close(file);
    }
    return outcome;
}

ciss_status ciss_open(ciss_read_bytes read, void *context, uint64_t size, ciss_file **file,
                      const char **cause) {
    const outer_file outer = {.read = read, .context = context, .size = (int64_t)size};
    return report(open_outer(outer, file), cause);
}

ciss_status ciss_open_memory(const void *bytes, size_t size, ciss_file **file, const char **cause) {
    const outer_file outer = {.memory = bytes, .size = (int64_t)size};
    return report(open_outer(outer, file), cause);
}

void ciss_close(ciss_file *file) {
    if (file != NULL) {
        ciss_side_data_free(&file->data);
        ciss_references_free(&file->references);
        free(file->segment_offsets);
        free(file);
    }
}

const ciss_info *ciss_file_info(const ciss_file *file) {
    return &file->header.info;
}

fault ciss_segment_read(const ciss_file *file, int number, uint8_t *buffer,
                        stored_segment *segment) {
    const int64_t offset = file->segment_offsets[number];
    const size_t checked = (size_t)(file->segment_offsets[number + 1] - offset) - CRC_BYTES;
    TRY(ciss_side_data_read(&file->data, offset, checked + CRC_BYTES, buffer));
    const uint32_t numbered = ciss_crc_word(&file->crc, 0, (uint32_t)number);
    if (ciss_crc_bytes(&file->crc, numbered, buffer, checked) !=
        little_endian(buffer + checked, CRC_BYTES)) {
        return damaged("a segment fails its checksum");
    }
    segment->mix_checksum = (uint32_t)little_endian(buffer, MIX_CHECKSUM_BYTES);
    segment->payload = buffer + MIX_CHECKSUM_BYTES;
    segment->payload_bytes = checked - MIX_CHECKSUM_BYTES;
    return success();
}
