#include "decoder/stem_views.h"

#include <string.h>

#include "base/vectorise.h"

void ciss_stem_reserve(stem_views *views, arena *pool, segment_store *store, int stem) {
    const ciss_info *info = &store->copy->file->header.info;
    const ciss_track *track = &info->stems[stem];
    views->store = store;
    views->stem = stem;
    ciss_resampler_reserve(&views->to_own, pool, track->channels, info->rate_hz, track->rate_hz);
    ciss_resampler_reserve(&views->to_mix, pool, track->channels, info->rate_hz,
                           store->copy->given.rate_hz);
}

KERNEL void add_interleaved(float *restrict samples, ptrdiff_t channels,
                            const float *restrict planar, ptrdiff_t stride, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++) {
        for (ptrdiff_t c = 0; c < channels; c++) {
            samples[i * channels + c] += planar[c * stride + i];
        }
    }
}

/* Adds up the segments that reach into the range. */
static fault fill_from_segments(void *self, int64_t start, size_t count, float *samples) {
    const stem_views *views = self;
    const song_header *header = &views->store->copy->file->header;
    const int channels = header->stems[views->stem].channels;
    const int64_t end = start + (int64_t)count;
    const int64_t length = header->info.segment_samples;
    const int first = (int)(larger(start - OVERLAP_SAMPLES, 0) / length);
    const int last = (int)smaller((end - 1 + OVERLAP_SAMPLES) / length, header->segment_count - 1);
    memset(samples, 0, count * (size_t)channels * sizeof *samples);
    for (int number = first; number <= last; number++) {
        const segment_span span = ciss_segment_span(header, number);
        const int64_t from = larger(start, span.start - OVERLAP_SAMPLES);
        const int64_t to = smaller(end, span.start + span.samples + OVERLAP_SAMPLES);
        planar_sound stems;
        TRY(ciss_store_fetch(views->store, number, &stems));
        const float *planar =
            planar_channel(stems, header->first_channel[views->stem]) + (from - span.start);
        float *sums = samples + (from - start) * channels;
        /* A constant lets the usual case vectorise. */
        if (channels == 2) {
            add_interleaved(sums, 2, planar, stems.stride, (ptrdiff_t)(to - from));
        } else {
            add_interleaved(sums, channels, planar, stems.stride, (ptrdiff_t)(to - from));
        }
    }
    return success();
}

void ciss_stem_init(stem_views *views) {
    const mix_copy *copy = views->store->copy;
    const song_header *header = &copy->file->header;
    const ciss_info *info = &header->info;
    const ciss_track *track = &info->stems[views->stem];
    const sound_view timeline = {
        fill_from_segments, views,
        ciss_covered_samples(track->length_samples, track->rate_hz, info->rate_hz),
        track->channels};
    const double mix_delay = (double)header->delay_samples +
                             (double)copy->match.delay_samples * info->rate_hz / info->mix.rate_hz;
    const double end_in_mix =
        ((double)timeline.length_samples + mix_delay) * copy->given.rate_hz / info->rate_hz;
    views->on_clock[TIMELINE_CLOCK] = timeline;
    views->on_clock[OWN_CLOCK] =
        ciss_resampler_view(&views->to_own, timeline, 0, track->length_samples);
    views->on_clock[MIX_CLOCK] = ciss_resampler_view(&views->to_mix, timeline, -mix_delay,
                                                     larger((int64_t)end_in_mix + 1, 0));
}
