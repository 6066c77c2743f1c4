#include "decoder/segment_store.h"

#include "mix/copy_traits.h"

void ciss_store_reserve(segment_store *store, arena *pool, mix_copy *copy, uint64_t spare_bytes) {
    const ciss_file *file = copy->file;
    const song_header *header = &file->header;
    store->copy = copy;
    RESERVE(pool, store->stored_bytes, file->largest_segment_bytes);
    planar_reserve(&store->mix, pool, header->info.mix.channels,
                   ciss_segment_span(header, 0).samples);
    ciss_ntf_reserve(&store->ntf, pool, file);
    ciss_slots_reserve(&store->slots, pool, file, spare_bytes);
}

void ciss_store_init(segment_store *store) {
    ciss_ntf_init(&store->ntf, &store->copy->file->header);
    ciss_slots_init(&store->slots);
    store->latest = NOWHERE;
}

/* Decodes a segment whose references are all held. */
static fault decode_segment(segment_store *store, int number, int playing) {
    mix_copy *copy = store->copy;
    const ciss_file *file = copy->file;
    ntf_inputs inputs = {.span = ciss_segment_span(&file->header, number),
                         .mix = store->mix,
                         .reference_count = reference_count(&file->references, number)};
    stored_segment segment;
    int is_plain = 0;
    TRY(ciss_segment_read(file, number, store->stored_bytes, &segment));
    TRY(ciss_copy_read_segment(copy, inputs.span, inputs.mix));
    TRY(ciss_copy_is_plain(copy, inputs.span, segment.mix_checksum, &is_plain));
    copy_traits traits = ciss_copy_traits(copy);
    inputs.copy = is_plain ? NULL : &traits;
    inputs.stream = range_open(segment.payload, segment.payload_bytes);
    for (int which = 0; which < inputs.reference_count; which++) {
        const int reference = reference_of(&file->references, number, which);
        inputs.references[which].stems = slot_sound(&store->slots, store->slots.places[reference]);
        inputs.references[which].samples = ciss_segment_span(&file->header, reference).samples;
    }
    const int slot = ciss_slots_vacate(&store->slots, playing);
    TRY(ciss_ntf_decode(&store->ntf, &inputs, slot_sound(&store->slots, slot)));
    ciss_slots_fill(&store->slots, slot, number);
    return success();
}

/* Returns a segment that `number` is or needs, and that is not held although its references are. */
static int next_to_decode(const segment_slots *slots, int number) {
    const reference_graph *graph = &slots->file->references;
    for (int which = 0; which < reference_count(graph, number);) {
        const int reference = reference_of(graph, number, which++);
        if (slots->places[reference] == NOWHERE) {
            number = reference;
            which = 0;
        }
    }
    return number;
}

static void keep(segment_slots *slots, int number) {
    if (number != NOWHERE && slots->places[number] != NOWHERE) {
        slots->slots[slots->places[number]].last_use = slots->clock;
    }
}

fault ciss_store_fetch(segment_store *store, int number, planar_sound *stems) {
    segment_slots *slots = &store->slots;
    segment_needs needs;
    TRY(ciss_list_needs(&slots->file->references, number, slots->places, &needs));
    slots->clock++;
    keep(slots, store->latest);
    for (int i = 0; i < needs.count; i++) {
        keep(slots, needs.numbers[i]);
    }
    while (slots->places[number] == NOWHERE) {
        TRY(decode_segment(store, next_to_decode(slots, number), number));
    }
    store->latest = number;
    *stems = slot_sound(slots, slots->places[number]);
    return success();
}
