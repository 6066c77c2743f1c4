/* Which segments are predicted from which (FORMAT.md, "References chunk"). */
#ifndef CISS_REFERENCES_CHUNK_H
#define CISS_REFERENCES_CHUNK_H

#include "container/header_chunk.h"

enum { MAX_NEEDS = 16 };

typedef struct {
    int most;                /* 0 in a file without the chunk, which has no arrays either. */
    int32_t *firsts;         /* Where each segment's references begin, and where the last end. */
    int32_t *references;     /* Their numbers. */
    uint8_t *is_referred_to; /* [segment] */
    int referred_count;
} reference_graph;

/* A segment, and then others that it needs. */
typedef struct {
    int count;
    int32_t numbers[1 + MAX_NEEDS];
} segment_needs;

/* Parses and checks the chunk's body, if that is present, into a zeroed `graph`. */
fault ciss_references_parse(reference_graph *graph, const song_header *header, byte_fields body);

/* Frees the graph's arrays, also after a failure. */
void ciss_references_free(reference_graph *graph);

/* Lists segment `number` and all that it needs. Where `places` is not NULL, a segment for which it
 * is 0 or more counts as needing nothing. Fails if the list would break the format's rules. */
fault ciss_list_needs(const reference_graph *graph, int number, const int16_t *places,
                      segment_needs *needs);

/* Returns how many references segment `number` has. */
static inline int reference_count(const reference_graph *graph, int number) {
    return graph->most > 0 ? graph->firsts[number + 1] - graph->firsts[number] : 0;
}

/* Returns the number of one of its references. */
static inline int reference_of(const reference_graph *graph, int number, int which) {
    return graph->references[graph->firsts[number] + which];
}

#endif
