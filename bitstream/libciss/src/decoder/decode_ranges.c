/* ciss_decode and its kin. */
#include <string.h>

#include "decoder/decoder_state.h"

/* Far beyond any song, and far enough below 2^63 for all arithmetic on positions. */
#define MAX_POSITION (INT64_C(1) << 52)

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
