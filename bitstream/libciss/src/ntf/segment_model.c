#include "ntf/segment_model.h"

#include <string.h>

#include "ntf/default_tables.h"

enum {
    FIRST_BLOCK_LOG2 = 11,
    MAX_TRACK_SHIFT = 12,
    MAX_GAIN = 1 << 18,
    MAX_ENVELOPE = 1 << 17,
    MAX_ANGLE = 1 << 15,
    MAX_CONTOUR = 256,
    FLOOR_BIAS = 1024,
    SCALE_BIAS = 16384,
    MIN_STATE_BITS = 2
};

static int64_t most_levels(int64_t sources, int64_t axes, int64_t frames) {
    return smaller(MAX_COMPONENTS * (sources * frames + axes * MAX_TILES), MAX_LEVELS);
}

void ciss_model_reserve(segment_model *model, arena *pool, const ciss_file *file) {
    const song_header *header = &file->header;
    model->stem_count = header->info.stem_count;
    model->stem_axes = header->stem_channels;
    model->mix_channels = header->info.mix.channels;
    model->rate_hz = header->info.rate_hz;
    model->may_be_predicted = file->references.most > 0;
    const int64_t samples = ciss_segment_span(header, 0).samples;
    const int64_t frames = samples / MIN_BLOCK;
    const int64_t sources = model->stem_count + 1;
    const int64_t axes = model->stem_axes + model->mix_channels;
    const int64_t levels = most_levels(sources, axes, frames);
    RESERVE(pool, model->blocks_log2, frames);
    RESERVE(pool, model->frame_starts, frames);
    RESERVE(pool, model->gain_envelope, frames);
    RESERVE(pool, model->tilings, BLOCK_SIZES);
    RESERVE(pool, model->sources, sources);
    RESERVE(pool, model->levels, levels);
    RESERVE(pool, model->level_slopes, levels);
    RESERVE(pool, model->first_levels, MAX_COMPONENTS * (sources + axes));
    RESERVE(pool, model->low_bits.bytes,
            file->largest_segment_bytes + SPARE_BIT_BYTES + BIT_WINDOW_BYTES);
    ciss_queues_reserve(&model->queues, pool, larger(levels, model->stem_axes * samples));
    RESERVE(pool, model->maskers, model->stem_count);
    if (model->may_be_predicted) {
        RESERVE(pool, model->masker_levels,
                most_levels(model->stem_count, model->stem_count, frames));
        ciss_taps_reserve(&model->prediction, pool, model->stem_count, frames);
    }
}

void ciss_model_init(segment_model *model, const song_header *header) {
    for (int s = 0; s <= model->stem_count; s++) {
        model->sources[s].first_axis = header->first_channel[s];
        model->sources[s].channels =
            s < model->stem_count ? header->stems[s].channels : model->mix_channels;
    }
    for (int s = 0; s < model->stem_count; s++) {
        model->maskers[s].first_axis = s;
        model->maskers[s].channels = 1;
    }
}

static void read_smooth_track(range_decoder *stream, int32_t *track, int length, int32_t rest,
                              int32_t limit) {
    int shift = 0;
    if (ciss_read_field(stream, 1)) {
        shift = ciss_read_field(stream, 4);
        ciss_read_numbers(stream, track, (size_t)length);
    } else {
        memset(track, 0, (size_t)length * sizeof *track);
    }
    int64_t value = rest;
    for (int i = 0; i < length; i++) {
        value += track[i] * (INT64_C(1) << shift);
        if (shift > MAX_TRACK_SHIFT || !within(value, limit)) {
            range_reject(stream, "a gain, an angle or a contour is out of range");
            value = 0;
        }
        track[i] = (int32_t)value;
    }
}

static fault read_frames(segment_model *model, range_decoder *stream, int bands_per_octave,
                         int bins_per_tile) {
    const segment_span span = model->span;
    int32_t count = 0;
    ciss_read_numbers(stream, &count, 1);
    TRY(range_check(stream));
    if (count < 1 || count > span.samples / MIN_BLOCK) {
        return invalid("the number of frames is out of range");
    }
    ciss_read_numbers(stream, model->blocks_log2, (size_t)count);
    int32_t block_log2 = FIRST_BLOCK_LOG2;
    int longest_log2 = MIN_BLOCK_LOG2;
    int samples = 0;
    for (int frame = 0; frame < count; frame++) {
        block_log2 += model->blocks_log2[frame];
        if (block_log2 < MIN_BLOCK_LOG2 || block_log2 > MAX_BLOCK_LOG2) {
            return invalid("the size of a block is out of range");
        }
        model->blocks_log2[frame] = block_log2;
        longest_log2 = (int)larger(longest_log2, block_log2);
        model->frame_starts[frame] = samples;
        samples += 1 << block_log2;
    }
    if (samples != span.samples) {
        return invalid("the blocks do not fill their segment");
    }
    if ((!span.is_first && 1 << model->blocks_log2[0] < 2 * OVERLAP_SAMPLES) ||
        (!span.is_last && 1 << block_log2 < 2 * OVERLAP_SAMPLES)) {
        return invalid("a block beside another segment is too short");
    }
    for (int size = MIN_BLOCK_LOG2; size <= longest_log2; size++) {
        ciss_tiling_init(&model->tilings[size - MIN_BLOCK_LOG2], size, bands_per_octave,
                         bins_per_tile);
    }
    model->frame_count = count;
    model->bands = &model->tilings[longest_log2 - MIN_BLOCK_LOG2];
    return success();
}

static void read_gains(segment_model *model, range_decoder *stream) {
    for (int s = 0; s < model->stem_count; s++) {
        source_model *stem = &model->sources[s];
        for (int c = 0; c < model->mix_channels && sending_channel(stem, c) >= 0; c++) {
            read_smooth_track(stream, stem->send_gains[c], REGIONS, UNIT_GAIN, MAX_GAIN);
        }
    }
    read_smooth_track(stream, model->gain_envelope, model->frame_count, 0, MAX_ENVELOPE);
}

static void read_source(source_model *source, range_decoder *stream) {
    source->is_silent = !ciss_read_field(stream, 1);
    if (source->is_silent) {
        source->floor_level = 0;
        source->component_count = 0;
        memset(source->angles, 0, sizeof source->angles);
        return;
    }
    source->floor_level = ciss_read_field(stream, 11) - FLOOR_BIAS;
    source->component_count = ciss_read_field(stream, 6);
    for (int pair = 0; pair < source->channels * (source->channels - 1) / 2; pair++) {
        read_smooth_track(stream, source->angles[pair], REGIONS, 0, MAX_ANGLE);
    }
}

static fault read_sources(segment_model *model, range_decoder *stream, source_model *sources,
                          int count, int16_t *levels) {
    for (int s = 0; s < count; s++) {
        read_source(&sources[s], stream);
    }
    TRY(range_check(stream));
    return ciss_levels_read(model, stream, sources, count, levels);
}

static fault read_quantiser(segment_model *model, range_decoder *stream) {
    model->state_bits = ciss_read_field(stream, 4);
    model->sweeps = ciss_read_field(stream, 3);
    model->noise = ciss_read_field(stream, 4);
    model->local_exponent = ciss_read_field(stream, 4);
    model->loudness_exponent = ciss_read_field(stream, 4);
    model->spread = ciss_read_field(stream, 6);
    if (model->state_bits < MIN_STATE_BITS || model->state_bits > MAX_STATE_BITS) {
        range_reject(stream, "the size of the trellis is out of range");
    }
    for (int s = 0; s < model->stem_count; s++) {
        read_smooth_track(stream, model->sources[s].contour, REGIONS, 0, MAX_CONTOUR);
    }
    for (int s = 0; s < model->stem_count; s++) {
        model->sources[s].scale = ciss_read_field(stream, 15) - SCALE_BIAS;
    }
    return range_check(stream);
}

fault ciss_model_read(segment_model *model, range_decoder *stream, segment_span span,
                      int references) {
    model->span = span;
    const int bands_per_octave = 1 << ciss_read_field(stream, 3);
    const int bins_per_tile = 1 << ciss_read_field(stream, 3);
    model->spectrum_step = ciss_read_field(stream, 5);
    model->activation_step = ciss_read_field(stream, 5);
    TRY(read_frames(model, stream, bands_per_octave, bins_per_tile));
    read_gains(model, stream);
    TRY(read_sources(model, stream, model->sources, model->stem_count + 1, model->levels));
    TRY(read_quantiser(model, stream));
    model->prediction.count = 0;
    model->has_maskers = references > 0;
    if (references > 0) {
        TRY(ciss_taps_read(&model->prediction, stream, &model->queues, model->stem_count,
                           model->frame_count, references));
        TRY(read_sources(model, stream, model->maskers, model->stem_count, model->masker_levels));
    }
    TRY(ciss_queues_read(&model->queues, stream, ciss_residual_tables, RESIDUAL_CONTEXTS,
                         (int64_t)model->stem_axes * span.samples));
    ciss_read_bits(stream, &model->low_bits);
    return range_check(stream);
}
