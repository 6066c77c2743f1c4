/* The stand-ins for powers and logarithms (FORMAT.md, "Arithmetic"). Bit-exact, and free of calls
 * and branches so that loops over them vectorise. */
#ifndef CISS_EXACT_FUNCTIONS_H
#define CISS_EXACT_FUNCTIONS_H

#include "base/ieee754.h"
#include "base/vectorise.h"

enum { FRACTION_BITS = 52, EXPONENT_BIAS = 1023 };

/* Adding this rounds a small number to an integer, and leaves that in the sum's lowest bits. */
#define ROUNDER 0x1.8p52

/* How far both functions bend away from a straight line within an octave. */
#define BEND (11.0 / 32)

/* Returns about 2^x, for x from -1022 to 1023. */
KERNEL double exact_pow2(double x) {
    const double nearest = (x + ROUNDER) - ROUNDER;
    const double whole = nearest - (nearest > x ? 1.0 : 0.0);
    const double f = x - whole;
    const uint64_t exponent = double_bits(whole + ROUNDER) + EXPONENT_BIAS;
    return double_of_bits(exponent << FRACTION_BITS) * (1 + f - BEND * f * (1 - f));
}

/* Returns about log2(x), for a normal x above 0. */
KERNEL double exact_lg(double x) {
    const uint64_t bits = double_bits(x);
    const uint64_t fraction = bits & ((UINT64_C(1) << FRACTION_BITS) - 1);
    const double f = double_of_bits(fraction | double_bits(1.0)) - 1;
    const double e =
        double_of_bits(double_bits(ROUNDER) + (bits >> FRACTION_BITS)) - (ROUNDER + EXPONENT_BIAS);
    return e + (f + BEND * f * (1 - f));
}

#endif
