/* Prints the digests of a file's exact arithmetic as JSON (vectors/README.md, "Digests").
 *
 *     print_digests FILE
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

static fault digest_file(digests *sums, const ciss_file *file, void *memory) {
    arena pool = ciss_arena(memory);
    uint8_t *buffer = ciss_arena_take(&pool, file->largest_segment_bytes, 1);
    frame_reader frames;
    ciss_frames_reserve(&frames, &pool, &file->header, file->largest_segment_bytes);
    ciss_frames_init(&frames, &file->header);
    for (int number = 0; number < file->header.segment_count; number++) {
        stored_segment segment;
        TRY(ciss_segment_read(file, number, buffer, &segment));
        range_decoder stream = range_open(segment.payload, segment.payload_bytes);
        TRY(ciss_frames_begin(&frames, &stream, ciss_segment_span(&file->header, number)));
        for (int frame = 0; frame < frames.model.frame_count; frame++) {
            ciss_frames_read(&frames, frame);
            digest_frame(sums, &frames);
        }
        TRY(ciss_residuals_end(&frames.model));
    }
    return success();
}

static fault print_digests(const uint8_t *bytes, size_t size) {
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
        (void)fputs("Usage: print_digests FILE\n", stderr);
        return EXIT_FAILURE;
    }
    uint8_t *bytes = malloc(MAX_FILE_BYTES);
    const fault outcome = bytes != NULL
                              ? print_digests(bytes, fread(bytes, 1, MAX_FILE_BYTES, stream))
                              : out_of_memory();
    (void)fputs(outcome.cause, stderr);
    (void)fclose(stream);
    free(bytes);
    return outcome.status == CISS_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}
