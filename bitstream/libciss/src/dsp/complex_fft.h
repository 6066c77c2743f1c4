/* The discrete Fourier transform, for sizes that are powers of two from 16 up. */
#ifndef CISS_COMPLEX_FFT_H
#define CISS_COMPLEX_FFT_H

#include "base/arena.h"

/* Complex numbers, with their parts in separate arrays. */
typedef struct {
    float *re, *im;
} complex_array;

/* Tables and working memory for all sizes up to `max_size`. */
typedef struct {
    int max_size;
    complex_array values; /* The input, and then the output. The pointers change with each call. */
    complex_array spare;
    complex_array twiddles;
} complex_fft;

/* Reserves room for `count` complex numbers. */
void ciss_complex_reserve(complex_array *array, arena *pool, int64_t count);

/* Reserves the memory for sizes up to `max_size`. */
void ciss_fft_reserve(complex_fft *fft, arena *pool, int max_size);

/* Fills the tables. */
void ciss_fft_init(complex_fft *fft);

/* Replaces the first `size` values x[n] by the sums X[k] of x[n] exp(-2 pi i n k / size). */
void ciss_fft_forward(complex_fft *fft, int size);

/* Likewise with +i, which undoes ciss_fft_forward but for a factor of `size`. */
void ciss_fft_backward(complex_fft *fft, int size);

#endif
