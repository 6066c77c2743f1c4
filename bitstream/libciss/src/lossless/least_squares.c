#include "lossless/least_squares.h"

#include <math.h>

#include "lossless/lane_sums.h"

#define RIDGE (1.0 / 16)
#define LEAST_PIVOT 0x1p-44 /* A variable that adds less than this share of itself is left out. */

void ciss_squares_begin(least_squares *fit, const lossless_pass *pass,
                        const double *const *windows) {
    int count = 0;
    fit->head_count = 0;
    for (int r = 0; r < pass->run_count; r++) {
        fit->heads[fit->head_count++] = count;
        for (int tap = 0; tap < pass->runs[r].taps; tap++) {
            fit->values[count++] = windows[r] + tap;
        }
    }
    fit->taps = count;
    memset(fit->weights, 0, sizeof fit->weights);
    for (int c = 0; c < pass->channel_count; c++) {
        const int own_taps = pass->runs[c].taps;
        fit->heads[fit->head_count++] = count;
        fit->values[count++] = windows[c] + own_taps;
        fit->weights[c][(c + 1) * own_taps - 1] = 1;
    }
    fit->variables = count;
    memset(fit->covariance, 0, (size_t)count * sizeof *fit->covariance);
}

/* Updates A. Within a run, each variable is the one before it a sample later, so all but the heads'
 * products follow from the row above. */
KERNEL void take_block(least_squares *fit, int count, double forgetting, double weight,
                       double ridge) {
    const int variables = fit->variables;
    variable_row firsts;
    variable_row lasts;
    variable_row rows[2];
    for (int a = 0; a < variables; a++) {
        firsts[a] = fit->values[a][0];
        lasts[a] = fit->values[a][count - 1];
    }
    for (int a = 0, next_head = 0; a < variables; a++) {
        double *restrict row = rows[a % 2];
        const double *restrict above = rows[1 - a % 2];
        if (a == fit->heads[next_head]) {
            next_head++;
            for (int b = a; b < variables; b++) {
                row[b] = dot8(fit->values[a], fit->values[b], count);
            }
        } else {
            for (int b = a; b < variables; b++) {
                row[b] = above[b - 1] + lasts[a] * lasts[b] - firsts[a - 1] * firsts[b - 1];
            }
            for (int h = next_head; h < fit->head_count; h++) {
                row[fit->heads[h]] = dot8(fit->values[a], fit->values[fit->heads[h]], count);
            }
        }
        double *restrict sums = fit->covariance[a];
        for (int b = a; b < variables; b++) {
            sums[b] = forgetting * sums[b] + weight * row[b];
        }
        sums[a] += weight * ridge;
    }
}

KERNEL void factor(least_squares *fit) {
    const int variables = fit->variables;
    variable_row *upper = fit->upper;
    for (int a = 0; a < variables; a++) {
        double *restrict by = fit->multipliers[a];
        double *row = upper[a];
        for (int j = 0; j < a; j++) {
            by[j] = upper[j][a] * fit->inverses[j];
        }
        memcpy(row + a, fit->covariance[a] + a, (size_t)(variables - a) * sizeof *row);
        /* Four rows at a time, in their order, spare three of four loads and stores. */
        int j = 0;
        for (; j + 4 <= a; j += 4) {
            INDEPENDENT
            for (int b = a; b < variables; b++) {
                row[b] = row[b] - by[j] * upper[j][b] - by[j + 1] * upper[j + 1][b] -
                         by[j + 2] * upper[j + 2][b] - by[j + 3] * upper[j + 3][b];
            }
        }
        for (; j < a; j++) {
            INDEPENDENT
            for (int b = a; b < variables; b++) {
                row[b] -= by[j] * upper[j][b];
            }
        }
        fit->inverses[a] = row[a] > LEAST_PIVOT * fabs(fit->covariance[a][a]) ? 1 / row[a] : 0;
    }
}

/* Finds the weights that predict variable `target` from all before it. */
KERNEL void substitute(const least_squares *fit, int target, double *restrict weights) {
    memcpy(weights, fit->multipliers[target], (size_t)target * sizeof *weights);
    for (int a = target - 1; a >= 1; a--) {
        const double weight = weights[a];
        INDEPENDENT
        for (int j = 0; j < a; j++) {
            weights[j] -= weight * fit->multipliers[a][j];
        }
    }
}

KERNEL void learn(least_squares *fit, int count, double forgetting, double weight, double step) {
    take_block(fit, count, forgetting, weight, RIDGE * step * step);
    factor(fit);
    for (int target = fit->taps; target < fit->variables; target++) {
        substitute(fit, target, fit->weights[target - fit->taps]);
    }
}

DISPATCH(ciss_squares_learn, learn,
         (least_squares * fit, int count, double forgetting, double weight, double step),
         (fit, count, forgetting, weight, step))
