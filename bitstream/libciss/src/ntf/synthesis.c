#include "ntf/synthesis.h"

#include <math.h>

#include "ntf/region_sums.h"

/* The variance that an uncertain axis keeps once its residual is known, in squared steps. */
#define CODED_VARIANCE 0x1p-12

/* Brings a hash to a deviation of one sixteenth: sqrt(3) / 2^31 / 16. */
#define NOISE_UNIT (1.7320508075688772 * 0x1p-35)

void ciss_synthesis_reserve(frame_synthesis *synthesis, arena *pool, const segment_model *model) {
    RESERVE(pool, synthesis->gains, (int64_t)model->stem_axes * model->mix_channels);
    RESERVE(pool, synthesis->doubts, model->stem_axes);
    RESERVE(pool, synthesis->by_tile, MAX_TILES);
    RESERVE(pool, synthesis->by_bin, MAX_BLOCK);
}

KERNEL int32_t noise_hash(uint32_t position, uint32_t axis) {
    uint32_t hash = (position + axis * 0x9E3779B9U) * 0x85EBCA6BU;
    hash = (hash ^ (hash >> 15)) * 0xC2B2AE35U;
    hash = (hash ^ (hash >> 13)) * 0x85EBCA6BU;
    int32_t as_signed = 0;
    memcpy(&as_signed, &hash, sizeof hash);
    return as_signed;
}

/* Step 1, for one eigenchannel. */
KERNEL void fill_noise(frame_synthesis *synthesis, frame_reader *frame, int s, uint32_t position) {
    const tiling *tiles = frame->tiles;
    const double *marginals = frame->klt.marginals[s];
    const double *eigenvalues = frame->klt.eigenvalues[s];
    const double *variances = frame->variances.of_axis[s];
    const double *steps = frame->steps.of_axis[s];
    const double level = frame->model.noise * NOISE_UNIT;
    const int count = tiles->count;
    INDEPENDENT
    for (int t = 0; t < count; t++) {
        const double eigenvalue = eigenvalues[t] > 0 ? eigenvalues[t] : 0;
        const double variance = variances[t];
        const double step = steps[t];
        const double power = marginals[t] > UNCERTAIN_VARIANCE ? eigenvalue : variance;
        const double divisor = marginals[t] > UNCERTAIN_VARIANCE ? 1 + eigenvalue : step;
        synthesis->by_tile[t] = (float)(level * sqrt(power) / divisor);
    }
    ciss_tiles_to_bins(tiles, synthesis->by_tile, synthesis->by_bin);
    float *residuals = frame->residuals[s];
    const int block = tiles->block;
    INDEPENDENT
    for (int i = 0; i < block; i++) {
        const float noise =
            synthesis->by_bin[i] * (float)noise_hash(position + (uint32_t)i, (uint32_t)s);
        residuals[i] = residuals[i] == 0 ? noise : residuals[i];
    }
}

KERNEL void scale_by_steps(frame_synthesis *synthesis, frame_reader *frame,
                           const source_model *stem) {
    const tiling *tiles = frame->tiles;
    const double *steps = frame->steps.of_axis[stem->first_axis];
    const int block = tiles->block;
    for (int t = 0; t < tiles->count; t++) {
        synthesis->by_tile[t] = (float)steps[t];
    }
    ciss_tiles_to_bins(tiles, synthesis->by_tile, synthesis->by_bin);
    for (int a = 0; a < stem->channels; a++) {
        float *values = frame->residuals[stem->first_axis + a];
        INDEPENDENT
        for (int i = 0; i < block; i++) {
            values[i] *= synthesis->by_bin[i];
        }
    }
}

/* Keeps the gains of axis `s` only where it is uncertain, and finds its u. */
KERNEL void split_by_certainty(frame_synthesis *synthesis, const frame_reader *frame, int s) {
    const double *marginals = frame->klt.marginals[s];
    const double *variances = frame->variances.of_axis[s];
    const double *steps = frame->steps.of_axis[s];
    const int channels = frame->model.mix_channels;
    const int count = frame->tiles->count;
    double *doubts = synthesis->doubts[s];
    INDEPENDENT
    for (int t = 0; t < count; t++) {
        const double coded = CODED_VARIANCE * steps[t] * steps[t];
        const double variance = variances[t];
        doubts[t] = marginals[t] > UNCERTAIN_VARIANCE ? coded : variance;
        synthesis->by_tile[t] = (float)(marginals[t] > UNCERTAIN_VARIANCE ? 1.0 : 0.0);
    }
    for (int c = 0; c < channels; c++) {
        float *gains = synthesis->gains[s * channels + c];
        INDEPENDENT
        for (int t = 0; t < count; t++) {
            gains[t] *= synthesis->by_tile[t];
        }
    }
}

/* Adds the gains times the mix to the axes. */
KERNEL void add_filtered_mix(frame_synthesis *synthesis, frame_reader *frame, bin_row *mix) {
    const int channels = frame->model.mix_channels;
    const int block = frame->tiles->block;
    for (int s = 0; s < frame->model.stem_axes; s++) {
        float *values = frame->residuals[s];
        for (int c = 0; c < channels; c++) {
            const float *channel = mix[c];
            ciss_tiles_to_bins(frame->tiles, synthesis->gains[s * channels + c], synthesis->by_bin);
            INDEPENDENT
            for (int i = 0; i < block; i++) {
                values[i] += synthesis->by_bin[i] * channel[i];
            }
        }
    }
}

/* Steps 1 to 3: the posterior's mean, and the coded difference from it. */
KERNEL void dequantise(frame_synthesis *synthesis, frame_reader *frame, bin_row *mix,
                       int64_t position) {
    const segment_model *model = &frame->model;
    ciss_posterior_gains(&frame->factors, frame->tiles, synthesis->gains);
    for (int s = 0; s < model->stem_axes; s++) {
        split_by_certainty(synthesis, frame, s);
        if (model->noise > 0) {
            fill_noise(synthesis, frame, s, (uint32_t)position);
        }
    }
    ciss_klt_to_axes(&frame->klt, frame->tiles, frame->residuals);
    for (int s = 0; s < model->stem_count; s++) {
        scale_by_steps(synthesis, frame, &model->sources[s]);
    }
    add_filtered_mix(synthesis, frame, mix);
}

/* Step 4: what the axes so far leave of the mix goes to those that are least known. */
KERNEL void share_out_rest(frame_synthesis *synthesis, frame_reader *frame, bin_row *mix) {
    const segment_model *model = &frame->model;
    for (int s = 0; s < model->stem_axes; s++) {
        for (int c = 0; c < model->mix_channels; c++) {
            add_by_region(mix[c], frame->residuals[s], frame->mixing[s].to_mix[c], -1,
                          frame->tiles);
        }
    }
    ciss_posterior_factor(&frame->factors, frame->tiles, frame->mixing, synthesis->doubts,
                          frame->variances.of_axis + model->stem_axes);
    ciss_posterior_gains(&frame->factors, frame->tiles, synthesis->gains);
    add_filtered_mix(synthesis, frame, mix);
}

KERNEL void synthesise_axes(frame_synthesis *synthesis, frame_reader *frame, bin_row *mix,
                            int64_t position) {
    dequantise(synthesis, frame, mix, position);
    share_out_rest(synthesis, frame, mix);
}

DISPATCH(ciss_synthesise_axes, synthesise_axes,
         (frame_synthesis * synthesis, frame_reader *frame, bin_row *mix, int64_t position),
         (synthesis, frame, mix, position))

KERNEL void synthesise_channel(const frame_reader *frame, int stem, int channel,
                               float *coefficients) {
    const source_model *source = &frame->model.sources[stem];
    for (int s = source->first_axis; s < source->first_axis + source->channels; s++) {
        add_by_region(coefficients, frame->residuals[s], frame->mixing[s].rotation[channel], 1,
                      frame->tiles);
    }
}

DISPATCH(ciss_synthesise_channel, synthesise_channel,
         (const frame_reader *frame, int stem, int channel, float *coefficients),
         (frame, stem, channel, coefficients))
