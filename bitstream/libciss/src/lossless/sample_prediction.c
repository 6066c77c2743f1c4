#include "lossless/sample_prediction.h"

enum { FIRST_BLOCK = 8, BLOCK_SHIFT = 4 /* Until blocks are whole, 8 fill each octave of time. */ };

/* The error that a block counts as having at least, in squared steps. */
#define LEAST_ERROR (1.0 / 8)

/* Copies what each run sees of the block. A channel's own run also gets the block itself. */
static void load_windows(sample_predictor *predictor, const lossless_pass *pass,
                         sound_planes planes) {
    for (int r = 0; r < pass->run_count; r++) {
        const tap_run run = pass->runs[r];
        const int64_t origin = (int64_t)predictor->start + run.lead - run.taps + 1;
        const int64_t length = predictor->count + run.taps;
        const int64_t first = clamped(-origin, 0, length);
        const int64_t end = clamped(planes.samples - origin, first, length);
        double *window = predictor->windows[r];
        memset(window, 0, (size_t)length * sizeof *window);
        if (first < end) {
            memcpy(window + first, plane_of(planes, run.plane) + origin + first,
                   (size_t)(end - first) * sizeof *window);
        }
    }
}

/* Returns the least-squares prediction of channel `c` at time `t` of the block. */
KERNEL double first_prediction(const sample_predictor *predictor, const lossless_pass *pass, int c,
                               int t) {
    const double *weights = predictor->fit.weights[c];
    double sums[DOUBLE_LANES] = {0};
    for (int r = 0; r < pass->run_count; r++) {
        add_to_lanes(sums, weights, predictor->windows[r] + t, pass->runs[r].taps);
        weights += pass->runs[r].taps;
    }
    const double sum = join_lanes(sums);
    return c == 0 ? sum : sum + *weights * predictor->fit.values[predictor->fit.taps][t];
}

KERNEL void predict_sample(sample_predictor *predictor, const lossless_pass *pass, int c, int t) {
    long_filter *filter = &predictor->filters[c];
    const double step = predictor->steps[c];
    const double first =
        held_within(first_prediction(predictor, pass, c, t) * (1 / step), MAX_STEPS);
    const double second = long_filter_output(filter);
    const double guess = first + long_filter_share(filter) * second;
    const double nearest = floor(guess + 0.5);
    const int64_t residual =
        predictor->residuals[c][(predictor->start + t) % LOSSLESS_FRAME_SAMPLES];
    const double away = (double)-unzigzag((uint64_t)residual);
    const double value = (guess < nearest ? nearest - away : nearest + away) + 0.0;
    const double error = value - first;
    predictor->overflowed |= fabs(value) > MAX_STEPS;
    predictor->windows[c][pass->runs[c].taps + t] = value * step;
    predictor->squared_error += (error * step) * (error * step);
    if (filter->taps > 0) {
        long_filter_learn(filter, error, second);
    }
}

KERNEL void predict_block(sample_predictor *predictor, const lossless_pass *pass) {
    predictor->squared_error = 0;
    for (int t = 0; t < predictor->count; t++) {
        for (int c = 0; c < pass->channel_count; c++) {
            if (predictor->steps[c] > 0) {
                predict_sample(predictor, pass, c, t);
            } else {
                long_filter_push(&predictor->filters[c], 0);
            }
        }
    }
}

DISPATCH(ciss_predict_block, predict_block,
         (sample_predictor * predictor, const lossless_pass *pass), (predictor, pass))

static void decode_block(sample_predictor *predictor, const lossless_pass *pass,
                         sound_planes planes) {
    const int count = predictor->count;
    load_windows(predictor, pass, planes);
    ciss_predict_block(predictor, pass);
    for (int c = 0; c < pass->channel_count; c++) {
        memcpy(plane_of(planes, pass->first_plane + c) + predictor->start,
               predictor->windows[c] + pass->runs[c].taps, (size_t)count * sizeof(double));
    }
    if (predictor->start >= pass->runs[0].taps && predictor->start + count < pass->samples) {
        const double step = fmax(predictor->steps[0], predictor->steps[1]);
        const double mean_error = predictor->squared_error / (count * pass->channel_count);
        ciss_squares_learn(&predictor->fit, count, pass->forgetting,
                           1 / sqrt(mean_error + LEAST_ERROR * step * step), step);
    }
}

static void begin_pass(sample_predictor *predictor, const lossless_pass *pass) {
    const double *windows[MAX_TAP_RUNS];
    for (int r = 0; r < MAX_TAP_RUNS; r++) {
        windows[r] = predictor->windows[r];
    }
    ciss_squares_begin(&predictor->fit, pass, windows);
    for (int c = 0; c < pass->channel_count; c++) {
        long_filter_begin(&predictor->filters[c], pass->long_taps);
        ciss_binary_begin(&predictor->readers[c], &pass->channels[c]);
    }
    predictor->overflowed = 0;
}

/* Sets the steps and the residuals of the frame from `start` to `end`. */
static fault begin_frame(sample_predictor *predictor, const lossless_pass *pass, int start,
                         int end) {
    predictor->steps[0] = predictor->steps[1] = 0;
    for (int c = 0; c < pass->channel_count; c++) {
        const lossless_frame *frame = &pass->channels[c].frames[start / LOSSLESS_FRAME_SAMPLES];
        if (frame->kind == FRAME_PREDICTED) {
            predictor->steps[c] = ldexp(1, frame->exponent);
            TRY(ciss_binary_read_frame(&predictor->readers[c], frame->exponent, end - start,
                                       predictor->residuals[c]));
        }
    }
    return success();
}

fault ciss_predict_pass(sample_predictor *predictor, const lossless_pass *pass,
                        sound_planes planes) {
    begin_pass(predictor, pass);
    int learnt = 0;
    for (int start = 0; start < pass->samples; start += LOSSLESS_FRAME_SAMPLES) {
        const int end = (int)smaller(start + LOSSLESS_FRAME_SAMPLES, pass->samples);
        TRY(begin_frame(predictor, pass, start, end));
        const int is_predicted = predictor->steps[0] > 0 || predictor->steps[1] > 0;
        for (int at = start; is_predicted && at < end; at += predictor->count) {
            predictor->start = at;
            const int grown = (1 << bit_length((uint64_t)learnt)) >> BLOCK_SHIFT;
            predictor->count = (int)smaller(clamped(grown, FIRST_BLOCK, pass->block), end - at);
            decode_block(predictor, pass, planes);
            learnt += predictor->count;
        }
        if (predictor->overflowed) {
            return invalid("a lossless sample is too large");
        }
    }
    return success();
}
