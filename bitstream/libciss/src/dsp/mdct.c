#include "dsp/mdct.h"

#include <math.h>

#include "base/ieee754.h"
#include "base/vectorise.h"

void ciss_mdct_reserve(mdct *transform, arena *pool, int max_block) {
    ciss_fft_reserve(&transform->fft, pool, max_block / 2);
    ciss_complex_reserve(&transform->twiddles, pool, max_block);
    ciss_complex_reserve(&transform->fold_turns, pool, max_block);
}

void ciss_mdct_init(mdct *transform) {
    ciss_fft_init(&transform->fft);
    for (int half = MIN_BLOCK / 2; half <= transform->fft.max_size; half *= 2) {
        for (int i = 0; i < half; i++) {
            const double twiddle = -PI * (i + 0.125) / (2 * half);
            const double turn = PI / 4 * (1 - (i + 0.5) / half);
            transform->twiddles.re[half + i] = (float)cos(twiddle);
            transform->twiddles.im[half + i] = (float)sin(twiddle);
            transform->fold_turns.re[half + i] = (float)cos(turn);
            transform->fold_turns.im[half + i] = (float)sin(turn);
        }
    }
}

KERNEL void fold(const mdct *transform, float *edge, ptrdiff_t reach, float direction) {
    const float *cosines = transform->fold_turns.re + reach;
    const float *sines = transform->fold_turns.im + reach;
    INDEPENDENT
    for (ptrdiff_t i = 0; i < reach; i++) {
        const float after = edge[i];
        const float before = edge[-1 - i];
        const float sine = direction * sines[i];
        edge[i] = cosines[i] * after + sine * before;
        edge[-1 - i] = cosines[i] * before - sine * after;
    }
}

DISPATCH(ciss_mdct_fold, fold, (const mdct *transform, float *edge, int reach, float direction),
         (transform, edge, reach, direction))

/* The even samples, and the odd ones backwards, are the two parts of a complex signal of half the
 * length. Between two twiddles, its Fourier transform gives the coefficients in the same order. */
KERNEL void dct4(mdct *transform, const float *input, float *output, int block, float gain) {
    const ptrdiff_t half = block / 2;
    const float *cosines = transform->twiddles.re + half;
    const float *sines = transform->twiddles.im + half;
    const float scale = gain * (float)sqrt(2.0 / block);
    complex_array values = transform->fft.values;
    complex_array spare = transform->fft.spare;
    INDEPENDENT
    for (ptrdiff_t n = 0; n < half; n++) {
        spare.re[n] = input[2 * n] * scale;
        spare.im[n] = input[2 * n + 1] * scale;
    }
    INDEPENDENT
    for (ptrdiff_t n = 0; n < half; n++) {
        const float re = spare.re[n];
        const float im = spare.im[half - 1 - n];
        values.re[n] = re * cosines[n] - im * sines[n];
        values.im[n] = re * sines[n] + im * cosines[n];
    }
    ciss_fft_forward(&transform->fft, (int)half);
    values = transform->fft.values;
    INDEPENDENT
    for (ptrdiff_t k = 0; k < half; k++) {
        const ptrdiff_t mirror = half - 1 - k;
        output[2 * k] = values.re[k] * cosines[k] - values.im[k] * sines[k];
        output[2 * k + 1] =
            -values.re[mirror] * sines[mirror] - values.im[mirror] * cosines[mirror];
    }
}

DISPATCH(ciss_mdct_dct4, dct4,
         (mdct * transform, const float *input, float *output, int block, float gain),
         (transform, input, output, block, gain))
