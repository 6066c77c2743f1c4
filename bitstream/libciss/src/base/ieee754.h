/* The floating-point arithmetic that the format's exact sections rest on, and the bits of numbers.
 *
 * Every file that computes with floats includes this first. GCC has no pragma against fused
 * multiply-add: it needs -ffp-contract=off, which -std=c99 implies.
 */
#ifndef CISS_IEEE754_H
#define CISS_IEEE754_H

#include <float.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(_M_FP_FAST)
#error "libciss is bit-exact, and cannot be built with fast math"
#endif
#if FLT_EVAL_METHOD == 1 || FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0
#error "libciss needs arithmetic without excess precision: on 32-bit x86, use -msse2 -mfpmath=sse"
#endif

#ifdef __clang__
#pragma STDC FP_CONTRACT OFF
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#elif defined(__GNUC__) && !defined(__STRICT_ANSI__)
#error "build libciss with -std=c99, not -std=gnu99, under which GCC fuses multiplies and adds"
#endif

#define PI 3.14159265358979323846

/* Returns the 32 bits of a float. */
static inline uint32_t float_bits(float value) {
    uint32_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* Returns the 64 bits of a double. */
static inline uint64_t double_bits(double value) {
    uint64_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* Returns the double that has these bits. */
static inline double double_of_bits(uint64_t bits) {
    double value = 0;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Returns whether all `count` values are numbers with a magnitude of at most `limit`. */
static inline int all_within(const float *values, size_t count, float limit) {
    /* Magnitudes are ordered as their bits are, with NaN above all. */
    const int32_t most = (int32_t)float_bits(limit);
    int32_t beyond = 0;
    for (size_t i = 0; i < count; i++) {
        beyond |= most - (int32_t)(float_bits(values[i]) & INT32_MAX);
    }
    return beyond >= 0;
}

#endif
