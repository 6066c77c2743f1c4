#include "repeats/repeat_prediction.h"

#include <math.h>

#include "base/ieee754.h"
#include "base/vectorise.h"
#include "ntf/region_sums.h"

enum { KERNEL_LENGTH = 8, KERNEL_LEAD = 3, MAX_REACH = MAX_BLOCK / 2 };

/* One channel of a reference, through a lag. */
typedef struct {
    const float *samples;
    int64_t length;
    int64_t offset; /* From a sample of the predicted segment to the kernel's first tap. */
    int is_whole;
    float kernel[KERNEL_LENGTH];
} lagged_signal;

void ciss_repeats_reserve(repeat_predictor *predictor, arena *pool) {
    RESERVE(pool, predictor->lagged, MAX_REACH + MAX_BLOCK + MAX_REACH);
    RESERVE(pool, predictor->padded, MAX_REACH + MAX_BLOCK + KERNEL_LENGTH);
}

/* Returns all but the samples of the signal that `lag` makes of a reference. */
static lagged_signal signal_of(prediction_lag lag, const reference_sound *reference) {
    const int64_t whole = floor_quotient(lag.shift, SHIFT_STEPS_PER_SAMPLE);
    const int64_t steps = lag.shift - whole * SHIFT_STEPS_PER_SAMPLE;
    lagged_signal signal = {.length = reference->samples + 2 * OVERLAP_SAMPLES,
                            .offset = OVERLAP_SAMPLES + whole - KERNEL_LEAD,
                            .is_whole = steps == 0};
    double taps[KERNEL_LENGTH];
    double sum = 0;
    for (int k = 0; k < KERNEL_LENGTH && !signal.is_whole; k++) {
        const double angle = PI * (k - KERNEL_LEAD - (double)steps / SHIFT_STEPS_PER_SAMPLE);
        const double window = cos(angle / (KERNEL_LENGTH + 1));
        taps[k] = sin(angle) / angle * window * window;
        sum += taps[k];
    }
    for (int k = 0; k < KERNEL_LENGTH && !signal.is_whole; k++) {
        signal.kernel[k] = (float)(taps[k] / sum);
    }
    return signal;
}

/* Sets `output` to `count` samples of the signal, from `start` on. */
KERNEL void read_lagged(repeat_predictor *predictor, const lagged_signal *signal, int start,
                        int count, float *restrict output) {
    const int64_t origin = start + signal->offset;
    const int64_t needed = count + KERNEL_LENGTH - 1;
    const int64_t first = clamped(-origin, 0, needed);
    const int64_t end = clamped(signal->length - origin, first, needed);
    if (end - first < needed) {
        memset(predictor->padded, 0, (size_t)needed * sizeof(float));
        for (int64_t i = first; i < end; i++) {
            predictor->padded[i] = signal->samples[origin + i];
        }
    }
    const float *input = end - first < needed ? predictor->padded : signal->samples + origin;
    if (signal->is_whole) {
        memcpy(output, input + KERNEL_LEAD, (size_t)count * sizeof *output);
        return;
    }
    const float *h = signal->kernel;
    INDEPENDENT
    for (int t = 0; t < count; t++) {
        const float *x = input + t;
        output[t] = ((h[0] * x[0] + h[1] * x[1]) + (h[2] * x[2] + h[3] * x[3])) +
                    ((h[4] * x[4] + h[5] * x[5]) + (h[6] * x[6] + h[7] * x[7]));
    }
}

/* Adds what one tap gives one channel. Each sample of the signal is made and folded once: what a
 * frame's last fold leaves after its edge is the start of the next. */
KERNEL void add_tap(repeat_predictor *predictor, mdct *transform, const segment_model *model,
                    const prediction_tap *tap, const lagged_signal *signal, float *sums) {
    float *block = predictor->lagged + MAX_REACH;
    double gains[REGIONS];
    for (int region = 0; region < REGIONS; region++) {
        gains[region] = (double)tap->gains[region] / UNIT_TAP_GAIN;
    }
    int reach = edge_reach(model, tap->first_frame);
    read_lagged(predictor, signal, model->frame_starts[tap->first_frame] - reach, 2 * reach,
                block - reach);
    ciss_mdct_fold(transform, block, reach, 1);
    for (int frame = tap->first_frame; frame < tap->end_frame; frame++) {
        const tiling *tiles = frame_tiling(model, frame);
        const int start = model->frame_starts[frame];
        const int next_reach = edge_reach(model, frame + 1);
        read_lagged(predictor, signal, start + reach, tiles->block - reach + next_reach,
                    block + reach);
        ciss_mdct_fold(transform, block + tiles->block, next_reach, 1);
        ciss_mdct_dct4(transform, block, block, tiles->block, 1);
        add_by_region(sums + start, block, gains, 1, tiles);
        memcpy(block, block + tiles->block, (size_t)next_reach * sizeof *block);
        reach = next_reach;
    }
}

KERNEL void predict(repeat_predictor *predictor, mdct *transform, const segment_model *model,
                    const reference_sound *references, planar_sound prediction) {
    for (int channel = 0; channel < model->stem_axes; channel++) {
        memset(planar_channel(prediction, channel), 0, (size_t)model->span.samples * sizeof(float));
    }
    for (int i = 0; i < model->prediction.count; i++) {
        const prediction_tap *tap = &model->prediction.taps[i];
        const source_model *stem = &model->sources[tap->stem];
        const reference_sound *reference = &references[tap->lag.reference];
        lagged_signal signal = signal_of(tap->lag, reference);
        for (int c = stem->first_axis; c < stem->first_axis + stem->channels; c++) {
            signal.samples = planar_channel(reference->stems, c) - OVERLAP_SAMPLES;
            add_tap(predictor, transform, model, tap, &signal, planar_channel(prediction, c));
        }
    }
}

DISPATCH(ciss_predict_repeats, predict,
         (repeat_predictor * predictor, mdct *transform, const segment_model *model,
          const reference_sound *references, planar_sound prediction),
         (predictor, transform, model, references, prediction))
