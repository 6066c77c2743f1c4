#include "ntf/frame_mix.h"

#include "ntf/exact_functions.h"
#include "ntf/region_sums.h"

void ciss_frame_mix_reserve(frame_mix *mix, arena *pool, const segment_model *model) {
    RESERVE(pool, mix->predicted, model->mix_channels);
    RESERVE(pool, mix->unpredicted, model->mix_channels);
}

void ciss_frame_mix_analyse(frame_mix *mix, mdct *transform, const segment_model *model,
                            planar_sound sound) {
    for (int c = 0; c < model->mix_channels; c++) {
        float *samples = planar_channel(sound, c);
        ciss_mdct_fold(transform, samples, edge_reach(model, 0), 1);
        for (int frame = 0; frame < model->frame_count; frame++) {
            const int block = frame_tiling(model, frame)->block;
            const double gain =
                exact_pow2((double)model->gain_envelope[frame] / ENVELOPE_STEPS_PER_OCTAVE);
            ciss_mdct_fold(transform, samples + block, edge_reach(model, frame + 1), 1);
            ciss_mdct_dct4(transform, samples, samples, block, (float)(1 / gain));
            samples += block;
        }
    }
    mix->coefficients = sound;
}

/* Adds what a stem's prediction sends to channel `c` of the mix. */
KERNEL void add_send(frame_mix *mix, const segment_model *model, const source_model *stem, int c,
                     int frame) {
    const int channel = stem->first_axis + sending_channel(stem, c);
    double gains[REGIONS];
    for (int region = 0; region < REGIONS; region++) {
        gains[region] = (double)stem->send_gains[c][region] / UNIT_GAIN;
    }
    add_by_region(mix->predicted[c],
                  planar_channel(mix->prediction, channel) + model->frame_starts[frame], gains, 1,
                  frame_tiling(model, frame));
}

KERNEL void load(frame_mix *mix, const segment_model *model, int frame) {
    const int block = frame_tiling(model, frame)->block;
    for (int c = 0; c < model->mix_channels; c++) {
        const float *whole = planar_channel(mix->coefficients, c) + model->frame_starts[frame];
        const float *predicted = mix->predicted[c];
        float *unpredicted = mix->unpredicted[c];
        memset(mix->predicted[c], 0, (size_t)block * sizeof(float));
        for (int s = 0; s < model->stem_count && model->prediction.count > 0; s++) {
            if (sending_channel(&model->sources[s], c) >= 0) {
                add_send(mix, model, &model->sources[s], c, frame);
            }
        }
        INDEPENDENT
        for (int i = 0; i < block; i++) {
            unpredicted[i] = whole[i] - predicted[i];
        }
    }
}

DISPATCH(ciss_frame_mix_load, load, (frame_mix * mix, const segment_model *model, int frame),
         (mix, model, frame))
