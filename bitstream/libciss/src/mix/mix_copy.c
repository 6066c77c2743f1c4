#include "mix/mix_copy.h"

#include "base/ieee754.h"
#include "base/integers.h"

#define MAX_MIX_SAMPLE 0x1p32F
#define MAX_COPY_SAMPLES (INT64_C(1) << 40)

fault ciss_copy_check(const ciss_file *file, const ciss_mix *given) {
    const ciss_info *info = &file->header.info;
    if (given->channels < 1 || given->channels > CISS_MAX_CHANNELS ||
        given->rate_hz < MIN_RATE_HZ || given->rate_hz > MAX_RATE_HZ || given->length_samples < 1 ||
        given->length_samples > MAX_COPY_SAMPLES) {
        return failure(CISS_WRONG_MIX, "its channels, rate or length are beyond the limits");
    }
    if (larger(given->rate_hz, larger(info->rate_hz, info->mix.rate_hz)) >
        MAX_RATE_RATIO * smaller(given->rate_hz, smaller(info->rate_hz, info->mix.rate_hz))) {
        return failure(CISS_WRONG_MIX, "its rate is more than 48 times from the song's");
    }
    if (ciss_covered_samples(info->length_samples, info->rate_hz, given->rate_hz) >
        given->length_samples + (int64_t)MAX_OUTLAST_SECONDS * given->rate_hz) {
        return failure(CISS_WRONG_MIX, "the stems outlast it by more than 10 minutes");
    }
    return success();
}

void ciss_copy_reserve(mix_copy *copy, arena *pool, const ciss_file *file, const ciss_mix *given) {
    const ciss_info *info = &file->header.info;
    const ciss_track *record = &info->mix;
    copy->file = file;
    copy->given = *given;
    ciss_resampler_reserve(&copy->to_record, pool, record->channels, given->rate_hz,
                           record->rate_hz);
    ciss_resampler_reserve(&copy->to_timeline, pool, record->channels, record->rate_hz,
                           info->rate_hz);
    RESERVE(pool, copy->given_piece, (int64_t)PIECE_SAMPLES * given->channels);
    RESERVE(pool, copy->piece, (int64_t)PIECE_SAMPLES * record->channels);
}

static fault read_given(const ciss_mix *given, int64_t start, size_t count, float *samples) {
    const size_t values = count * (size_t)given->channels;
    if (given->samples != NULL) {
        memcpy(samples, given->samples + start * given->channels, values * sizeof *samples);
    } else if (given->read(given->context, start, count, samples) != 0) {
        return failure(CISS_READ_FAILED, "reading the mix failed");
    }
    if (!all_within(samples, values, MAX_MIX_SAMPLE)) {
        return failure(CISS_WRONG_MIX, "it holds NaN, infinity or a sample beyond 2^32");
    }
    return success();
}

/* Gives one instant of sound another number of channels. */
static void remap_channels(const float *from, int from_channels, float *to, int to_channels) {
    if (to_channels == 1) {
        float sum = 0;
        for (int c = 0; c < from_channels; c++) {
            sum += from[c];
        }
        *to = sum / (float)from_channels;
        return;
    }
    for (int c = 0; c < to_channels; c++) {
        const int source = from_channels == 1 ? 0 : c;
        to[c] = source < from_channels ? from[source] : 0;
    }
}

static fault fill_remapped(void *self, int64_t start, size_t count, float *samples) {
    mix_copy *copy = self;
    const int channels = copy->converted.channels;
    if (copy->given.channels == channels) {
        return read_given(&copy->given, start, count, samples);
    }
    for (int64_t end = start + (int64_t)count; start < end; start += PIECE_SAMPLES) {
        const int64_t piece = smaller(PIECE_SAMPLES, end - start);
        TRY(read_given(&copy->given, start, (size_t)piece, copy->given_piece));
        for (int64_t i = 0; i < piece; i++, samples += channels) {
            remap_channels(copy->given_piece + i * copy->given.channels, copy->given.channels,
                           samples, channels);
        }
    }
    return success();
}

static fault fill_restored(void *self, int64_t start, size_t count, float *samples) {
    const mix_copy *copy = self;
    const float gain = (float)copy->match.gain;
    TRY(ciss_view_read(&copy->converted, start + copy->match.delay_samples, (int64_t)count,
                       samples));
    for (size_t i = 0; i < count * (size_t)copy->restored.channels; i++) {
        samples[i] *= gain;
    }
    for (size_t i = 0; i < count && copy->is_swapped; i++) {
        const float left = samples[2 * i + 1];
        samples[2 * i + 1] = samples[2 * i];
        samples[2 * i] = left;
    }
    return success();
}

void ciss_copy_init(mix_copy *copy) {
    const ciss_info *info = &copy->file->header.info;
    const ciss_track *record = &info->mix;
    const int64_t length = copy->given.length_samples;
    const sound_view remapped = {fill_remapped, copy, length, record->channels};
    const sound_view restored = {fill_restored, copy, record->length_samples, record->channels};
    const ciss_match as_given = {.gain = 1};
    copy->match = as_given;
    copy->converted =
        ciss_resampler_view(&copy->to_record, remapped, 0,
                            ciss_covered_samples(length, copy->given.rate_hz, record->rate_hz));
    copy->restored = restored;
    copy->at_timeline = ciss_resampler_view(
        &copy->to_timeline, restored, 0,
        ciss_covered_samples(record->length_samples, record->rate_hz, info->rate_hz));
}

fault ciss_copy_crc(mix_copy *copy, const sound_view *view, int64_t start, int64_t count,
                    uint32_t *crc) {
    for (int64_t done = 0; done < count; done += PIECE_SAMPLES) {
        const int64_t piece = smaller(PIECE_SAMPLES, count - done);
        TRY(ciss_view_read(view, start + done, piece, copy->piece));
        *crc =
            ciss_crc_floats(&copy->file->crc, *crc, copy->piece, (size_t)(piece * view->channels));
    }
    return success();
}

mix_stretch ciss_checked_stretch(const song_header *header, segment_span span) {
    const int64_t end = smaller(span.start + span.samples, header->timeline_samples);
    const int32_t mix_hz = header->info.mix.rate_hz;
    const mix_stretch stretch = {
        floor_quotient((span.start + header->delay_samples) * mix_hz, header->info.rate_hz),
        floor_quotient((end + header->delay_samples) * mix_hz, header->info.rate_hz)};
    return stretch;
}

fault ciss_copy_checksum(mix_copy *copy, segment_span span, uint32_t *checksum) {
    const mix_stretch stretch = ciss_checked_stretch(&copy->file->header, span);
    const int64_t first = clamped(stretch.start, 0, copy->restored.length_samples);
    const int64_t end = clamped(stretch.end, 0, copy->restored.length_samples);
    uint32_t crc = 0;
    TRY(ciss_copy_crc(copy, &copy->restored, first, end - first, &crc));
    *checksum = crc & UINT16_MAX;
    return success();
}

fault ciss_copy_read_segment(mix_copy *copy, segment_span span, planar_sound sound) {
    const int64_t origin = span.start + copy->file->header.delay_samples;
    const int channels = copy->at_timeline.channels;
    const int end = span.samples + OVERLAP_SAMPLES;
    for (int at = -OVERLAP_SAMPLES; at < end; at += PIECE_SAMPLES) {
        const int64_t piece = smaller(PIECE_SAMPLES, end - at);
        TRY(ciss_view_read(&copy->at_timeline, origin + at, piece, copy->piece));
        for (int c = 0; c < channels; c++) {
            float *samples = planar_channel(sound, c) + at;
            for (int64_t i = 0; i < piece; i++) {
                samples[i] = copy->piece[i * channels + c];
            }
        }
    }
    return success();
}
