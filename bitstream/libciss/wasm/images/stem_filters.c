/* `_filtered` and `_gains` of ciss/mixing/stem_images.py, with ciss/transform/stft.py. */
#include "stem_filters.h"

#include <math.h>
#include <string.h>

#include "base/ieee754.h"
#include "base/vectorise.h"

#define FRAME_SECONDS 0.09
#define BANDS 24
#define FILTER_RIDGE 100.0
#define RIDGE_FLOOR 1e-9 /* Of the stems' energy: they may be silent, or copies of each other. */

static int padded_length(const stem_filters *filters) {
    return (filters->frames + 2) * filters->hop;
}

void stem_filters_reserve(stem_filters *filters, arena *pool, int stems, int length, int rate_hz) {
    const int hop = 1 << lrint(log2(FRAME_SECONDS * rate_hz / 2));
    const int frames = (length + hop - 1) / hop + 1;
    *filters = (stem_filters){.stems = stems, .length = length, .hop = hop, .frames = frames};
    ciss_fft_reserve(&filters->fft, pool, 2 * hop);
    RESERVE(pool, filters->window, 2 * hop);
    RESERVE(pool, filters->padded, padded_length(filters));
    ciss_complex_reserve(&filters->spectra, pool, (int64_t)(stems + 1) * (frames + 1) * (hop + 1));
    RESERVE(pool, filters->gram, (stems + 1) * (stems + 1));
    RESERVE(pool, filters->system, stems * (stems + 1));
}

void stem_filters_init(stem_filters *filters) {
    const int size = 2 * filters->hop;
    ciss_fft_init(&filters->fft);
    for (int i = 0; i < size; i++) {
        filters->window[i] = (float)(sin(PI * (i + 0.5) / size) / sqrt(size));
    }
}

static complex_array bins_of(const stem_filters *filters, int signal, int frame) {
    const ptrdiff_t at = (ptrdiff_t)(signal * (filters->frames + 1) + frame) * (filters->hop + 1);
    return (complex_array){filters->spectra.re + at, filters->spectra.im + at};
}

/* Takes the spectra of `padded`. Two real frames are the two parts of one complex transform. */
static void analyse(stem_filters *filters, int signal) {
    const int hop = filters->hop;
    const int size = 2 * hop;
    const float *window = filters->window;
    for (int frame = 0; frame < filters->frames; frame += 2) {
        const float *samples = filters->padded + (ptrdiff_t)frame * hop;
        complex_array z = filters->fft.values;
        INDEPENDENT
        for (int i = 0; i < size; i++) {
            z.re[i] = window[i] * samples[i];
            z.im[i] = window[i] * samples[hop + i];
        }
        ciss_fft_forward(&filters->fft, size);
        z = filters->fft.values;
        const complex_array a = bins_of(filters, signal, frame);
        const complex_array b = bins_of(filters, signal, frame + 1);
        a.re[0] = z.re[0];
        b.re[0] = z.im[0];
        a.im[0] = b.im[0] = 0;
        INDEPENDENT
        for (int k = 1; k <= hop; k++) {
            a.re[k] = (z.re[k] + z.re[size - k]) / 2;
            a.im[k] = (z.im[k] - z.im[size - k]) / 2;
            b.re[k] = (z.im[k] + z.im[size - k]) / 2;
            b.im[k] = (z.re[size - k] - z.re[k]) / 2;
        }
    }
}

/* The inverse of `analyse`. It drops the imaginary parts of the first and the last bin. */
static void synthesise(stem_filters *filters, int signal) {
    const int hop = filters->hop;
    const int size = 2 * hop;
    const float *window = filters->window;
    memset(filters->padded, 0, sizeof(float) * (size_t)padded_length(filters));
    for (int frame = 0; frame < filters->frames; frame += 2) {
        const complex_array a = bins_of(filters, signal, frame);
        const complex_array b = bins_of(filters, signal, frame + 1);
        complex_array z = filters->fft.values;
        for (int k = 0; k <= hop; k += hop) {
            z.re[k] = a.re[k];
            z.im[k] = b.re[k];
        }
        INDEPENDENT
        for (int k = 1; k < hop; k++) {
            z.re[k] = a.re[k] - b.im[k];
            z.im[k] = b.re[k] + a.im[k];
            z.re[size - k] = a.re[k] + b.im[k];
            z.im[size - k] = b.re[k] - a.im[k];
        }
        ciss_fft_backward(&filters->fft, size);
        z = filters->fft.values;
        float *samples = filters->padded + (ptrdiff_t)frame * hop;
        for (int i = 0; i < size; i++) {
            samples[i] += window[i] * z.re[i];
        }
        for (int i = 0; i < size; i++) {
            samples[hop + i] += window[i] * z.im[i];
        }
    }
}

/* Returns the sum of conj(first) * second over all frames, from bin `low` up to `high`. */
static double complex inner_product(const stem_filters *filters, int first, int second, int low,
                                    int high) {
    double re = 0;
    double im = 0;
    for (int frame = 0; frame < filters->frames; frame++) {
        const complex_array a = bins_of(filters, first, frame);
        const complex_array b = bins_of(filters, second, frame);
        ANY_ORDER
        for (int k = low; k < high; k++) {
            re += (double)a.re[k] * b.re[k] + (double)a.im[k] * b.im[k];
            im += (double)a.re[k] * b.im[k] - (double)a.im[k] * b.re[k];
        }
    }
    return re + im * I;
}

/* Finds how far from 1 each stem's gain should be, to explain the rest of the mix. The matrix is
 * positive definite, so Gauss-Jordan elimination needs no pivots. */
static void solve(stem_filters *filters, double ridge) {
    const int stems = filters->stems;
    double complex(*rows)[stems + 1] = (void *)filters->system;
    memcpy(rows, filters->gram, sizeof *rows * (size_t)stems);
    for (int i = 0; i < stems; i++) {
        const double pivot = creal(rows[i][i]) + ridge;
        for (int k = i + 1; k <= stems; k++) {
            rows[i][k] /= pivot;
            for (int other = 0; other < stems; other++) {
                rows[other][k] -= other == i ? 0 : rows[other][i] * rows[i][k];
            }
        }
    }
}

static void scale_band(stem_filters *filters, int stem, int low, int high, double complex gain) {
    const float re = (float)creal(gain);
    const float im = (float)cimag(gain);
    for (int frame = 0; frame < filters->frames; frame++) {
        const complex_array bins = bins_of(filters, stem, frame);
        INDEPENDENT
        for (int k = low; k < high; k++) {
            const float turned = bins.re[k] * re - bins.im[k] * im;
            bins.im[k] = bins.re[k] * im + bins.im[k] * re;
            bins.re[k] = turned;
        }
    }
}

static void fit_band(stem_filters *filters, int low, int high) {
    const int rest = filters->stems;
    double complex(*gram)[rest + 1] = (void *)filters->gram;
    double complex(*solved)[rest + 1] = (void *)filters->system;
    double least_ridge = TINY;
    for (int i = 0; i <= rest; i++) {
        for (int j = i; j <= rest; j++) {
            gram[i][j] = inner_product(filters, i, j, low, high);
            gram[j][i] = conj(gram[i][j]);
        }
        least_ridge += i < rest ? RIDGE_FLOOR * creal(gram[i][i]) : 0;
    }

    solve(filters, least_ridge);
    double unexplained = creal(gram[rest][rest]);
    for (int stem = 0; stem < rest; stem++) {
        const double complex change = solved[stem][rest];
        unexplained -= creal(conj(change) * (gram[stem][rest] + least_ridge * change));
    }
    const double rest_power = fmax(unexplained, 0) / filters->frames / (high - low);

    solve(filters, least_ridge + FILTER_RIDGE * rest_power);
    for (int stem = 0; stem < rest; stem++) {
        scale_band(filters, stem, low, high, 1 + solved[stem][rest]);
    }
}

static int band_edge(int hop, int band) {
    return (int)lrint(2 * pow((hop + 3) / 2.0, (double)band / BANDS)) - 2;
}

void stem_filters_fit(stem_filters *filters, float *stems, ptrdiff_t stride, const float *mix) {
    const int length = filters->length;
    const size_t bytes = sizeof(float) * (size_t)length;
    float *signal = filters->padded + filters->hop;
    memset(filters->padded, 0, sizeof(float) * (size_t)padded_length(filters));
    for (int stem = 0; stem < filters->stems; stem++) {
        memcpy(signal, stems + stem * stride, bytes);
        analyse(filters, stem);
    }
    memcpy(signal, mix, bytes);
    for (int stem = 0; stem < filters->stems; stem++) {
        for (int i = 0; i < length; i++) {
            signal[i] -= stems[stem * stride + i];
        }
    }
    analyse(filters, filters->stems);

    for (int band = 0; band < BANDS; band++) {
        const int low = band_edge(filters->hop, band);
        const int high = band_edge(filters->hop, band + 1);
        if (low < high) {
            fit_band(filters, low, high);
        }
    }
    for (int stem = 0; stem < filters->stems; stem++) {
        synthesise(filters, stem);
        memcpy(stems + stem * stride, signal, bytes);
    }
}
