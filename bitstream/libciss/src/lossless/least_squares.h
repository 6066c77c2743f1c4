/* The first predictor's weights: least squares over the past, solved anew after each block
 * (FORMAT.md, "Lossless prediction", "Learning"). Bit-exact. */
#ifndef CISS_LEAST_SQUARES_H
#define CISS_LEAST_SQUARES_H

#include "lossless/pass_syntax.h"

enum { MAX_VARIABLES = MAX_TAPS + PASS_CHANNELS };

typedef double variable_row[MAX_VARIABLES];

typedef struct {
    int taps;      /* T. The pass's channels follow them among the variables. */
    int variables; /* With those. */
    const double *values[MAX_VARIABLES]; /* Each variable through the block. */
    int heads[MAX_TAP_RUNS + PASS_CHANNELS];
    int head_count;
    variable_row weights[PASS_CHANNELS];

    variable_row covariance[MAX_VARIABLES];  /* A, in its upper half. */
    variable_row upper[MAX_VARIABLES];       /* U */
    variable_row multipliers[MAX_VARIABLES]; /* F */
    variable_row inverses;
} least_squares;

/* Starts on a pass. `windows` has, for each run, the samples that its taps cover in any block. */
void ciss_squares_begin(least_squares *fit, const lossless_pass *pass,
                        const double *const *windows);

/* Takes in a block of `count` samples, with this weight and step, and finds the weights. */
void ciss_squares_learn(least_squares *fit, int count, double forgetting, double weight,
                        double step);

#endif
