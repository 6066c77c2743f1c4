/* Turns a pass's residuals into the samples of its predicted frames (FORMAT.md, "Lossless
 * prediction"). Bit-exact. */
#ifndef CISS_SAMPLE_PREDICTION_H
#define CISS_SAMPLE_PREDICTION_H

#include "lossless/binary_residuals.h"
#include "lossless/least_squares.h"
#include "lossless/long_filter.h"

/* The rest of the mix, and then the stems' channels, in one segment. */
typedef struct {
    double *rest, *stems;
    int rest_count;
    int samples; /* W. Each plane follows the one before it at once. */
} sound_planes;

typedef struct {
    least_squares fit;
    long_filter filters[PASS_CHANNELS];
    binary_residuals readers[PASS_CHANNELS];
    int64_t residuals[PASS_CHANNELS][LOSSLESS_FRAME_SAMPLES];
    double windows[MAX_TAP_RUNS]
                  [MAX_TAPS + MAX_LEARNING_BLOCK]; /* What each run sees of a block. */

    /* The present frame and block. */
    double steps[PASS_CHANNELS]; /* 0 for a channel that is not predicted. */
    int start, count;
    double squared_error;
    int overflowed;
} sample_predictor;

/* Returns a plane by its number. */
static inline double *plane_of(sound_planes planes, int plane) {
    const int is_rest = plane < planes.rest_count;
    return (is_rest ? planes.rest : planes.stems) +
           (ptrdiff_t)(is_rest ? plane : plane - planes.rest_count) * planes.samples;
}

/* Sets the samples of all predicted frames of `pass`. */
fault ciss_predict_pass(sample_predictor *predictor, const lossless_pass *pass,
                        sound_planes planes);

/* Its inner loop: sets the samples of the present block, in the channels' own windows. */
void ciss_predict_block(sample_predictor *predictor, const lossless_pass *pass);

#endif
