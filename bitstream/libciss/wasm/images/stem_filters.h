/* The equaliser that each stem went through on its way into the mix. */
#ifndef CISS_STEM_FILTERS_H
#define CISS_STEM_FILTERS_H

#include <complex.h>

#include "base/arena.h"
#include "dsp/complex_fft.h"

#define TINY 1e-20

/* Stands before a loop whose sums may be taken in any order. */
#define ANY_ORDER _Pragma("clang loop vectorize(enable)")

typedef struct {
    int stems, length;
    int hop;    /* A frame has two hops, and frame 0 starts a hop before sample 0. */
    int frames; /* The spectra have room for one more, as frames are transformed in pairs. */
    complex_fft fft;
    float *window;
    float *padded;          /* One signal, with zeros as far as its frames reach. */
    complex_array spectra;  /* (stems + 1, frames + 1, hop + 1). The last is the rest of the mix. */
    double complex *gram;   /* (stems + 1, stems + 1), in one band. */
    double complex *system; /* (stems, stems + 1). Its last column becomes the solution. */
} stem_filters;

/* Reserves the memory to filter so many stems of `length` samples. */
void stem_filters_reserve(stem_filters *filters, arena *pool, int stems, int length, int rate_hz);

/* Fills the tables. */
void stem_filters_init(stem_filters *filters);

/* Filters one channel of each stem, in place, so that their sum comes closest to that channel of
 * the mix. The stems lie `stride` samples apart. */
void stem_filters_fit(stem_filters *filters, float *stems, ptrdiff_t stride, const float *mix);

#endif
