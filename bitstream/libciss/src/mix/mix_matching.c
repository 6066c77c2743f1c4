#include "mix/mix_matching.h"

#include <math.h>
#include <stdlib.h>

#include "base/ieee754.h"
#include "base/integers.h"

#define SILENCE_PEAK 0x1p-12F
#define GAIN_TOLERANCE_DB 0.02
#define LOUD_RANGE_DB 25.0
#define MAX_LEVEL_SPAN_DB 1.0
#define MAX_CARRIER_NOISE 1e-4
#define CARRIER_SLACK_SECONDS 0.1

/* How far a score must be above chance: the best of all lags, and that of no lag. */
#define DEVIATIONS 6.5
#define DEVIATIONS_IN_PLACE 4.5

/* A window fails if it has so many places in the copy, and its score is a smaller share of them. */
#define LEAST_PLACES 48
#define LEAST_AGREEMENT 0.3

enum { DIGEST_STRETCHES = 4, DIGEST_STRETCH_SAMPLES = 1024 };

static fault another_song(void) {
    return failure(CISS_WRONG_MIX,
                   "it is another song or another edit, or starts more than 2 s early or late");
}

/* Sets `*holds` to whether the copy has the digest, with its present delay and gain undone. */
static fault check_digest(mix_copy *copy, int *holds) {
    const mix_signature *signature = &copy->file->signature;
    const int64_t count = smaller(DIGEST_STRETCH_SAMPLES, signature->length_samples);
    const int64_t last = signature->length_samples - count;
    uint32_t crc = 0;
    for (int i = 0; i < DIGEST_STRETCHES; i++) {
        TRY(ciss_copy_crc(copy, &copy->restored, last * i / (DIGEST_STRETCHES - 1), count, &crc));
    }
    for (int w = 0; w < signature->window_count; w++) {
        TRY(ciss_copy_crc(copy, &copy->restored, signature->windows[w].start,
                          SIGNATURE_BLOCK_SAMPLES, &crc));
    }
    *holds = crc == signature->digest;
    return success();
}

static fault match_silence(mix_copy *copy) {
    const sound_view *view = &copy->converted;
    const size_t values = (size_t)PIECE_SAMPLES * (size_t)view->channels;
    for (int64_t start = 0; start < view->length_samples; start += PIECE_SAMPLES) {
        TRY(ciss_view_read(view, start, PIECE_SAMPLES, copy->piece));
        if (!all_within(copy->piece, values, SILENCE_PEAK)) {
            return failure(CISS_WRONG_MIX, "it has sound, and the file's mix is silent");
        }
        if (!all_within(copy->piece, values, 0)) {
            copy->match.gain = 0;
        }
    }
    return success();
}

/* Finds the delay, and leaves the polarity in the gain. */
static fault find_delay(mix_copy *copy, window_probe *probe) {
    TRY(ciss_probe_score_lags(probe, copy));
    const int16_t *scores = probe->scores + probe->reach;
    int best = 0;
    for (int lag = -probe->reach; lag <= probe->reach; lag++) {
        if (abs(scores[lag]) > abs(scores[best])) {
            best = lag;
        }
    }
    copy->match.delay_samples = best;
    copy->match.gain = scores[best] >= 0 ? 1 : -1;
    return success();
}

/* Like check_digest, but tries left for right too, and keeps that if it helps. */
static fault check_either_way(mix_copy *copy, int *holds) {
    TRY(check_digest(copy, holds));
    if (!*holds && copy->restored.channels == 2) {
        copy->is_swapped = 1;
        TRY(check_digest(copy, holds));
        copy->is_swapped = *holds;
    }
    return success();
}

/* Fails unless the signs agree beyond chance, and in every window. Then sets the copy's noise. */
static fault judge_signs(mix_copy *copy, const window_fit *fits) {
    window_fit all = {0};
    int any_fails = 0;
    for (const window_fit *fit = fits; fit < fits + copy->file->signature.window_count; fit++) {
        all.places += fit->places;
        all.score += fit->score;
        all.clear_wrong += fit->clear_wrong;
        any_fails |= fit->places >= LEAST_PLACES && fit->score < LEAST_AGREEMENT * fit->places;
    }
    const double deviations = copy->match.delay_samples == 0 ? DEVIATIONS_IN_PLACE : DEVIATIONS;
    if (all.score < deviations * sqrt((double)larger(all.places, WINDOW_SIGNS))) {
        return another_song();
    }
    if (any_fails) {
        return failure(CISS_WRONG_MIX, "it matches only in part, and so is another edit");
    }
    copy->noise = pow(PI * all.clear_wrong / all.places, 2);
    return success();
}

/* Returns by how much the copy's gain differs between the loud windows that it has whole. */
static double level_span_db(const mix_signature *signature, const window_fit *fits) {
    double loudest_db = -HUGE_VAL;
    double least_db = HUGE_VAL;
    double most_db = -HUGE_VAL;
    for (int w = 0; w < signature->window_count; w++) {
        loudest_db = fmax(loudest_db, signature->windows[w].level_db);
    }
    for (int w = 0; w < signature->window_count; w++) {
        const double level_db = signature->windows[w].level_db;
        if (fits[w].lacking_samples == 0 && level_db >= loudest_db - LOUD_RANGE_DB) {
            least_db = fmin(least_db, level_db - 10 * log10(fits[w].power));
            most_db = fmax(most_db, level_db - 10 * log10(fits[w].power));
        }
    }
    return most_db - least_db;
}

static fault find_gain(mix_copy *copy, const window_fit *fits) {
    const mix_signature *signature = &copy->file->signature;
    int64_t least_lacking = INT64_MAX;
    for (int w = 0; w < signature->window_count; w++) {
        least_lacking = smaller(least_lacking, fits[w].lacking_samples);
    }
    double stored = 0;
    double found = 0;
    for (int w = 0; w < signature->window_count; w++) {
        if (fits[w].lacking_samples == least_lacking) {
            stored += pow(10, signature->windows[w].level_db / 10);
            found += fits[w].power;
        }
    }
    if (fabs(10 * log10(stored / found)) > GAIN_TOLERANCE_DB) {
        copy->match.gain *= sqrt(stored / found);
    }
    return level_span_db(signature, fits) <= MAX_LEVEL_SPAN_DB
               ? success()
               : failure(CISS_WRONG_MIX, "its levels are not the mix's, and so it is another edit");
}

/* Returns whether the copy is what the sound of the file itself decodes to. */
static int is_own_carrier(const mix_copy *copy) {
    const ciss_track *record = &copy->file->header.info.mix;
    const int64_t slack = (int64_t)(CARRIER_SLACK_SECONDS * record->rate_hz);
    return copy->file->data.is_in_lossy_sound && copy->noise <= MAX_CARRIER_NOISE &&
           within(copy->match.delay_samples, slack) &&
           within(copy->converted.length_samples - record->length_samples, slack);
}

/* Measures a copy that is lined up, but has other samples. */
static fault match_differing(mix_copy *copy, window_probe *probe) {
    window_fit fits[MAX_WINDOWS] = {{0}};
    for (int w = 0; w < copy->file->signature.window_count; w++) {
        TRY(ciss_probe_fit(probe, copy, w, &fits[w]));
    }
    TRY(judge_signs(copy, fits));
    TRY(find_gain(copy, fits));
    copy->is_carrier = is_own_carrier(copy);
    copy->match.differs = !copy->is_carrier;
    return copy->file->header.info.lossless ? not_the_very_mix() : success();
}

fault ciss_match_copy(mix_copy *copy, window_probe *probe) {
    const mix_signature *signature = &copy->file->signature;
    if (!signature->present) {
        return success();
    }
    if (signature->is_silent) {
        return match_silence(copy);
    }
    TRY(check_either_way(copy, &copy->has_digest));
    if (copy->has_digest) {
        return success();
    }
    if (signature->window_count == 0) {
        return another_song();
    }
    TRY(find_delay(copy, probe));
    TRY(check_either_way(copy, &copy->has_digest));
    return copy->has_digest ? success() : match_differing(copy, probe);
}
