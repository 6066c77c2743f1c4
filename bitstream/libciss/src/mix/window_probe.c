#include "mix/window_probe.h"

#include <math.h>

#include "base/ieee754.h"
#include "base/integers.h"

#define REACH_SECONDS 2.1
#define RINGING_SECONDS 0.1 /* Of the whitening filter, whose lowest corner is at 31 Hz. */
#define TOP_CUT_HZ 8000.0
#define CUT_STEP_DB 4.0
#define LEAST_POWER 1e-25

/* The corner of a function of frequency that is linear between its corners. */
typedef struct {
    double hz, value;
} corner;

static const corner LEVEL_WEIGHTS[] = {{50, 0}, {200, 1}, {2000, 1}, {4000, 0.001}};

void ciss_probe_reserve(window_probe *probe, arena *pool, const ciss_file *file) {
    const int32_t rate_hz = file->header.info.mix.rate_hz;
    int64_t longest = 0;
    for (int w = 0; w < file->signature.window_count; w++) {
        longest = larger(longest, file->signature.windows[w].samples);
    }
    if (longest == 0) {
        return;
    }
    probe->reach = (int)lround(REACH_SECONDS * rate_hz);
    const int64_t span = longest + 2 * (int64_t)probe->reach;
    const int64_t padded = span + (int64_t)(2 * RINGING_SECONDS * rate_hz);
    ciss_fft_reserve(&probe->fft, pool, 1 << bit_length((uint64_t)padded));
    RESERVE(pool, probe->signs, span);
    RESERVE(pool, probe->scores, 2 * (int64_t)probe->reach + 1);
}

/* Returns the function's value at `hz`. It is constant beyond its first and last corner. */
static double between_corners(const corner *corners, size_t count, double hz) {
    if (hz <= corners[0].hz) {
        return corners[0].value;
    }
    for (size_t i = 1; i < count; i++) {
        const corner low = corners[i - 1];
        const corner high = corners[i];
        if (hz < high.hz) {
            return low.value + (high.value - low.value) * (hz - low.hz) / (high.hz - low.hz);
        }
    }
    return corners[count - 1].value;
}

/* Returns the one value that the signature takes of an instant's channels. */
static float chosen_signal(const float *values, int channels, int choice) {
    if (choice > 0) {
        return values[(choice - 1) % channels];
    }
    float sum = 0;
    for (int c = 0; c < channels; c++) {
        sum += values[c];
    }
    return sum / (float)channels;
}

/* Puts `count` samples of the signal x, from `start` on, into the FFT, and zeros after them. */
static fault load_signal(complex_fft *fft, mix_copy *copy, int64_t start, int64_t count) {
    const int channels = copy->converted.channels;
    const int choice = copy->file->signature.channel;
    memset(fft->values.re, 0, (size_t)fft->max_size * sizeof(float));
    memset(fft->values.im, 0, (size_t)fft->max_size * sizeof(float));
    for (int64_t done = 0; done < count; done += PIECE_SAMPLES) {
        const int64_t piece = smaller(PIECE_SAMPLES, count - done);
        TRY(ciss_view_read(&copy->converted, start + done, piece, copy->piece));
        for (int64_t i = 0; i < piece; i++) {
            fft->values.re[done + i] = chosen_signal(copy->piece + i * channels, channels, choice);
        }
    }
    return success();
}

static void whiten(complex_fft *fft, const mix_signature *signature, int32_t rate_hz) {
    const double top_hz = fmin(TOP_CUT_HZ, rate_hz / 4.0);
    corner gains[WHITENING_CUTS + 2] = {{ldexp(top_hz, -WHITENING_CUTS), 0}};
    for (int k = 0; k < WHITENING_CUTS; k++) {
        gains[k + 1].hz = 2 * gains[k].hz;
        gains[k + 1].value = pow(10, -CUT_STEP_DB * signature->cuts[k] / 20);
    }
    gains[WHITENING_CUTS + 1].hz = 1.5 * top_hz;
    const int size = fft->max_size;
    ciss_fft_forward(fft, size);
    /* The real part of the positive frequencies alone is the filtered signal, at half its level. */
    for (int k = 0; k < size; k++) {
        const double hz = (double)k * rate_hz / size;
        const float gain =
            2 * k < size ? (float)between_corners(gains, sizeof gains / sizeof *gains, hz) : 0;
        fft->values.re[k] *= gain;
        fft->values.im[k] *= gain;
    }
    ciss_fft_backward(fft, size);
}

/* Fills `probe->signs`, from `reach` before a window to as far after it. */
static fault find_signs(window_probe *probe, mix_copy *copy, const signature_window *window) {
    const int32_t rate_hz = copy->file->header.info.mix.rate_hz;
    const int64_t ringing = (int64_t)(RINGING_SECONDS * rate_hz);
    const int64_t first = window->start - probe->reach;
    const int64_t span = window->samples + 2 * (int64_t)probe->reach;
    TRY(load_signal(&probe->fft, copy, first - ringing, span + 2 * ringing));
    whiten(&probe->fft, &copy->file->signature, rate_hz);
    for (int64_t i = 0; i < span; i++) {
        const int inside = first + i >= 0 && first + i < copy->converted.length_samples;
        const int sign = probe->fft.values.re[ringing + i] > 0 ? 1 : -1;
        probe->signs[i] = (int16_t)(inside * sign);
    }
    return success();
}

static void add_signs(int16_t *restrict scores, const int16_t *restrict signs, int16_t stored,
                      int count) {
    for (int i = 0; i < count; i++) {
        scores[i] = (int16_t)(scores[i] + stored * signs[i]);
    }
}

fault ciss_probe_score_lags(window_probe *probe, mix_copy *copy) {
    const mix_signature *signature = &copy->file->signature;
    const int lags = 2 * probe->reach + 1;
    ciss_fft_init(&probe->fft);
    memset(probe->scores, 0, (size_t)lags * sizeof *probe->scores);
    for (int w = 0; w < signature->window_count; w++) {
        const signature_window *window = &signature->windows[w];
        const uint64_t cell = (uint64_t)window->samples / WINDOW_SIGNS;
        uint32_t state = (uint32_t)w;
        TRY(find_signs(probe, copy, window));
        for (int j = 0; j < WINDOW_SIGNS; j++) {
            state = 1664525U * state + 1013904223U;
            const int place = j * window->samples / WINDOW_SIGNS + (int)((state * cell) >> 32);
            const int is_positive = (window->signs[j / 8] >> (j % 8)) & 1;
            add_signs(probe->scores, probe->signs + place, is_positive ? 1 : -1, lags);
        }
    }
    return success();
}

fault ciss_probe_power(window_probe *probe, mix_copy *copy, const signature_window *window,
                       int64_t lag, double *power) {
    complex_fft *fft = &probe->fft;
    const int32_t rate_hz = copy->file->header.info.mix.rate_hz;
    const int samples = window->samples;
    TRY(load_signal(fft, copy, window->start + lag, samples));
    for (int n = 0; n < samples; n++) {
        const double sine = sin(PI * n / samples);
        fft->values.re[n] *= (float)(sine * sine / samples);
    }
    /* Padding to a power of two samples the same spectrum more densely. */
    const int size = 1 << bit_length((uint64_t)samples - 1);
    ciss_fft_forward(fft, size);
    double sum = 0;
    for (int k = 0; k <= size / 2; k++) {
        const double re = fft->values.re[k];
        const double im = fft->values.im[k];
        sum += (re * re + im * im) * between_corners(LEVEL_WEIGHTS,
                                                     sizeof LEVEL_WEIGHTS / sizeof *LEVEL_WEIGHTS,
                                                     (double)k * rate_hz / size);
    }
    *power = LEAST_POWER + sum * samples / size;
    return success();
}
