/* Stockham's algorithm in radix 4. It goes back and forth between two arrays and needs no bit
 * reversal, so that every pass reads and writes runs of neighbours. */
#include "dsp/complex_fft.h"

#include <math.h>

#include "base/ieee754.h"
#include "base/vectorise.h"

/* Two arrays of the same large size would compete for the same sets of the cache. */
enum { STAGGER = 80 };

void ciss_complex_reserve(complex_array *array, arena *pool, int64_t count) {
    RESERVE(pool, array->re, count + STAGGER);
    RESERVE(pool, array->im, count + STAGGER);
}

void ciss_fft_reserve(complex_fft *fft, arena *pool, int max_size) {
    fft->max_size = max_size;
    ciss_complex_reserve(&fft->values, pool, max_size);
    ciss_complex_reserve(&fft->spare, pool, max_size);
    ciss_complex_reserve(&fft->twiddles, pool, (int64_t)max_size / 2 * 3);
}

/* Returns where the table of a pass over transforms of 4 * `quarter` holds the twiddles of output
 * `k`, from 1 to 3. They are exp(-2 pi i k p / (4 quarter)), for each p below `quarter`. */
KERNEL ptrdiff_t twiddle_row(ptrdiff_t quarter, int k) {
    return (2 + k) * quarter;
}

void ciss_fft_init(complex_fft *fft) {
    const complex_array table = fft->twiddles;
    const ptrdiff_t longest = fft->max_size / 4;
    for (int k = 1; k <= 3; k++) {
        for (ptrdiff_t p = 0; p < longest; p++) {
            const double angle = -PI / 2 * k * (double)p / (double)longest;
            table.re[twiddle_row(longest, k) + p] = (float)cos(angle);
            table.im[twiddle_row(longest, k) + p] = (float)sin(angle);
        }
        for (ptrdiff_t quarter = longest / 2; quarter >= 1; quarter /= 2) {
            for (ptrdiff_t p = 0; p < quarter; p++) {
                const ptrdiff_t same = twiddle_row(2 * quarter, k) + 2 * p;
                table.re[twiddle_row(quarter, k) + p] = table.re[same];
                table.im[twiddle_row(quarter, k) + p] = table.im[same];
            }
        }
    }
}

typedef struct {
    float re, im;
} complex_number;

KERNEL complex_number load(complex_array array, ptrdiff_t at) {
    const complex_number value = {array.re[at], array.im[at]};
    return value;
}

KERNEL void store_product(complex_array array, ptrdiff_t at, float re, float im,
                          complex_number twiddle) {
    array.re[at] = re * twiddle.re - im * twiddle.im;
    array.im[at] = re * twiddle.im + im * twiddle.re;
}

/* Transforms four values of `x`, `x_step` apart, into four of `y`, `y_step` apart. */
KERNEL void butterfly(complex_array x, ptrdiff_t x_at, ptrdiff_t x_step, complex_array y,
                      ptrdiff_t y_at, ptrdiff_t y_step, complex_number w1, complex_number w2,
                      complex_number w3) {
    const complex_number a = load(x, x_at);
    const complex_number b = load(x, x_at + x_step);
    const complex_number c = load(x, x_at + 2 * x_step);
    const complex_number d = load(x, x_at + 3 * x_step);
    const complex_number even_sum = {a.re + c.re, a.im + c.im};
    const complex_number even_gap = {a.re - c.re, a.im - c.im};
    const complex_number odd_sum = {b.re + d.re, b.im + d.im};
    const complex_number odd_gap = {b.re - d.re, b.im - d.im};
    y.re[y_at] = even_sum.re + odd_sum.re;
    y.im[y_at] = even_sum.im + odd_sum.im;
    store_product(y, y_at + y_step, even_gap.re + odd_gap.im, even_gap.im - odd_gap.re, w1);
    store_product(y, y_at + 2 * y_step, even_sum.re - odd_sum.re, even_sum.im - odd_sum.im, w2);
    store_product(y, y_at + 3 * y_step, even_gap.re - odd_gap.im, even_gap.im + odd_gap.re, w3);
}

/* The pass with a stride of 1, whose one loop is the outer loop of the others. */
KERNEL void first_pass(complex_array x, complex_array y, complex_array twiddles,
                       ptrdiff_t quarter) {
    INDEPENDENT
    for (ptrdiff_t p = 0; p < quarter; p++) {
        butterfly(x, p, quarter, y, 4 * p, 1, load(twiddles, twiddle_row(quarter, 1) + p),
                  load(twiddles, twiddle_row(quarter, 2) + p),
                  load(twiddles, twiddle_row(quarter, 3) + p));
    }
}

/* Splits each of `stride` interleaved transforms of 4 * `quarter` into four of `quarter`. */
KERNEL void later_pass(complex_array x, complex_array y, complex_array twiddles, ptrdiff_t quarter,
                       ptrdiff_t stride) {
    for (ptrdiff_t p = 0; p < quarter; p++) {
        const complex_number w1 = load(twiddles, twiddle_row(quarter, 1) + p);
        const complex_number w2 = load(twiddles, twiddle_row(quarter, 2) + p);
        const complex_number w3 = load(twiddles, twiddle_row(quarter, 3) + p);
        INDEPENDENT
        for (ptrdiff_t q = 0; q < stride; q++) {
            butterfly(x, stride * p + q, stride * quarter, y, 4 * stride * p + q, stride, w1, w2,
                      w3);
        }
    }
}

/* The last pass of a size that is no power of four, in place. */
KERNEL void pass_of_two(float *parts, ptrdiff_t half) {
    INDEPENDENT
    for (ptrdiff_t q = 0; q < half; q++) {
        const float a = parts[q];
        const float b = parts[half + q];
        parts[q] = a + b;
        parts[half + q] = a - b;
    }
}

KERNEL void forward(complex_fft *fft, int size) {
    ptrdiff_t stride = 1;
    for (; 4 * stride <= size; stride *= 4) {
        const complex_array x = fft->values;
        const complex_array y = fft->spare;
        const ptrdiff_t quarter = size / stride / 4;
        /* Constant strides let the compiler unroll the short loops into whole vectors. */
        if (stride == 1) {
            first_pass(x, y, fft->twiddles, quarter);
        } else if (stride == 4) {
            later_pass(x, y, fft->twiddles, quarter, 4);
        } else if (stride == 16) {
            later_pass(x, y, fft->twiddles, quarter, 16);
        } else {
            later_pass(x, y, fft->twiddles, quarter, stride);
        }
        fft->values = y;
        fft->spare = x;
    }
    if (stride < size) {
        pass_of_two(fft->values.re, stride);
        pass_of_two(fft->values.im, stride);
    }
}

DISPATCH(ciss_fft_forward, forward, (complex_fft * fft, int size), (fft, size))

static void swap_parts(complex_array *array) {
    float *const re = array->re;
    array->re = array->im;
    array->im = re;
}

void ciss_fft_backward(complex_fft *fft, int size) {
    swap_parts(&fft->values);
    ciss_fft_forward(fft, size);
    swap_parts(&fft->values);
}
