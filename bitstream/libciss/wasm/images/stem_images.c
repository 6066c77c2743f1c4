/* How each stem sounds in a mix that is not their plain sum, for the published page.
 *
 * This is ciss/mixing/stem_images.py, which gives the reasons, and a test holds the two together.
 * It is no part of libciss, but borrows its FFT. A sound is (channels, samples).
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "../export.h"
#include "stem_filters.h"

#define PLAIN_SUM_ERROR 1e-7 /* Of the mix's energy. */
#define EXPLAINED_BY_CHANCE 0.02
#define LEVEL_STRETCHES 16
#define LEVEL_SIGMAS 2
#define ENVELOPE_STEP_SECONDS 0.003
#define ENVELOPE_RIDGE 100.0

typedef struct {
    int stems, length;
    ptrdiff_t size; /* Of a sound, over its channels. */
    int step;       /* Of an envelope, in samples. */
    int steps;
    float *given; /* The stems, then the mix. */
    const float *mix;
    float *fitted; /* The stems, as the whole model has them. */
    float *total;
    float *envelope;
    double *power, *match, *rest; /* One for each step. */
    stem_filters filters;
} image_fit;

static image_fit fit;
static void *memory;

static void reserve(arena *pool, int rate_hz) {
    RESERVE(pool, fit.given, (int64_t)(fit.stems + 1) * fit.size);
    RESERVE(pool, fit.fitted, (int64_t)fit.stems * fit.size);
    RESERVE(pool, fit.total, fit.size);
    RESERVE(pool, fit.envelope, fit.length);
    RESERVE(pool, fit.power, fit.steps);
    RESERVE(pool, fit.match, fit.steps);
    RESERVE(pool, fit.rest, fit.steps);
    stem_filters_reserve(&fit.filters, pool, fit.stems, fit.length, rate_hz);
}

/* Returns the sum of a * b over the channels, and over `count` samples or as many as are left. */
static double product(const float *a, const float *b, int start, int count) {
    const int stop = count < fit.length - start ? start + count : fit.length;
    double sum = 0;
    for (ptrdiff_t row = 0; row < fit.size; row += fit.length) {
        ANY_ORDER
        for (int i = start; i < stop; i++) {
            sum += (double)a[row + i] * b[row + i];
        }
    }
    return sum;
}

/* Returns the energy of what `total` leaves of the mix. */
static double unexplained(void) {
    double energy = 0;
    ANY_ORDER
    for (ptrdiff_t i = 0; i < fit.size; i++) {
        const double gap = fit.mix[i] - fit.total[i];
        energy += gap * gap;
    }
    return energy;
}

static void add_up(const float *stems) {
    memset(fit.total, 0, sizeof(float) * (size_t)fit.size);
    for (int stem = 0; stem < fit.stems; stem++) {
        for (ptrdiff_t i = 0; i < fit.size; i++) {
            fit.total[i] += stems[stem * fit.size + i];
        }
    }
}

/* Returns the gain from `total` to the mix, or 1 unless stretches of time agree that it is not. */
static float level(void) {
    const int stretch = fit.length < LEVEL_STRETCHES ? 1 : fit.length / LEVEL_STRETCHES;
    const double power = product(fit.total, fit.total, 0, fit.length) + TINY;
    const double change = (product(fit.total, fit.mix, 0, fit.length) + TINY) / power - 1;
    double variance = 0;
    for (int start = 0; start < fit.length; start += stretch) {
        const double miss = product(fit.total, fit.mix, start, stretch) -
                            (1 + change) * product(fit.total, fit.total, start, stretch);
        variance += miss * miss / (power * power);
    }
    const double doubt = LEVEL_SIGMAS * LEVEL_SIGMAS * variance / (change * change + TINY);
    return (float)(1 + change * fmax(1 - doubt, 0));
}

/* Sums a * b over each step, twice, and over the steps on either side of it, once. */
static void local_products(const float *a, const float *b, double *sums) {
    double before = 0;
    double here = product(a, b, 0, fit.step);
    for (int step = 0; step < fit.steps; step++) {
        const double after = product(a, b, (step + 1) * fit.step, fit.step);
        sums[step] = before + 2 * here + after;
        before = here;
        here = after;
    }
}

/* Sets `envelope` to the gain that brings `total` closest to the mix, shared by the channels. */
static void fit_envelope(void) {
    local_products(fit.total, fit.total, fit.power);
    local_products(fit.total, fit.mix, fit.match);
    local_products(fit.mix, fit.mix, fit.rest);
    double all_power = 0;
    double all_rest = 0;
    for (int i = 0; i < fit.steps; i++) {
        fit.power[i] += TINY;
        fit.rest[i] = fmax(fit.rest[i] - fit.match[i] * fit.match[i] / fit.power[i], 0);
        all_power += fit.power[i];
        all_rest += fit.rest[i];
    }
    double *gains = fit.match;
    for (int i = 0; i < fit.steps; i++) {
        const double ridge = ENVELOPE_RIDGE * fit.rest[i] * all_rest / all_power;
        gains[i] = (fit.match[i] + ridge) / (fit.power[i] + ridge);
    }
    /* Each gain holds at the middle of its step, and straight lines join them. */
    for (int step = -1, i = 0; step < fit.steps; step++) {
        const double middle = (step + 0.5) * fit.step;
        const double left = gains[step < 0 ? 0 : step];
        const double slope = (gains[step + 1 < fit.steps ? step + 1 : step] - left) / fit.step;
        for (; i < fit.length && i < middle + fit.step; i++) {
            fit.envelope[i] = (float)(left + slope * (i - middle));
        }
    }
}

static void apply_envelope(const float *stems, float *result) {
    for (ptrdiff_t row = 0; row < fit.stems * fit.size; row += fit.length) {
        for (int i = 0; i < fit.length; i++) {
            result[row + i] = stems[row + i] * fit.envelope[i];
        }
    }
}

/* Returns room for the stems and then the mix, all of one shape, or NULL if memory is short. */
float *EXPORT(prepare)(int stems, int channels, int length, int rate_hz) {
    const int step = (int)lrint(ENVELOPE_STEP_SECONDS * rate_hz);
    fit = (image_fit){.stems = stems,
                      .length = length,
                      .size = (ptrdiff_t)channels * length,
                      .step = step,
                      .steps = (length + step - 1) / step};
    arena pool = ciss_arena(NULL);
    reserve(&pool, rate_hz);
    free(memory);
    memory = ciss_arena_bytes(&pool) < PTRDIFF_MAX ? malloc((size_t)ciss_arena_bytes(&pool)) : NULL;
    if (!memory) {
        return NULL;
    }
    pool = ciss_arena(memory);
    reserve(&pool, rate_hz);
    stem_filters_init(&fit.filters);
    fit.mix = fit.given + stems * fit.size;
    return fit.given;
}

/* Turns each stem in that room into its share of the mix. */
void EXPORT(fitImages)(void) {
    float *stems = fit.given;
    const ptrdiff_t count = fit.stems * fit.size;
    add_up(stems);
    if (unexplained() <= PLAIN_SUM_ERROR * product(fit.mix, fit.mix, 0, fit.length)) {
        return;
    }
    const float gain = level();
    for (ptrdiff_t i = 0; i < count; i++) {
        stems[i] *= gain;
    }
    add_up(stems);
    const double before = unexplained() + TINY;

    fit_envelope();
    apply_envelope(stems, fit.fitted);
    for (ptrdiff_t row = 0; row < fit.size; row += fit.length) {
        stem_filters_fit(&fit.filters, fit.fitted + row, fit.size, fit.mix + row);
    }
    add_up(fit.fitted);
    fit_envelope();
    apply_envelope(fit.fitted, fit.fitted);
    add_up(fit.fitted);

    const double explained = fmax(1 - (unexplained() + TINY) / before, 0);
    const double square = explained * explained;
    const float trust = (float)(square / (square + EXPLAINED_BY_CHANCE * EXPLAINED_BY_CHANCE));
    for (ptrdiff_t i = 0; i < count; i++) {
        stems[i] += (fit.fitted[i] - stems[i]) * trust;
    }
}
