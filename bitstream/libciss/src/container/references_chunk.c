#include "container/references_chunk.h"

#include <stdlib.h>

#include "base/integers.h"

enum { MAX_NEEDED_VALUES = 1 << 27 };

static int is_listed(const segment_needs *needs, int number) {
    int found = 0;
    for (int i = 0; i < needs->count; i++) {
        found |= needs->numbers[i] == number;
    }
    return found;
}

fault ciss_list_needs(const reference_graph *graph, int number, const int16_t *places,
                      segment_needs *needs) {
    needs->count = 1;
    needs->numbers[0] = number;
    for (int i = 0; i < needs->count; i++) {
        const int user = needs->numbers[i];
        const int count = places != NULL && places[user] >= 0 ? 0 : reference_count(graph, user);
        for (int which = 0; which < count; which++) {
            const int reference = reference_of(graph, user, which);
            if (reference == number) {
                return invalid("a segment needs itself");
            }
            if (is_listed(needs, reference)) {
                continue;
            }
            if (needs->count > graph->most) {
                return invalid("a segment needs too many others");
            }
            needs->numbers[needs->count++] = reference;
        }
    }
    return success();
}

static fault parse_segment(reference_graph *graph, byte_fields *body, int number, int segments) {
    const int64_t count = ciss_field_varint(body);
    int32_t end = graph->firsts[number];
    if (count > graph->most) {
        return invalid("a segment has too many references");
    }
    for (int64_t i = 0, before = -1; i < count; i++) {
        const int64_t reference = number + ciss_field_signed(body);
        TRY(ciss_fields_check(body));
        if (reference <= before || reference >= segments) {
            return invalid("a reference is out of order, or outside the song");
        }
        graph->references[end++] = (int32_t)reference;
        graph->referred_count += !graph->is_referred_to[reference];
        graph->is_referred_to[reference] = 1;
        before = reference;
    }
    graph->firsts[number + 1] = end;
    return ciss_fields_check(body);
}

fault ciss_references_parse(reference_graph *graph, const song_header *header, byte_fields body) {
    if (body.next == NULL) {
        return success();
    }
    const int segments = header->segment_count;
    const int64_t most = ciss_field_varint(&body);
    if (header->mode != MODE_MAIN) {
        return invalid("only the main mode has references");
    }
    if (most < 1 || most > MAX_NEEDS ||
        (most + 1) * header->info.segment_samples * header->stem_channels > MAX_NEEDED_VALUES) {
        return invalid("the most references of a segment are out of range");
    }
    graph->most = (int)most;
    graph->firsts = calloc((size_t)segments + 1, sizeof *graph->firsts);
    graph->references =
        calloc((size_t)smaller((int64_t)body.left, most * segments) + 1, sizeof(int32_t));
    graph->is_referred_to = calloc((size_t)segments, 1);
    if (graph->firsts == NULL || graph->references == NULL || graph->is_referred_to == NULL) {
        return out_of_memory();
    }
    for (int number = 0; number < segments; number++) {
        TRY(parse_segment(graph, &body, number, segments));
    }
    for (int number = 0; number < segments; number++) {
        segment_needs needs;
        TRY(ciss_list_needs(graph, number, NULL, &needs));
    }
    return ciss_fields_end(&body);
}

void ciss_references_free(reference_graph *graph) {
    free(graph->firsts);
    free(graph->references);
    free(graph->is_referred_to);
}
