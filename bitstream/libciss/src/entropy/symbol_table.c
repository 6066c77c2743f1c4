#include "entropy/symbol_table.h"

#include <math.h>

#include "base/ieee754.h"
#include "entropy/range_decoder.h"

enum { MAX_ZERO = 48, MAX_SKEW = 32, MIN_WIDTH = -24, MAX_WIDTH = 40, MAX_SHAPE = 5 };

int ciss_table_is_valid(symbol_table table) {
    return within(table.zero, MAX_ZERO) && within(table.skew, MAX_SKEW) &&
           table.width >= MIN_WIDTH && table.width <= MAX_WIDTH && table.shape >= 0 &&
           table.shape <= MAX_SHAPE;
}

/* Returns 2^(n / 4). */
static double quarter(int n) {
    const int whole = (int)floor_quotient(n, 4);
    return ldexp(sqrt(sqrt(1 << (n - 4 * whole))), whole);
}

/* Sets the weight of each magnitude from 1 up, and returns their sum. */
static uint64_t weigh_magnitudes(symbol_table table, uint64_t weights[ESCAPE_SYMBOL + 1]) {
    const double spread = quarter(table.width + 4 * table.shape);
    uint64_t sum = 0;
    for (int m = 1; m <= ESCAPE_SYMBOL; m++) {
        double ratio = (spread + 0.25) / (spread + (m - 0.5) * (m - 0.5));
        for (int i = 0; i < table.shape; i++) {
            ratio *= ratio;
        }
        weights[m] = (uint64_t)(ratio * PROBABILITY_ONE);
        sum += weights[m];
    }
    return sum;
}

void ciss_table_cumulate(symbol_table table, uint32_t below[SYMBOL_COUNT + 1]) {
    uint64_t weights[ESCAPE_SYMBOL + 1];
    const uint64_t sum = weigh_magnitudes(table, weights);
    const double nonzero = (PROBABILITY_ONE - SYMBOL_COUNT) / (1 + quarter(table.zero));
    const double negative = nonzero / (1 + quarter(table.skew));
    const uint64_t negative_share = (uint64_t)negative;
    const uint64_t positive_share = (uint64_t)(nonzero - negative);
    /* From both ends inwards, which leaves the rest to the symbol 0. */
    below[0] = 0;
    below[SYMBOL_COUNT] = PROBABILITY_ONE;
    for (int m = ESCAPE_SYMBOL; m >= 1; m--) {
        const int low = ESCAPE_SYMBOL - m;
        const int high = ESCAPE_SYMBOL + m;
        below[low + 1] = below[low] + 1 + (uint32_t)(negative_share * weights[m] / sum);
        below[high] = below[high + 1] - 1 - (uint32_t)(positive_share * weights[m] / sum);
    }
}
