/* The carriers that are a row of blocks, each with its size in front: FLAC, ID3, MP4 and WAV. */
#include <string.h>

#include "base/integers.h"
#include "carriers/carrier_walks.h"

enum { MAX_BLOCKS = 1 << 16, MAX_MARK_BYTES = 16 };

static fault too_many_blocks(void) {
    return invalid("its carrier has too many blocks");
}

/* Appends the rest of a body if it begins with `mark`, and sets `*found` to whether it does. */
static fault add_if_marked(side_data *data, int64_t body, int64_t body_bytes, const void *mark,
                           int mark_bytes, int *found) {
    uint8_t start[MAX_MARK_BYTES];
    TRY(ciss_outer_read(&data->outer, body, (size_t)mark_bytes, start));
    *found = body_bytes >= mark_bytes && memcmp(start, mark, (size_t)mark_bytes) == 0;
    return *found ? ciss_side_data_add(data, body + mark_bytes, body_bytes - mark_bytes)
                  : success();
}

fault ciss_walk_flac(side_data *data, int64_t offset) {
    enum { HEADER_BYTES = 4, APPLICATION = 2, IS_LAST = 0x80 };
    uint8_t header[HEADER_BYTES] = {0};
    for (int met = 0; !(header[0] & IS_LAST) && offset + HEADER_BYTES <= data->outer.size; met++) {
        if (met == MAX_BLOCKS) {
            return too_many_blocks();
        }
        TRY(ciss_outer_read(&data->outer, offset, HEADER_BYTES, header));
        const int64_t body_bytes = (int64_t)big_endian(header + 1, 3);
        int found = 0;
        if ((header[0] & ~IS_LAST) == APPLICATION) {
            TRY(add_if_marked(data, offset + HEADER_BYTES, body_bytes, "CISS", 4, &found));
        }
        offset += HEADER_BYTES + body_bytes;
    }
    return success();
}

enum { ID3_UNSYNCHRONISED = 0x80, ID3_EXTENDED = 0x40, ID3_FOOTER = 0x10 };

static int64_t synchsafe(const uint8_t *bytes) {
    int64_t value = 0;
    for (int i = 0; i < 4; i++) {
        value = value << 7 | (bytes[i] & 0x7F);
    }
    return value;
}

int64_t ciss_id3_tag_bytes(const uint8_t header[ID3_HEADER_BYTES]) {
    return ID3_HEADER_BYTES + synchsafe(header + 6) +
           (header[5] & ID3_FOOTER ? ID3_HEADER_BYTES : 0);
}

static int is_frame_name(const uint8_t *name) {
    for (int i = 0; i < 4; i++) {
        if ((name[i] < 'A' || name[i] > 'Z') && (name[i] < '0' || name[i] > '9')) {
            return 0;
        }
    }
    return 1;
}

static fault walk_id3_frames(side_data *data, int version, int64_t offset, int64_t end) {
    int found = 0;
    for (int met = 0; !found && offset + ID3_HEADER_BYTES <= end; met++) {
        uint8_t header[ID3_HEADER_BYTES];
        TRY(ciss_outer_read(&data->outer, offset, sizeof header, header));
        if (!is_frame_name(header)) {
            break;
        }
        if (met == MAX_BLOCKS) {
            return too_many_blocks();
        }
        const int64_t body_bytes =
            version == 4 ? synchsafe(header + 4) : (int64_t)big_endian(header + 4, 4);
        offset += ID3_HEADER_BYTES;
        if (memcmp(header, "PRIV", 4) == 0 && header[9] == 0) {
            TRY(add_if_marked(data, offset, body_bytes, "CISS", sizeof "CISS", &found));
        }
        offset += body_bytes;
    }
    return success();
}

fault ciss_walk_id3(side_data *data, const uint8_t header[ID3_HEADER_BYTES]) {
    const int version = header[3];
    data->is_in_lossy_sound = 1;
    if (version != 3 && version != 4) {
        return success();
    }
    if (header[5] & ID3_UNSYNCHRONISED) {
        return invalid("its ID3 tag is unsynchronised");
    }
    int64_t offset = ID3_HEADER_BYTES;
    if (header[5] & ID3_EXTENDED) {
        uint8_t size[4];
        TRY(ciss_outer_read(&data->outer, offset, sizeof size, size));
        offset += version == 4 ? synchsafe(size) : (int64_t)big_endian(size, 4) + 4;
    }
    const int64_t end = smaller(ID3_HEADER_BYTES + synchsafe(header + 6), data->outer.size);
    return walk_id3_frames(data, version, offset, end);
}

fault ciss_walk_mp4(side_data *data) {
    enum { SHORT_HEADER_BYTES = 8, LONG_HEADER_BYTES = 16, TO_THE_END = 0, LONG_SIZE = 1 };
    static const uint8_t UUID[] = {0x43, 0x49, 0x53, 0x53, 0x7c, 0x1e, 0x4b, 0x6a,
                                   0x9d, 0x52, 0xe0, 0xa8, 0xf3, 0xb6, 0xc4, 0x17};
    int64_t offset = 0;
    data->is_in_lossy_sound = 1;
    for (int met = 0;; met++) {
        uint8_t header[LONG_HEADER_BYTES];
        TRY(ciss_outer_read(&data->outer, offset, sizeof header, header));
        const uint64_t left = (uint64_t)(data->outer.size - offset);
        const uint64_t short_size = big_endian(header, 4);
        const uint64_t stated = short_size == LONG_SIZE ? big_endian(header + 8, 8) : short_size;
        const int64_t bytes = (int64_t)(short_size == TO_THE_END || stated > left ? left : stated);
        const int header_bytes = short_size == LONG_SIZE ? LONG_HEADER_BYTES : SHORT_HEADER_BYTES;
        if (bytes < header_bytes) {
            return success();
        }
        if (met == MAX_BLOCKS) {
            return too_many_blocks();
        }
        int found = 0;
        if (memcmp(header + 4, "uuid", 4) == 0) {
            TRY(add_if_marked(data, offset + header_bytes, bytes - header_bytes, UUID, sizeof UUID,
                              &found));
        }
        offset += bytes;
    }
}

fault ciss_walk_wav(side_data *data) {
    enum { FIRST_CHUNK = 12, HEADER_BYTES = 8, DS64_DATA_SIZE = HEADER_BYTES + 8 };
    const uint64_t file_bytes = (uint64_t)data->outer.size;
    uint64_t long_data_bytes = UINT32_MAX;
    int64_t offset = FIRST_CHUNK;
    for (int met = 0; offset + HEADER_BYTES <= data->outer.size; met++) {
        uint8_t start[DS64_DATA_SIZE + 8];
        TRY(ciss_outer_read(&data->outer, offset, sizeof start, start));
        if (little_endian(start, 4) == 0) {
            break;
        }
        if (met == MAX_BLOCKS) {
            return too_many_blocks();
        }
        uint64_t stated = little_endian(start + 4, 4);
        if (memcmp(start, "ds64", 4) == 0 && HEADER_BYTES + stated >= sizeof start) {
            long_data_bytes = little_endian(start + DS64_DATA_SIZE, 8);
        } else if (memcmp(start, "data", 4) == 0 && stated == UINT32_MAX) {
            stated = long_data_bytes;
        } else if (memcmp(start, "ciss", 4) == 0) {
            TRY(ciss_side_data_add(data, offset + HEADER_BYTES, (int64_t)stated));
        }
        offset += HEADER_BYTES + (int64_t)(stated < file_bytes ? stated + stated % 2 : file_bytes);
    }
    return success();
}
