#include "ntf/variances.h"

#include "ntf/exact_functions.h"

void ciss_variances_reserve(frame_variances *variances, arena *pool, const source_model *sources,
                            int count, int64_t axes) {
    variances->sources = sources;
    variances->source_count = count;
    RESERVE(pool, variances->of_axis, axes);
    /* Twice what one block size can need, which holds all sizes of any likely model. */
    variances->spectra_room = 2 * smaller(MAX_COMPONENTS * axes * MAX_TILES, MAX_LEVELS);
    RESERVE(pool, variances->spectra, variances->spectra_room);
}

void ciss_variances_forget(frame_variances *variances) {
    variances->spectra_used = 0;
    for (int size = 0; size < BLOCK_SIZES; size++) {
        variances->spectra_of_size[size] = NULL;
    }
}

KERNEL double level_power(int level) {
    return exact_pow2((double)level / LEVELS_PER_OCTAVE);
}

/* Finds U for one axis of one component. `offsets` is NULL for a source's first axis. */
KERNEL void average_spectrum(const tiling *bands, const int16_t *spectrum, const int16_t *offsets,
                             const tiling *tiles, double *means) {
    tile_row powers;
    for (int band = 0; band < bands->count; band++) {
        powers[band] = level_power(spectrum[band] + (offsets != NULL ? offsets[band] : 0));
    }
    /* Widths are powers of two, so counting them in other units than 8192ths rounds alike. */
    const int finer = bands->block / tiles->block;
    for (int tile = 0, band = 0; tile < tiles->count; tile++) {
        const int upper = tiles->edges[tile + 1] * finer;
        double sum = 0;
        for (; band < bands->count && bands->edges[band] < upper; band++) {
            sum += powers[band] * (bands->edges[band + 1] - bands->edges[band]);
        }
        means[tile] = sum / (upper - tiles->edges[tile] * finer);
    }
}

/* Returns U as [source][component][axis][tile]. */
KERNEL const double *find_spectra(frame_variances *variances, const segment_model *model,
                                  const tiling *tiles) {
    int64_t needed = 0;
    for (int s = 0; s < variances->source_count; s++) {
        const source_model *source = &variances->sources[s];
        needed += (int64_t)source->component_count * source->channels * tiles->count;
    }
    if (variances->spectra_used + needed > variances->spectra_room) {
        ciss_variances_forget(variances);
    }
    double *const spectra = variances->spectra + variances->spectra_used;
    variances->spectra_used += needed;
    double *means = spectra;
    for (int s = 0; s < variances->source_count; s++) {
        const source_model *source = &variances->sources[s];
        for (int k = 0; k < source->component_count; k++) {
            const int16_t *spectrum = component_tracks(model, source, k) + model->frame_count;
            for (ptrdiff_t a = 0; a < source->channels; a++, means += tiles->count) {
                const int16_t *offsets = a > 0 ? spectrum + a * model->bands->count : NULL;
                average_spectrum(model->bands, spectrum, offsets, tiles, means);
            }
        }
    }
    return spectra;
}

/* Sets `rows` to the variances of one source, whose U is `spectra`. */
KERNEL void sum_components(const segment_model *model, const source_model *source,
                           const double *spectra, int frame, tile_row *rows) {
    const ptrdiff_t count = frame_tiling(model, frame)->count;
    const ptrdiff_t stride = source->channels * count;
    double activations[MAX_COMPONENTS];
    for (int k = 0; k < source->component_count; k++) {
        activations[k] = level_power(component_tracks(model, source, k)[frame]);
    }
    const double floor_power = source->is_silent ? 0 : level_power(source->floor_level);
    for (ptrdiff_t a = 0; a < source->channels; a++) {
        double *restrict row = rows[a];
        for (ptrdiff_t t = 0; t < count; t++) {
            row[t] = 1;
        }
        /* Four components at a time, in their order, spare three of four loads and stores. */
        const double *u = spectra + a * count;
        int k = 0;
        for (; k + 4 <= source->component_count; k += 4, u += 4 * stride) {
            const double *h = activations + k;
            INDEPENDENT
            for (ptrdiff_t t = 0; t < count; t++) {
                row[t] = row[t] + u[t] * h[0] + u[stride + t] * h[1] + u[2 * stride + t] * h[2] +
                         u[3 * stride + t] * h[3];
            }
        }
        for (; k < source->component_count; k++, u += stride) {
            INDEPENDENT
            for (ptrdiff_t t = 0; t < count; t++) {
                row[t] += u[t] * activations[k];
            }
        }
        for (ptrdiff_t t = 0; t < count; t++) {
            row[t] *= floor_power;
        }
    }
}

KERNEL void find_variances(frame_variances *variances, const segment_model *model, int frame) {
    const tiling *tiles = frame_tiling(model, frame);
    const double *spectra = variances->spectra_of_size[tiles->size_index];
    if (spectra == NULL) {
        spectra = find_spectra(variances, model, tiles);
        variances->spectra_of_size[tiles->size_index] = spectra;
    }
    for (int s = 0; s < variances->source_count; s++) {
        const source_model *source = &variances->sources[s];
        sum_components(model, source, spectra, frame, variances->of_axis + source->first_axis);
        spectra += (ptrdiff_t)source->component_count * source->channels * tiles->count;
    }
}

DISPATCH(ciss_variances_find, find_variances,
         (frame_variances * variances, const segment_model *model, int frame),
         (variances, model, frame))
