/* A view of sound at another rate, with the response of FORMAT.md's "Resampling".
 *
 * That slope would take two thousand taps. So blocks are filtered by FFT, which also doubles their
 * rate. The band then ends so far below Nyquist that a short kernel can interpolate it anywhere.
 */
#ifndef CISS_RESAMPLER_H
#define CISS_RESAMPLER_H

#include "dsp/complex_fft.h"
#include "dsp/sound_view.h"

enum { KERNEL_TAPS = 16 };

typedef struct {
    sound_view source;
    int is_plain_shift;
    double step;   /* Samples of the source for each of the view. */
    double offset; /* The place in the source of the view's sample 0. */

    int size, margin; /* Of a block. Only what lies between its two margins is used. */
    int has_tables;
    int64_t held_block;
    complex_fft fft;
    float *even_response;       /* The filter, for the source's own instants */
    complex_array odd_response; /* and for those half-way between. */
    float (*kernels)[KERNEL_TAPS];
    complex_array spectrum;
    float *block;   /* Interleaved, at the source's rate. */
    float *doubled; /* Channel after channel, at twice that. */
} resampler;

/* Reserves what `channels` need to go from `source_hz` to `view_hz`, which is nothing if those are
 * equal. */
void ciss_resampler_reserve(resampler *state, arena *pool, int channels, int32_t source_hz,
                            int32_t view_hz);

/* Returns a view of `length` samples, whose sample 0 lies at `offset` in `source`. Between equal
 * rates, the offset is rounded to whole samples. */
sound_view ciss_resampler_view(resampler *state, sound_view source, double offset, int64_t length);

#endif
