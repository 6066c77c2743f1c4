#include "decoder/stem_views.h"

#include <string.h>

#include "base/vectorise.h"

/* Returns the rate at which the file holds a stem. */
static int32_t coded_rate_hz(const ciss_info *info, int stem) {
    return info->lossless ? info->stems[stem].rate_hz : info->rate_hz;
}

void ciss_stem_reserve(stem_views *views, arena *pool, song_sources *song, int stem) {
    const ciss_info *info = &song->copy.file->header.info;
    const int32_t rates_hz[CLOCK_COUNT] = {info->rate_hz, info->stems[stem].rate_hz,
                                           song->copy.given.rate_hz};
    views->song = song;
    views->stem = stem;
    for (int clock = 0; clock < CLOCK_COUNT; clock++) {
        ciss_resampler_reserve(&views->resamplers[clock], pool, info->stems[stem].channels,
                               coded_rate_hz(info, stem), rates_hz[clock]);
    }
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
    const song_header *header = &views->song->copy.file->header;
    const int channels = header->stems[views->stem].channels;
    start += header->starts[views->stem];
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
        TRY(ciss_store_fetch(&views->song->main, number, &stems));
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

static fault fill_lossless(void *self, int64_t start, size_t count, float *samples) {
    const stem_views *views = self;
    return ciss_lossless_read(&views->song->lossless, views->stem, start, count, samples, NULL);
}

void ciss_stem_init(stem_views *views) {
    const mix_copy *copy = &views->song->copy;
    const song_header *header = &copy->file->header;
    const ciss_info *info = &header->info;
    const ciss_track *track = &info->stems[views->stem];
    const int32_t coded_hz = coded_rate_hz(info, views->stem);
    const sound_view coded = {info->lossless ? fill_lossless : fill_from_segments, views,
                              ciss_covered_samples(track->length_samples, track->rate_hz, coded_hz),
                              track->channels};
    /* Where the stem begins in the listener's mix, in its coded samples. */
    const double lead =
        (double)(header->delay_samples + header->starts[views->stem]) * coded_hz / info->rate_hz +
        (double)copy->match.delay_samples * coded_hz / info->mix.rate_hz;
    const double end_in_mix =
        ((double)coded.length_samples + lead) * copy->given.rate_hz / coded_hz;
    const int64_t lengths[CLOCK_COUNT] = {
        ciss_covered_samples(track->length_samples, track->rate_hz, info->rate_hz),
        track->length_samples, larger((int64_t)end_in_mix + 1, 0)};
    for (int clock = 0; clock < CLOCK_COUNT; clock++) {
        views->on_clock[clock] = ciss_resampler_view(
            &views->resamplers[clock], coded, clock == MIX_CLOCK ? -lead : 0, lengths[clock]);
    }
}
