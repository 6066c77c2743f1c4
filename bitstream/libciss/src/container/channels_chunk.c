#include "container/channels_chunk.h"

enum { MAX_SPEAKERS_FIELD = 1 << 18, MAX_ENDING_BYTES = 32 };

static const uint32_t USUAL_SPEAKERS[CISS_MAX_CHANNELS] = {0x4,  0x3,  0x7,   0x33,
                                                           0x37, 0x3F, 0x70F, 0x63F};

/* Returns track `number` in the chunk's order: the mix, and then the stems. */
static ciss_track *numbered_track(song_header *header, int number) {
    return number == 0 ? &header->info.mix : &header->stems[number - 1];
}

/* Reads a track's entry, and returns whether it is well formed. */
static int parse_entry(byte_fields *body, const ciss_track *track, int64_t *speakers) {
    *speakers = ciss_field_varint(body);
    const int64_t split = ciss_field_varint(body);
    int well_formed = *speakers <= MAX_SPEAKERS_FIELD && split <= 1;
    for (int c = 0; split == 1 && c < track->channels; c++) {
        well_formed &= ciss_field_blob(body).left <= MAX_ENDING_BYTES;
        well_formed &= ciss_field_varint(body) < track->length_samples;
    }
    return well_formed && body->broken == NULL;
}

void ciss_channels_parse(song_header *header, byte_fields body) {
    int64_t speakers[CISS_MAX_STEMS + 1];
    const int track_count = header->info.stem_count + 1;
    int well_formed = 1;
    for (int i = 0; i < track_count; i++) {
        well_formed &= parse_entry(&body, numbered_track(header, i), &speakers[i]);
    }
    for (int i = 0; i < track_count; i++) {
        ciss_track *track = numbered_track(header, i);
        track->speakers = well_formed && speakers[i] > 0 ? (uint32_t)(speakers[i] - 1)
                                                         : USUAL_SPEAKERS[track->channels - 1];
    }
}
