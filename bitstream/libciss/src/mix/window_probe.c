#include "mix/window_probe.h"

#include <math.h>

#include "base/ieee754.h"
#include "base/integers.h"

#define RINGING_SECONDS 0.1 /* Of the whitening filter, whose lowest corner is at 31 Hz. */
#define TOP_CUT_HZ 8000.0
#define CUT_STEP_DB 4.0
#define NEAR_ZERO 0.01 /* Of the RMS. Signs there differ even in a perfect copy. */
#define LEAST_POWER 1e-25

/* The corner of a function of frequency that is linear between its corners. */
typedef struct {
    double hz, value;
} corner;

static const corner LEVEL_WEIGHTS[] = {{50, 0}, {200, 1}, {2000, 1}, {4000, 0.001}};

static int64_t ringing_samples(int32_t rate_hz) {
    return (int64_t)(RINGING_SECONDS * rate_hz);
}

/* Returns the least power of two that holds `count`. */
static int fft_size(int64_t count) {
    return 1 << bit_length((uint64_t)count - 1);
}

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
    ciss_fft_reserve(&probe->fft, pool, fft_size(span + 2 * ringing_samples(rate_hz)));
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
    memset(fft->values.re, 0, (size_t)fft_size(count) * sizeof(float));
    memset(fft->values.im, 0, (size_t)fft_size(count) * sizeof(float));
    for (int64_t done = 0; done < count; done += PIECE_SAMPLES) {
        const int64_t piece = smaller(PIECE_SAMPLES, count - done);
        TRY(ciss_view_read(&copy->converted, start + done, piece, copy->piece));
        for (int64_t i = 0; i < piece; i++) {
            fft->values.re[done + i] = chosen_signal(copy->piece + i * channels, channels, choice);
        }
    }
    return success();
}

static void whiten(complex_fft *fft, int size, const mix_signature *signature, int32_t rate_hz) {
    const double top_hz = fmin(TOP_CUT_HZ, rate_hz / 4.0);
    corner gains[WHITENING_CUTS + 2] = {{ldexp(top_hz, -WHITENING_CUTS), 0}};
    for (int k = 0; k < WHITENING_CUTS; k++) {
        gains[k + 1].hz = 2 * gains[k].hz;
        gains[k + 1].value = pow(10, -CUT_STEP_DB * signature->cuts[k] / 20);
    }
    gains[WHITENING_CUTS + 1].hz = 1.5 * top_hz;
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

/* Sets `*whitened` to `count` samples of the whitened copy, from `start` on. They lie in the FFT.
 */
static fault read_whitened(complex_fft *fft, mix_copy *copy, int64_t start, int64_t count,
                           const float **whitened) {
    const int32_t rate_hz = copy->file->header.info.mix.rate_hz;
    const int64_t ringing = ringing_samples(rate_hz);
    TRY(load_signal(fft, copy, start - ringing, count + 2 * ringing));
    whiten(fft, fft_size(count + 2 * ringing), &copy->file->signature, rate_hz);
    *whitened = fft->values.re + ringing;
    return success();
}

static int is_in_copy(const mix_copy *copy, int64_t place) {
    return place >= 0 && place < copy->converted.length_samples;
}

/* Sets the place of each sign of window `w`, from the window's start. */
static void find_places(const signature_window *window, int w, int places[WINDOW_SIGNS]) {
    const uint64_t cell = (uint64_t)window->samples / WINDOW_SIGNS;
    uint32_t state = (uint32_t)w;
    for (int j = 0; j < WINDOW_SIGNS; j++) {
        state = 1664525U * state + 1013904223U;
        places[j] = j * window->samples / WINDOW_SIGNS + (int)((state * cell) >> 32);
    }
}

static int16_t stored_sign(const signature_window *window, int j) {
    return (window->signs[j / 8] >> (j % 8)) & 1 ? 1 : -1;
}

static void add_signs(int16_t *restrict scores, const int16_t *restrict signs, int16_t stored,
                      int count) {
    for (int i = 0; i < count; i++) {
        scores[i] = (int16_t)(scores[i] + stored * signs[i]);
    }
}

static fault score_window(window_probe *probe, mix_copy *copy, int w) {
    const signature_window *window = &copy->file->signature.windows[w];
    const int64_t first = window->start - probe->reach;
    const int64_t span = window->samples + 2 * (int64_t)probe->reach;
    const float *whitened = NULL;
    TRY(read_whitened(&probe->fft, copy, first, span, &whitened));
    for (int64_t i = 0; i < span; i++) {
        probe->signs[i] = (int16_t)(is_in_copy(copy, first + i) * (whitened[i] > 0 ? 1 : -1));
    }
    int places[WINDOW_SIGNS];
    find_places(window, w, places);
    for (int j = 0; j < WINDOW_SIGNS; j++) {
        add_signs(probe->scores, probe->signs + places[j], stored_sign(window, j),
                  2 * probe->reach + 1);
    }
    return success();
}

fault ciss_probe_score_lags(window_probe *probe, mix_copy *copy) {
    ciss_fft_init(&probe->fft);
    memset(probe->scores, 0, (2 * (size_t)probe->reach + 1) * sizeof *probe->scores);
    for (int w = 0; w < copy->file->signature.window_count; w++) {
        TRY(score_window(probe, copy, w));
    }
    return success();
}

static fault measure_power(complex_fft *fft, mix_copy *copy, int64_t start, int samples,
                           double *power) {
    const int32_t rate_hz = copy->file->header.info.mix.rate_hz;
    TRY(load_signal(fft, copy, start, samples));
    for (int n = 0; n < samples; n++) {
        const double sine = sin(PI * n / samples);
        fft->values.re[n] *= (float)(sine * sine / samples);
    }
    /* Padding to a power of two samples the same spectrum more densely. */
    const int size = fft_size(samples);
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

fault ciss_probe_fit(window_probe *probe, mix_copy *copy, int w, window_fit *fit) {
    const signature_window *window = &copy->file->signature.windows[w];
    const int64_t start = window->start + copy->match.delay_samples;
    const int64_t length = copy->converted.length_samples;
    const float *whitened = NULL;
    int places[WINDOW_SIGNS];
    find_places(window, w, places);
    TRY(read_whitened(&probe->fft, copy, start, window->samples, &whitened));
    double mean_square = 0;
    for (int j = 0; j < WINDOW_SIGNS; j++) {
        mean_square += (double)whitened[places[j]] * whitened[places[j]] / WINDOW_SIGNS;
    }
    const int64_t present = clamped(start + window->samples, 0, length) - clamped(start, 0, length);
    *fit = (window_fit){.lacking_samples = window->samples - present};
    for (int j = 0; j < WINDOW_SIGNS; j++) {
        const double value = whitened[places[j]] * copy->match.gain;
        const int agrees = (value > 0) == (stored_sign(window, j) > 0);
        if (is_in_copy(copy, start + places[j])) {
            fit->places++;
            fit->score += agrees ? 1 : -1;
            fit->clear_wrong += !agrees && fabs(value) > NEAR_ZERO * sqrt(mean_square);
        }
    }
    return measure_power(&probe->fft, copy, start, window->samples, &fit->power);
}
