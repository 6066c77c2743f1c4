/* Tells a carrier's kind by its first bytes. */
#include <string.h>

#include "carriers/carrier_walks.h"

/* Returns whether `bytes` begin with the letters of `mark`. */
static int has_mark(const uint8_t *bytes, const char *mark) {
    return memcmp(bytes, mark, strlen(mark)) == 0;
}

/* An ID3v2 tag holds the side data itself, unless it only stands before a FLAC stream. */
static fault walk_tagged(side_data *data, const uint8_t *header) {
    const int64_t tag_bytes = ciss_id3_tag_bytes(header);
    uint8_t after[4];
    TRY(ciss_outer_read(&data->outer, tag_bytes, sizeof after, after));
    if (has_mark(after, "fLaC")) {
        return ciss_walk_flac(data, tag_bytes + (int64_t)sizeof after);
    }
    return has_mark(header + 4, "ftyp") ? ciss_walk_mp4(data) : ciss_walk_id3(data, header);
}

static fault walk(side_data *data) {
    uint8_t start[OGG_HEADER_BYTES + UINT8_MAX + sizeof "OpusHead"];
    TRY(ciss_outer_read(&data->outer, 0, sizeof start, start));
    if (has_mark(start, "CISS")) {
        return ciss_side_data_add(data, 0, data->outer.size);
    }
    if (has_mark(start, "OggS") &&
        has_mark(start + OGG_HEADER_BYTES + start[OGG_HEADER_BYTES - 1], "OpusHead")) {
        return ciss_walk_opus(data);
    }
    if (has_mark(start, "fLaC")) {
        return ciss_walk_flac(data, 4);
    }
    if (has_mark(start, "ID3")) {
        return walk_tagged(data, start);
    }
    if (has_mark(start + 4, "ftyp")) {
        return ciss_walk_mp4(data);
    }
    if ((has_mark(start, "RIFF") || has_mark(start, "RF64") || has_mark(start, "BW64")) &&
        has_mark(start + 8, "WAVE")) {
        return ciss_walk_wav(data);
    }
    return success();
}

fault ciss_find_side_data(side_data *data) {
    TRY(walk(data));
    if (data->size == 0) {
        return invalid(data->outer.size == 0 ? "it is empty" : "it holds no side data");
    }
    return success();
}
