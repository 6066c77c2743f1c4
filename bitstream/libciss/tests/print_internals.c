/* Shows the tests a file's exact arithmetic, as one line of JSON for each segment and a last one.
 *
 *     print_internals FILE
 *
 * A segment's line has its syntax, and its last frame's first tile with two members. The last line
 * has the digests (vectors/README.md, "Digests").
 */
#include <stdio.h>
#include <stdlib.h>

#include "base/ieee754.h"
#include "container/open_file.h"
#include "ntf/frame_reader.h"

enum { MAX_FILE_BYTES = 1 << 26 };

typedef struct {
    const crc_table *table;
    uint32_t symbols, variances, bases;
} digests;

static uint32_t crc_of_64(const crc_table *table, uint32_t crc, uint64_t value) {
    return ciss_crc_word(table, ciss_crc_word(table, crc, (uint32_t)value),
                         (uint32_t)(value >> 32));
}

static void digest_frame(digests *sums, const frame_reader *frame) {
    const frame_klt *klt = &frame->klt;
    const int axes = frame->model.stem_axes;
    for (int bin = 0; bin < frame->tiles->block; bin++) {
        for (int s = 0; s < axes; s++) {
            const int64_t symbol = (int64_t)frame->residuals[s][bin];
            sums->symbols = crc_of_64(sums->table, sums->symbols, (uint64_t)symbol);
        }
    }
    for (int tile = 0; tile < frame->tiles->count; tile++) {
        for (int s = 0; s < axes; s++) {
            const uint64_t bits = double_bits(klt->eigenvalues[s][tile] + 0.0);
            sums->variances = crc_of_64(sums->table, sums->variances, bits);
        }
        const ptrdiff_t members = klt->members[tile].count;
        for (ptrdiff_t a = 0; members >= 2 && a < members; a++) {
            const float *row = tile_basis(klt, tile) + a * klt->basis_width;
            sums->bases = ciss_crc_floats(sums->table, sums->bases, row, (size_t)members);
        }
    }
}

static void print_syntax(const segment_model *model) {
    (void)printf("{\"state_bits\": %d, \"blocks\": [", model->state_bits);
    for (int frame = 0; frame < model->frame_count; frame++) {
        (void)printf("%s%d", frame > 0 ? ", " : "", frame_tiling(model, frame)->block);
    }
    (void)printf("], \"stems\": [");
    for (int s = 0; s < model->stem_count; s++) {
        const source_model *stem = &model->sources[s];
        (void)printf("%s[%d, %d", s > 0 ? ", " : "", stem->floor_level, stem->scale);
        for (int64_t i = 0; stem->component_count > 0 && i < component_levels(model, stem); i++) {
            (void)printf(", %d", component_tracks(model, stem, 0)[i]);
        }
        (void)printf("]");
    }
    (void)printf("], \"queues\": [");
    symbol_queues copy = model->queues;
    for (int context = 0; context < copy.context_count; context++) {
        (void)printf("%s[", context > 0 ? ", " : "");
        for (int i = 0; copy.queues[context].next < copy.queues[context].end; i++) {
            (void)printf("%s%ld", i > 0 ? ", " : "", (long)queue_take(&copy, context));
        }
        (void)printf("]");
    }
    (void)printf("]");
}

static void print_pair(const char *name, double first, double second) {
    (void)printf(", \"%s\": [%.17g, %.17g]", name, first, second);
}

static void print_first_pair(const frame_reader *frame) {
    const frame_klt *klt = &frame->klt;
    int t = 0;
    while (t < frame->tiles->count && klt->members[t].count != 2) {
        t++;
    }
    if (t == frame->tiles->count) {
        return;
    }
    const float *basis = tile_basis(klt, t);
    print_pair("bins", frame->tiles->edges[t], frame->tiles->edges[t + 1]);
    print_pair("v", frame->variances.of_axis[0][t], frame->variances.of_axis[1][t]);
    print_pair("step", frame->steps.of_axis[0][t], frame->steps.of_axis[1][t]);
    print_pair("E[0]", explained_row(&frame->factors, 0, 0)[t],
               explained_row(&frame->factors, 0, 1)[t]);
    print_pair("V[0]", basis[0], basis[1]);
    print_pair("V[1]", basis[klt->basis_width], basis[klt->basis_width + 1]);
    print_pair("lambda", klt->eigenvalues[0][t], klt->eigenvalues[1][t]);
}

static fault digest_file(digests *sums, const ciss_file *file, void *memory) {
    arena pool = ciss_arena(memory);
    uint8_t *buffer = ciss_arena_take(&pool, file->largest_segment_bytes, 1);
    frame_reader frames = {.tiles = NULL};
    ciss_frames_reserve(&frames, &pool, file);
    ciss_frames_init(&frames, &file->header);
    for (int number = 0; number < file->header.segment_count; number++) {
        stored_segment segment;
        TRY(ciss_segment_read(file, number, buffer, &segment));
        range_decoder stream = range_open(segment.payload, segment.payload_bytes);
        TRY(ciss_frames_begin(&frames, &stream, ciss_segment_span(&file->header, number),
                              reference_count(&file->references, number)));
        print_syntax(&frames.model);
        for (int frame = 0; frame < frames.model.frame_count; frame++) {
            ciss_frames_read(&frames, frame);
            digest_frame(sums, &frames);
        }
        print_first_pair(&frames);
        (void)printf("}\n");
        TRY(ciss_residuals_end(&frames.model));
    }
    return success();
}

static fault print_internals(const uint8_t *bytes, size_t size) {
    ciss_file *file = NULL;
    fault outcome = success();
    outcome.status = ciss_open_memory(bytes, size, &file, &outcome.cause);
    TRY(outcome);
    /* A whole decoder's memory is more than enough. */
    const ciss_track *record = &file->header.info.mix;
    const ciss_mix mix = {
        record->length_samples, record->rate_hz, record->channels, NULL, NULL, NULL};
    void *memory = malloc(ciss_decoder_bytes(file, &mix));
    digests sums = {&file->crc, 0, 0, 0};
    outcome = memory != NULL ? digest_file(&sums, file, memory) : out_of_memory();
    if (outcome.status == CISS_OK) {
        (void)printf("{\"bases\": \"%08lx\", \"symbols\": \"%08lx\", \"variances\": \"%08lx\"}\n",
                     (unsigned long)sums.bases, (unsigned long)sums.symbols,
                     (unsigned long)sums.variances);
    }
    free(memory);
    ciss_close(file);
    return outcome;
}

int main(int count, char **arguments) {
    FILE *stream = count == 2 ? fopen(arguments[1], "rb") : NULL;
    if (stream == NULL) {
        (void)fputs("Usage: print_internals FILE\n", stderr);
        return EXIT_FAILURE;
    }
    uint8_t *bytes = malloc(MAX_FILE_BYTES);
    const fault outcome = bytes != NULL
                              ? print_internals(bytes, fread(bytes, 1, MAX_FILE_BYTES, stream))
                              : out_of_memory();
    (void)fputs(outcome.cause, stderr);
    (void)fclose(stream);
    free(bytes);
    return outcome.status == CISS_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}
