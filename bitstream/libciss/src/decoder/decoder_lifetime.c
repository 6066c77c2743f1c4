/* Sizing, making and ending a decoder. Matching the mix is over before decoding begins, so the two
 * take turns in the same memory. */
#include <stdlib.h>

#include "decoder/decoder_state.h"
#include "mix/mix_matching.h"

static void reserve_decoding(ciss_decoder *decoder, uint64_t spare_bytes) {
    song_sources *song = &decoder->song;
    const ciss_info *info = info_of(decoder);
    RESERVE(&decoder->pool, decoder->stems, info->stem_count);
    for (int s = 0; s < info->stem_count; s++) {
        stem_views counted;
        ciss_stem_reserve(decoder->stems != NULL ? &decoder->stems[s] : &counted, &decoder->pool,
                          song, s);
    }
    if (info->lossless) {
        ciss_lossless_reserve(&song->lossless, &decoder->pool, &song->copy);
    } else {
        ciss_store_reserve(&song->main, &decoder->pool, &song->copy, spare_bytes);
    }
}

size_t ciss_decoder_bytes(const ciss_file *file, const ciss_mix *mix) {
    if (file == NULL || mix == NULL || ciss_copy_check(file, mix).status != CISS_OK) {
        return 0;
    }
    ciss_decoder counted = {.pool = ciss_arena(NULL)};
    ciss_arena_take(&counted.pool, 1, sizeof counted);
    ciss_copy_reserve(&counted.song.copy, &counted.pool, file, mix);
    arena matching = counted.pool;
    window_probe probe;
    ciss_probe_reserve(&probe, &matching, file);
    reserve_decoding(&counted, 0);
    const uint64_t bytes =
        ciss_arena_bytes(matching.used_bytes > counted.pool.used_bytes ? &matching : &counted.pool);
    return bytes <= PTRDIFF_MAX ? (size_t)bytes : SIZE_MAX;
}

static fault match_mix(ciss_decoder *decoder) {
    arena matching = decoder->pool;
    window_probe probe;
    ciss_probe_reserve(&probe, &matching, decoder->song.copy.file);
    const fault outcome = ciss_match_copy(&decoder->song.copy, &probe);
    ciss_arena_release(&matching, decoder->pool.used_bytes);
    return outcome;
}

static fault prepare(ciss_decoder *decoder, const ciss_file *file, const ciss_mix *mix,
                     uint64_t spare_bytes) {
    ciss_copy_reserve(&decoder->song.copy, &decoder->pool, file, mix);
    ciss_copy_init(&decoder->song.copy);
    TRY(match_mix(decoder));
    reserve_decoding(decoder, spare_bytes);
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
    arena pool = ciss_arena(memory != NULL ? memory : allocated);
    ciss_decoder *decoder = ciss_arena_take(&pool, 1, sizeof *decoder);
    *decoder = (ciss_decoder){.pool = pool, .allocated = allocated};
    const fault outcome = prepare(decoder, file, mix, memory != NULL ? memory_bytes - bytes : 0);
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
        ciss_arena_release(&decoder->pool, 0);
        free(decoder->allocated);
    }
}

const ciss_match *ciss_decoder_match(const ciss_decoder *decoder) {
    return &decoder->song.copy.match;
}
