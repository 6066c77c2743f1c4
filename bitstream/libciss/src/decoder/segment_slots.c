#include "decoder/segment_slots.h"

#include "base/integers.h"

enum {
    PLAYING_SLOTS = 2,      /* Neighbours overlap, so a range can need both. */
    PASSING_SLOTS = 1,      /* For a reference that only one segment needs. */
    HELD_VALUES = 22000000, /* What the encoder plans for: FORMAT.md, "Holding references". */
    MAX_SLOTS = 1024,
    FORESIGHT_SEGMENTS = 1024
};

/* Degrees of idleness. Below these, it is how many segments play before the slot is needed. */
enum { IN_USE = -1, UNFORESEEN = FORESIGHT_SEGMENTS, UNREFERRED, EMPTY };

void ciss_slots_reserve(segment_slots *slots, arena *pool, const ciss_file *file,
                        uint64_t spare_bytes) {
    const song_header *header = &file->header;
    const reference_graph *graph = &file->references;
    const int samples = ciss_segment_span(header, 0).samples;
    const int64_t values = (int64_t)header->info.segment_samples * header->stem_channels;
    const int64_t held =
        smaller(larger(graph->most, HELD_VALUES / values) + PASSING_SLOTS, graph->referred_count);
    const uint64_t slot_bytes =
        (uint64_t)planar_stride(samples) * (uint64_t)header->stem_channels * sizeof(float);
    const int64_t wanted = PLAYING_SLOTS + held + (int64_t)(spare_bytes / slot_bytes);
    const int64_t most = smaller(header->segment_count, MAX_SLOTS);
    slots->file = file;
    slots->count = (int)smaller(wanted, most);
    RESERVE(pool, slots->slots, most);
    RESERVE(pool, slots->places, header->segment_count);
    planar_reserve(&slots->sounds, pool, slots->count * header->stem_channels, samples);
}

void ciss_slots_init(segment_slots *slots) {
    for (int slot = 0; slot < slots->count; slot++) {
        slots->slots[slot] = (segment_slot){.number = NOWHERE};
    }
    for (int number = 0; number < slots->file->header.segment_count; number++) {
        slots->places[number] = NOWHERE;
    }
}

static int64_t idleness_at_first_sight(const segment_slots *slots, const segment_slot *slot) {
    const reference_graph *graph = &slots->file->references;
    if (slot->number == NOWHERE) {
        return EMPTY;
    }
    if (slot->last_use == slots->clock) {
        return IN_USE;
    }
    return graph->most > 0 && graph->is_referred_to[slot->number] ? UNFORESEEN : UNREFERRED;
}

/* Notes for each held reference when it is next needed: Belady's rule gives up the last. */
static void foresee(segment_slots *slots, int playing) {
    const int64_t end = smaller(playing + FORESIGHT_SEGMENTS, slots->file->header.segment_count);
    for (int number = playing; number < end; number++) {
        segment_needs needs;
        (void)ciss_list_needs(&slots->file->references, number, slots->places, &needs);
        for (int i = 0; i < needs.count; i++) {
            const int slot = slots->places[needs.numbers[i]];
            if (slot != NOWHERE && slots->slots[slot].idleness == UNFORESEEN) {
                slots->slots[slot].idleness = number - playing;
            }
        }
    }
}

static segment_slot *idlest(segment_slots *slots) {
    segment_slot *best = slots->slots;
    for (segment_slot *slot = best; slot < slots->slots + slots->count; slot++) {
        if (slot->idleness > best->idleness ||
            (slot->idleness == best->idleness && slot->last_use < best->last_use)) {
            best = slot;
        }
    }
    return best;
}

int ciss_slots_vacate(segment_slots *slots, int playing) {
    for (segment_slot *slot = slots->slots; slot < slots->slots + slots->count; slot++) {
        slot->idleness = idleness_at_first_sight(slots, slot);
    }
    if (idlest(slots)->idleness == UNFORESEEN) {
        foresee(slots, playing);
    }
    segment_slot *chosen = idlest(slots);
    if (chosen->number != NOWHERE) {
        slots->places[chosen->number] = NOWHERE;
        chosen->number = NOWHERE;
    }
    return (int)(chosen - slots->slots);
}

void ciss_slots_fill(segment_slots *slots, int slot, int number) {
    slots->slots[slot].number = number;
    slots->slots[slot].last_use = slots->clock;
    slots->places[number] = (int16_t)slot;
}
