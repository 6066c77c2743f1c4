#include "dsp/resampler.h"

#include <math.h>

#include "base/ieee754.h"
#include "base/integers.h"
#include "base/vectorise.h"

#define SLOPE_STEEPNESS 400.0

/* The filter rings for this many samples of the lower rate, before it falls under 10^-7. */
#define RINGING_SAMPLES 1024

/* With 16 taps, this Kaiser window keeps the images of a half-full band 120 dB down. */
#define KAISER_BETA 12.3

enum {
    KERNEL_PHASES = 512, /* A straight line between neighbouring phases errs by 10^-6. */
    MARGINS_PER_BLOCK = 6,
    BESSEL_TERMS = 32
};

#define NO_BLOCK INT64_MIN

void ciss_resampler_reserve(resampler *state, arena *pool, int channels, int32_t source_hz,
                            int32_t view_hz) {
    state->is_plain_shift = source_hz == view_hz;
    state->step = (double)source_hz / view_hz;
    if (state->is_plain_shift) {
        return;
    }
    state->margin = (int)ceil(RINGING_SAMPLES * fmax(state->step, 1)) + KERNEL_TAPS;
    state->size = 1 << bit_length((uint64_t)MARGINS_PER_BLOCK * (uint64_t)state->margin);
    ciss_fft_reserve(&state->fft, pool, state->size);
    RESERVE(pool, state->even_response, state->size);
    ciss_complex_reserve(&state->odd_response, pool, state->size);
    RESERVE(pool, state->kernels, KERNEL_PHASES + 1);
    ciss_complex_reserve(&state->spectrum, pool, state->size);
    RESERVE(pool, state->block, (int64_t)state->size * channels);
    RESERVE(pool, state->doubled, (int64_t)state->size * channels * 2);
}

/* Returns the filter's gain at `frequency`, in cycles for each sample of the source. */
static double response(const resampler *state, double frequency) {
    const double over_nyquist = 2 * frequency * fmax(state->step, 1);
    return cos(PI / 4 * (1 + erf(SLOPE_STEEPNESS * (over_nyquist - 1))));
}

/* Returns the modified Bessel function I0. */
static double bessel(double x) {
    double sum = 1;
    double term = 1;
    for (int k = 1; k < BESSEL_TERMS; k++) {
        term *= x * x / (4.0 * k * k);
        sum += term;
    }
    return sum;
}

static void make_tables(resampler *state) {
    ciss_fft_init(&state->fft);
    for (int k = 0; k < state->size; k++) {
        /* A bin stands for one frequency above zero and one below, which part at twice the rate. */
        const double frequency = (double)k / state->size;
        const double above = response(state, frequency) / state->size;
        const double below = response(state, 1 - frequency) / state->size;
        state->even_response[k] = (float)(above + below);
        state->odd_response.re[k] = (float)((above - below) * cos(PI * frequency));
        state->odd_response.im[k] = (float)((above - below) * sin(PI * frequency));
    }
    const double half = KERNEL_TAPS / 2.0;
    const double peak = bessel(KAISER_BETA);
    for (int phase = 0; phase <= KERNEL_PHASES; phase++) {
        for (int tap = 0; tap < KERNEL_TAPS; tap++) {
            const double x = tap + 1 - half - (double)phase / KERNEL_PHASES;
            const double window = bessel(KAISER_BETA * sqrt(1 - x * x / (half * half))) / peak;
            state->kernels[phase][tap] = (float)(x == 0 ? 1 : window * sin(PI * x) / (PI * x));
        }
    }
    state->has_tables = 1;
}

/* Turns the spectrum in the FFT into every second sample of the doubled channels `re` and `im`. */
static void emit_phase(resampler *state, ptrdiff_t phase, float *re, float *im) {
    ciss_fft_backward(&state->fft, state->size);
    const complex_array values = state->fft.values;
    for (ptrdiff_t i = 0; i < state->size; i++) {
        im[2 * i + phase] = values.im[i];
        re[2 * i + phase] = values.re[i];
    }
}

/* Filters two channels of the block at once, as the parts of a complex signal. They may be one. */
static void double_pair(resampler *state, int first, int second) {
    const ptrdiff_t size = state->size;
    const ptrdiff_t channels = state->source.channels;
    const complex_array spectrum = state->spectrum;
    const complex_array odd = state->odd_response;
    complex_array values = state->fft.values;
    for (ptrdiff_t i = 0; i < size; i++) {
        values.re[i] = state->block[i * channels + first];
        values.im[i] = state->block[i * channels + second];
    }
    ciss_fft_forward(&state->fft, state->size);
    values = state->fft.values;
    INDEPENDENT
    for (ptrdiff_t k = 0; k < size; k++) {
        spectrum.re[k] = values.re[k];
        spectrum.im[k] = values.im[k];
        values.re[k] *= state->even_response[k];
        values.im[k] *= state->even_response[k];
    }
    emit_phase(state, 0, state->doubled + 2 * size * first, state->doubled + 2 * size * second);
    values = state->fft.values;
    INDEPENDENT
    for (ptrdiff_t k = 0; k < size; k++) {
        values.re[k] = spectrum.re[k] * odd.re[k] - spectrum.im[k] * odd.im[k];
        values.im[k] = spectrum.re[k] * odd.im[k] + spectrum.im[k] * odd.re[k];
    }
    emit_phase(state, 1, state->doubled + 2 * size * first, state->doubled + 2 * size * second);
}

/* Blocks lie on a fixed grid, so that no sample depends on how the view is read. */
KERNEL int64_t block_hop(const resampler *state) {
    return state->size - 2 * (int64_t)state->margin;
}

/* Mirrors the source beyond its ends, in a block that begins at its sample `origin`. A jump to
 * silence would ring. What cannot be mirrored from within the block is too far out to matter. */
static void mirror_ends(resampler *state, int64_t origin) {
    const int64_t length = state->source.length_samples;
    const int64_t period = larger(2 * (length - 1), 1);
    const int channels = state->source.channels;
    for (int64_t i = 0; i < state->size && (origin < 0 || origin + state->size > length); i++) {
        const int64_t phase = origin + i - floor_quotient(origin + i, period) * period;
        const int64_t image = smaller(phase, period - phase) - origin;
        if (image != i && image >= 0 && image < state->size) {
            memcpy(state->block + i * channels, state->block + image * channels,
                   (size_t)channels * sizeof(float));
        }
    }
}

static fault hold_block(resampler *state, int64_t number) {
    const int channels = state->source.channels;
    if (state->held_block == number) {
        return success();
    }
    if (!state->has_tables) {
        make_tables(state);
    }
    const int64_t origin = number * block_hop(state) - state->margin;
    TRY(ciss_view_read(&state->source, origin, state->size, state->block));
    mirror_ends(state, origin);
    for (int c = 0; c < channels; c += 2) {
        double_pair(state, c, (int)smaller(c + 1, channels - 1));
    }
    state->held_block = number;
    return success();
}

KERNEL double source_place(const resampler *state, int64_t sample) {
    return (double)sample * state->step + state->offset;
}

KERNEL float apply_kernel(const float *restrict kernel, const float *restrict samples) {
    float sums[4];
    SHORT_LOOP
    for (int i = 0; i < 4; i++) {
        sums[i] = (kernel[i] * samples[i] + kernel[i + 4] * samples[i + 4]) +
                  (kernel[i + 8] * samples[i + 8] + kernel[i + 12] * samples[i + 12]);
    }
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

/* Sets samples from `start` on while they lie in the held block, up to `count`, and counts them. */
static size_t interpolate(const resampler *state, int64_t start, size_t count, float *samples) {
    const ptrdiff_t channels = state->source.channels;
    const double origin = (double)(state->held_block * block_hop(state) - state->margin);
    const double end = (double)((state->held_block + 1) * block_hop(state));
    size_t done = 0;
    for (; done < count && source_place(state, start + (int64_t)done) < end; done++) {
        const double phases =
            (source_place(state, start + (int64_t)done) - origin) * (2 * KERNEL_PHASES);
        const uint32_t whole = (uint32_t)phases;
        const float between = (float)(phases - whole);
        const float *before = state->kernels[whole % KERNEL_PHASES];
        const float *after = state->kernels[whole % KERNEL_PHASES + 1];
        float kernel[KERNEL_TAPS];
        SHORT_LOOP
        for (int tap = 0; tap < KERNEL_TAPS; tap++) {
            kernel[tap] = before[tap] + between * (after[tap] - before[tap]);
        }
        const float *first = state->doubled + whole / KERNEL_PHASES + 1 - KERNEL_TAPS / 2;
        for (ptrdiff_t c = 0; c < channels; c++) {
            *samples++ = apply_kernel(kernel, first + 2 * c * state->size);
        }
    }
    return done;
}

static fault fill(void *self, int64_t start, size_t count, float *samples) {
    resampler *state = self;
    if (state->is_plain_shift) {
        return ciss_view_read(&state->source, start + llround(state->offset), (int64_t)count,
                              samples);
    }
    for (size_t done = 0; done < count;) {
        const int64_t next = start + (int64_t)done;
        const int64_t place = (int64_t)floor(source_place(state, next));
        float *output = samples + done * (size_t)state->source.channels;
        if (place < 0) {
            memset(output, 0, (size_t)state->source.channels * sizeof *output);
            done++;
            continue;
        }
        TRY(hold_block(state, place / block_hop(state)));
        done += interpolate(state, next, count - done, output);
    }
    return success();
}

sound_view ciss_resampler_view(resampler *state, sound_view source, double offset, int64_t length) {
    const sound_view view = {fill, state, length, source.channels};
    state->source = source;
    state->offset = offset;
    state->has_tables = 0;
    state->held_block = NO_BLOCK;
    return view;
}
