#include "mix/copy_traits.h"

#include <math.h>

#define HISS_SHARE 1e-4 /* Of the loudest window. */
#define LEAST_HISS 1e-8
#define KEPT_BAND 0.45 /* Of the copy's rate. */

fault ciss_copy_is_plain(mix_copy *copy, segment_span span, uint32_t stored_checksum,
                         int *is_plain) {
    *is_plain = copy->is_carrier;
    if (!copy->is_carrier && copy->noise == 0 && fabs(copy->match.gain) == 1) {
        uint32_t checksum = 0;
        TRY(ciss_copy_checksum(copy, span, &checksum));
        copy->match.differs |= checksum != stored_checksum;
        *is_plain = checksum == stored_checksum;
    }
    return success();
}

/* Returns where a sample of the converted copy lies on the timeline. */
static int64_t on_timeline(const mix_copy *copy, int64_t sample) {
    const song_header *header = &copy->file->header;
    return ciss_covered_samples(sample - copy->match.delay_samples, header->info.mix.rate_hz,
                                header->info.rate_hz) -
           header->delay_samples;
}

copy_traits ciss_copy_traits(const mix_copy *copy) {
    const mix_signature *signature = &copy->file->signature;
    const ciss_track *record = &copy->file->header.info.mix;
    const int64_t delay = copy->match.delay_samples;
    const int64_t length = copy->converted.length_samples;
    const int64_t shortfall = record->length_samples + delay - length;
    const int is_cut_off = (double)(shortfall - larger(delay, 0)) > REACH_SECONDS * record->rate_hz;
    copy_traits traits = {
        .noise = copy->noise,
        .hiss = LEAST_HISS,
        .top_hz = KEPT_BAND * copy->given.rate_hz,
        .is_in_doubt = is_cut_off || copy->has_digest,
        .covered_start = on_timeline(copy, 0),
        .covered_end = is_cut_off ? INT64_MAX : on_timeline(copy, length),
    };
    for (int w = 0; w < signature->window_count; w++) {
        traits.hiss = fmax(traits.hiss, HISS_SHARE * pow(10, signature->windows[w].level_db / 10));
    }
    return traits;
}
