#include "decoder/segment_store.h"

enum { NO_SEGMENT = -1 };

void ciss_store_reserve(segment_store *store, arena *pool, mix_copy *copy) {
    const ciss_file *file = copy->file;
    const song_header *header = &file->header;
    const int samples = ciss_segment_span(header, 0).samples;
    store->copy = copy;
    RESERVE(pool, store->stored_bytes, file->largest_segment_bytes);
    planar_reserve(&store->mix, pool, header->info.mix.channels, samples);
    ciss_ntf_reserve(&store->ntf, pool, header, file->largest_segment_bytes);
    for (int i = 0; i < STORE_SLOTS; i++) {
        planar_reserve(&store->slots[i].stems, pool, header->stem_channels, samples);
    }
}

void ciss_store_init(segment_store *store) {
    ciss_ntf_init(&store->ntf, &store->copy->file->header);
    for (int i = 0; i < STORE_SLOTS; i++) {
        store->slots[i].number = NO_SEGMENT;
    }
}

static fault decode_segment(segment_store *store, int number, planar_sound stems) {
    mix_copy *copy = store->copy;
    const segment_span span = ciss_segment_span(&copy->file->header, number);
    stored_segment segment;
    TRY(ciss_segment_read(copy->file, number, store->stored_bytes, &segment));
    TRY(ciss_copy_read_segment(copy, span, store->mix));
    if (!copy->match.differs) {
        uint32_t checksum = 0;
        TRY(ciss_copy_checksum(copy, span, &checksum));
        copy->match.differs = checksum != segment.mix_checksum;
    }
    range_decoder stream = range_open(segment.payload, segment.payload_bytes);
    return ciss_ntf_decode(&store->ntf, &stream, span, store->mix, stems);
}

/* Returns the slot that holds segment `number`, or else the one that was used longest ago. */
static segment_slot *slot_for(segment_store *store, int number) {
    segment_slot *oldest = store->slots;
    for (segment_slot *slot = store->slots; slot < store->slots + STORE_SLOTS; slot++) {
        if (slot->number == number) {
            return slot;
        }
        oldest = slot->last_use < oldest->last_use ? slot : oldest;
    }
    return oldest;
}

fault ciss_store_fetch(segment_store *store, int number, planar_sound *stems) {
    segment_slot *slot = slot_for(store, number);
    if (slot->number != number) {
        slot->number = NO_SEGMENT;
        TRY(decode_segment(store, number, slot->stems));
        slot->number = number;
    }
    slot->last_use = ++store->uses;
    *stems = slot->stems;
    return success();
}
