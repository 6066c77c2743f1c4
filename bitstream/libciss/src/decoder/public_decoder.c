/* The decoder's half of ciss.h. */
#include <stdlib.h>
#include <string.h>

#include "decoder/stem_views.h"
#include "mix/mix_matching.h"

/* Far beyond any song, and far enough below 2^63 for all arithmetic on positions. */
#define MAX_POSITION (INT64_C(1) << 52)

struct ciss_decoder {
    arena pool;
    void *allocated; /* The memory, if it came from malloc. */
    song_sources song;
    window_probe probe;
    stem_views *stems;
};

static const ciss_info *info_of(const ciss_decoder *decoder) {
    return &decoder->song.copy.file->header.info;
}

/* Gives a zeroed `decoder` all its parts from `pool`. */
static void reserve(ciss_decoder *decoder, arena *pool, const ciss_file *file,
                    const ciss_mix *mix) {
    const int stem_count = file->header.info.stem_count;
    ciss_copy_reserve(&decoder->song.copy, pool, file, mix);
    ciss_probe_reserve(&decoder->probe, pool, file);
    if (file->header.info.lossless) {
        ciss_lossless_reserve(&decoder->song.lossless, pool, &decoder->song.copy);
    } else {
        ciss_store_reserve(&decoder->song.main, pool, &decoder->song.copy);
    }
    RESERVE(pool, decoder->stems, stem_count);
    for (int s = 0; s < stem_count; s++) {
        stem_views counted;
        ciss_stem_reserve(decoder->stems != NULL ? &decoder->stems[s] : &counted, pool,
                          &decoder->song, s);
    }
}

size_t ciss_decoder_bytes(const ciss_file *file, const ciss_mix *mix) {
    if (file == NULL || mix == NULL || ciss_copy_check(file, mix).status != CISS_OK) {
        return 0;
    }
    ciss_decoder counted = {.allocated = NULL};
    arena pool = ciss_arena(NULL);
    ciss_arena_take(&pool, 1, sizeof counted);
    reserve(&counted, &pool, file, mix);
    const uint64_t bytes = ciss_arena_bytes(&pool);
    return bytes <= PTRDIFF_MAX ? (size_t)bytes : SIZE_MAX;
}

/* Builds a decoder at the start of `memory`, which is large enough. */
static ciss_decoder *lay_out(const ciss_file *file, const ciss_mix *mix, void *memory) {
    arena pool = ciss_arena(memory);
    ciss_decoder *decoder = ciss_arena_take(&pool, 1, sizeof *decoder);
    *decoder = (ciss_decoder){.allocated = NULL};
    reserve(decoder, &pool, file, mix);
    decoder->pool = pool;
    return decoder;
}

static fault prepare(ciss_decoder *decoder) {
    ciss_copy_init(&decoder->song.copy);
    TRY(ciss_match_copy(&decoder->song.copy, &decoder->probe));
    if (!info_of(decoder)->lossless) {
        ciss_store_init(&decoder->song.main);
    }
    for (int s = 0; s < info_of(decoder)->stem_count; s++) {
        ciss_stem_init(&decoder->stems[s]);
    }
    return success();
}

static fault create(const ciss_file *file, const ciss_mix *mix, void *memory, size_t memory_bytes,
                    ciss_decoder **created) {
    if (created == NULL) {
        return failure(CISS_BAD_ARGUMENT, "there is no place for the handle");
    }
    *created = NULL;
    if (file == NULL || mix == NULL || (mix->samples == NULL && mix->read == NULL)) {
        return failure(CISS_BAD_ARGUMENT, "the file or the mix is missing");
    }
    TRY(ciss_copy_check(file, mix));
    const size_t bytes = ciss_decoder_bytes(file, mix);
    if (bytes == SIZE_MAX || (memory != NULL && memory_bytes < bytes)) {
        return failure(CISS_NO_MEMORY, "the decoder does not fit in the memory");
    }
    void *allocated = memory == NULL ? malloc(bytes) : NULL;
    if (memory == NULL && allocated == NULL) {
        return out_of_memory();
    }
    ciss_decoder *decoder = lay_out(file, mix, memory != NULL ? memory : allocated);
    decoder->allocated = allocated;
    const fault outcome = prepare(decoder);
    if (outcome.status == CISS_OK) {
        *created = decoder;
    } else {
        ciss_decoder_destroy(decoder);
    }
    return outcome;
}

ciss_status ciss_decoder_create(const ciss_file *file, const ciss_mix *mix, void *memory,
                                size_t memory_bytes, ciss_decoder **decoder, const char **cause) {
    return report(create(file, mix, memory, memory_bytes, decoder), cause);
}

void ciss_decoder_destroy(ciss_decoder *decoder) {
    if (decoder != NULL) {
        ciss_arena_release(&decoder->pool);
        free(decoder->allocated);
    }
}

const ciss_match *ciss_decoder_match(const ciss_decoder *decoder) {
    return &decoder->song.copy.match;
}

/* Reads all stems piece by piece, so that they take each segment while it is in the store. */
static fault read_stems(ciss_decoder *decoder, stem_clock clock, int64_t start, int64_t count,
                        float *const *stems) {
    const ciss_info *info = info_of(decoder);
    const int64_t piece_samples = smaller(PIECE_SAMPLES, info->segment_samples / 2);
    for (int64_t done = 0; done < count; done += piece_samples) {
        for (int s = 0; s < info->stem_count; s++) {
            const sound_view *view = &decoder->stems[s].on_clock[clock];
            if (stems[s] != NULL) {
                TRY(ciss_view_read(view, start + done, smaller(piece_samples, count - done),
                                   stems[s] + done * view->channels));
            }
        }
    }
    return success();
}

static fault check_range(int64_t start, uint64_t count) {
    return within(start, MAX_POSITION) && count <= MAX_POSITION
               ? success()
               : failure(CISS_BAD_ARGUMENT, "the range lies beyond 2^52 samples");
}

static int has_stem(const ciss_decoder *decoder, int stem) {
    return decoder != NULL && stem >= 0 && stem < info_of(decoder)->stem_count;
}

static fault decode(ciss_decoder *decoder, stem_clock clock, int64_t start, size_t count,
                    float *const *stems) {
    if (decoder == NULL || stems == NULL) {
        return failure(CISS_BAD_ARGUMENT, "the decoder or the list of buffers is missing");
    }
    TRY(check_range(start, count));
    const fault outcome = read_stems(decoder, clock, start, (int64_t)count, stems);
    const ciss_info *info = info_of(decoder);
    for (int s = 0; s < info->stem_count && outcome.status != CISS_OK; s++) {
        if (stems[s] != NULL) {
            memset(stems[s], 0, count * (size_t)info->stems[s].channels * sizeof(float));
        }
    }
    return outcome;
}

ciss_status ciss_decode(ciss_decoder *decoder, int64_t start, size_t count, float *const *stems,
                        const char **cause) {
    return report(decode(decoder, TIMELINE_CLOCK, start, count, stems), cause);
}

ciss_status ciss_decode_in_mix(ciss_decoder *decoder, int64_t start, size_t count,
                               float *const *stems, const char **cause) {
    return report(decode(decoder, MIX_CLOCK, start, count, stems), cause);
}

ciss_status ciss_decode_stem(ciss_decoder *decoder, int stem, int64_t start, size_t count,
                             float *samples, const char **cause) {
    if (!has_stem(decoder, stem)) {
        return report(failure(CISS_BAD_ARGUMENT, "there is no such stem"), cause);
    }
    float *stems[CISS_MAX_STEMS] = {NULL};
    stems[stem] = samples;
    return report(decode(decoder, OWN_CLOCK, start, count, stems), cause);
}

static fault decode_exact(ciss_decoder *decoder, int stem, int64_t start, size_t count,
                          double *samples) {
    if (!has_stem(decoder, stem) || !info_of(decoder)->lossless || samples == NULL) {
        return failure(CISS_BAD_ARGUMENT, "there is no such lossless stem, or no buffer");
    }
    TRY(check_range(start, count));
    const ciss_track *track = &info_of(decoder)->stems[stem];
    const size_t bytes = count * (size_t)track->channels * sizeof *samples;
    const int64_t first = clamped(-start, 0, (int64_t)count);
    const int64_t end = clamped(track->length_samples - start, first, (int64_t)count);
    memset(samples, 0, bytes);
    const fault outcome =
        ciss_lossless_read(&decoder->song.lossless, stem, start + first, (size_t)(end - first),
                           NULL, samples + first * track->channels);
    if (outcome.status != CISS_OK) {
        memset(samples, 0, bytes);
    }
    return outcome;
}

ciss_status ciss_decode_exact(ciss_decoder *decoder, int stem, int64_t start, size_t count,
                              double *samples, const char **cause) {
    return report(decode_exact(decoder, stem, start, count, samples), cause);
}
