/* Integer arithmetic that C lacks. */
#ifndef CISS_INTEGERS_H
#define CISS_INTEGERS_H

#include <stdint.h>

/* Returns the smaller of two numbers. */
static inline int64_t smaller(int64_t a, int64_t b) {
    return a < b ? a : b;
}

/* Returns the larger of two numbers. */
static inline int64_t larger(int64_t a, int64_t b) {
    return a > b ? a : b;
}

/* Returns `value`, held within `least` to `most`. */
static inline int64_t clamped(int64_t value, int64_t least, int64_t most) {
    return smaller(larger(value, least), most);
}

/* Returns whether `value` lies from `-limit` to `limit`. */
static inline int within(int64_t value, int64_t limit) {
    return -limit <= value && value <= limit;
}

/* Returns floor(a / b), also for a negative `a`. `b` is positive. */
static inline int64_t floor_quotient(int64_t a, int64_t b) {
    return a / b - (a % b < 0);
}

/* Returns floor(a / 2^bits), also for a negative `a`. */
static inline int64_t floor_shift(int64_t a, int bits) {
    return a < 0 ? ~(~a >> bits) : a >> bits;
}

/* Returns ceil(a / b). `b` is positive. */
static inline int64_t ceil_quotient(int64_t a, int64_t b) {
    return -floor_quotient(-a, b);
}

/* Returns how many bits `value` has, which is 0 for 0. */
static inline int bit_length(uint64_t value) {
#ifdef __GNUC__
    return value == 0 ? 0 : 64 - __builtin_clzll(value);
#else
    int length = 0;
    for (; value != 0; value >>= 1) {
        length++;
    }
    return length;
#endif
}

/* Returns the integer that `code` stands for: 0, -1, 1, -2 and so on. */
static inline int64_t unzigzag(uint64_t code) {
    const int64_t half = (int64_t)(code / 2);
    return code % 2 == 0 ? half : -half - 1;
}

/* Returns the integer in `count` bytes, of which the first is the lowest. */
static inline uint64_t little_endian(const uint8_t *bytes, int count) {
    uint64_t value = 0;
    for (int i = 0; i < count; i++) {
        value |= (uint64_t)bytes[i] << (8 * i);
    }
    return value;
}

/* Returns the integer in `count` bytes, of which the first is the highest. */
static inline uint64_t big_endian(const uint8_t *bytes, int count) {
    uint64_t value = 0;
    for (int i = 0; i < count; i++) {
        value = value << 8 | bytes[i];
    }
    return value;
}

#endif
