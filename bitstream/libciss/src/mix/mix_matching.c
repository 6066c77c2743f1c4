#include "mix/mix_matching.h"

#include <math.h>
#include <stdlib.h>

#include "base/ieee754.h"
#include "base/integers.h"

#define SILENCE_PEAK 0x1p-12F
#define LEAST_DEVIATIONS 6.5 /* How far the best score must be above chance. */
#define GAIN_TOLERANCE_DB 0.02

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
    int best = -probe->reach;
    for (int lag = best; lag <= probe->reach; lag++) {
        if (abs(scores[lag]) > abs(scores[best])) {
            best = lag;
        }
    }
    const int signs = WINDOW_SIGNS * copy->file->signature.window_count;
    if (abs(scores[best]) < LEAST_DEVIATIONS * sqrt(signs)) {
        return another_song();
    }
    copy->match.delay_samples = best;
    copy->match.gain = scores[best] > 0 ? 1 : -1;
    return success();
}

/* Returns how many samples of a window lie outside the copy. */
static int64_t lacking_samples(const mix_copy *copy, const signature_window *window) {
    const int64_t first = window->start + copy->match.delay_samples;
    const int64_t length = copy->converted.length_samples;
    return window->samples -
           (clamped(first + window->samples, 0, length) - clamped(first, 0, length));
}

static fault find_gain(mix_copy *copy, window_probe *probe) {
    const mix_signature *signature = &copy->file->signature;
    int64_t least_lacking = INT64_MAX;
    for (int w = 0; w < signature->window_count; w++) {
        least_lacking = smaller(least_lacking, lacking_samples(copy, &signature->windows[w]));
    }
    double stored = 0;
    double found = 0;
    for (int w = 0; w < signature->window_count; w++) {
        const signature_window *window = &signature->windows[w];
        if (lacking_samples(copy, window) == least_lacking) {
            double power = 0;
            TRY(ciss_probe_power(probe, copy, window, copy->match.delay_samples, &power));
            stored += pow(10, window->level_db / 10);
            found += power;
        }
    }
    if (fabs(10 * log10(stored / found)) > GAIN_TOLERANCE_DB) {
        copy->match.gain *= sqrt(stored / found);
    }
    return success();
}

fault ciss_match_copy(mix_copy *copy, window_probe *probe) {
    const mix_signature *signature = &copy->file->signature;
    if (!signature->present) {
        return success();
    }
    if (signature->is_silent) {
        return match_silence(copy);
    }
    int is_identical = 0;
    TRY(check_digest(copy, &is_identical));
    if (is_identical) {
        return success();
    }
    if (signature->window_count == 0) {
        return another_song();
    }
    TRY(find_delay(copy, probe));
    TRY(check_digest(copy, &is_identical));
    copy->match.differs = !is_identical;
    return is_identical ? success() : find_gain(copy, probe);
}
