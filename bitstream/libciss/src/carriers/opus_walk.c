/* Side data in the padding of an Ogg Opus file's packets (FORMAT.md, "Opus"). */
#include <string.h>

#include "base/integers.h"
#include "carriers/carrier_walks.h"

enum { PAGE_FLAGS = 5, IS_LAST_PAGE = 4, PAGE_SERIAL = 14, FULL_LACE = 255 };
enum { HEADER_PACKETS = 2, MAX_PACKET_BYTES = 1 << 27 };
enum { EXTENSION = 0xF0, SIZE_BYTES = 2, TRAILER_BYTES = SIZE_BYTES + 4 };

typedef struct {
    side_data *data;
    side_data packet; /* What the pages so far hold of the current packet. */
    int64_t packets_ended;
} opus_walk;

/* Appends the piece at the end of a whole packet, if it has one. */
static fault take_piece(side_data *data, const side_data *packet) {
    const int64_t end = packet->size - TRAILER_BYTES;
    uint8_t trailer[TRAILER_BYTES];
    if (end < 1) {
        return success();
    }
    TRY(ciss_side_data_read(packet, end, sizeof trailer, trailer));
    const int64_t start = end - (int64_t)little_endian(trailer, SIZE_BYTES);
    if (memcmp(trailer + SIZE_BYTES, "CISS", 4) != 0 || start < 1) {
        return success();
    }
    uint8_t extension = 0;
    TRY(ciss_side_data_read(packet, start - 1, 1, &extension));
    return extension == EXTENSION ? ciss_side_data_add_part(data, packet, start, end - start)
                                  : success();
}

/* Deals the body of a page, at `place`, out to its packets. */
static fault take_page(opus_walk *walk, const uint8_t *laces, int lace_count, int64_t place) {
    int64_t run = 0;
    for (int i = 0; i < lace_count; i++) {
        run += laces[i];
        if (laces[i] == FULL_LACE && i + 1 < lace_count) {
            continue;
        }
        TRY(ciss_side_data_add(&walk->packet, place, run));
        place += run;
        run = 0;
        if (walk->packet.size > MAX_PACKET_BYTES) {
            return invalid("its carrier has too large a packet");
        }
        if (laces[i] < FULL_LACE) {
            if (walk->packets_ended++ >= HEADER_PACKETS) {
                TRY(take_piece(walk->data, &walk->packet));
            }
            walk->packet.size = 0;
            walk->packet.piece_count = 0;
        }
    }
    return success();
}

static fault walk_pages(opus_walk *walk) {
    const outer_file *outer = &walk->data->outer;
    uint64_t first_serial = 0;
    for (int64_t offset = 0, end = 0;; offset = end) {
        uint8_t header[OGG_HEADER_BYTES + UINT8_MAX];
        TRY(ciss_outer_read(outer, offset, sizeof header, header));
        const uint8_t *laces = header + OGG_HEADER_BYTES;
        const int lace_count = header[OGG_HEADER_BYTES - 1];
        const int64_t body = offset + OGG_HEADER_BYTES + lace_count;
        end = body;
        for (int i = 0; i < lace_count; i++) {
            end += laces[i];
        }
        if (memcmp(header, "OggS", 4) != 0 || end > outer->size) {
            return success();
        }
        const uint64_t serial = little_endian(header + PAGE_SERIAL, 4);
        first_serial = offset == 0 ? serial : first_serial;
        if (serial == first_serial) {
            TRY(take_page(walk, laces, lace_count, body));
            if (header[PAGE_FLAGS] & IS_LAST_PAGE) {
                return success();
            }
        }
    }
}

fault ciss_walk_opus(side_data *data) {
    opus_walk walk = {.data = data, .packet = {.outer = data->outer}};
    data->is_in_lossy_sound = 1;
    const fault outcome = walk_pages(&walk);
    ciss_side_data_free(&walk.packet);
    return outcome;
}
