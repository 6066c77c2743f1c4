#include "ntf/residuals.h"

#include <math.h>

#include "base/ieee754.h"
#include "base/vectorise.h"
#include "ntf/posterior.h"

#define MAX_EIGENVALUE 0x1p60
#define OWN_DECAY 0.5F
#define SHARED_DECAY 0.375F
#define RUNNING_DECAY 0.75F

/* A level is half an octave of the guessed variance: its exponent, and the next bit. */
enum { LEVEL_SHIFT = 22, LEVEL_BIAS = 245, MAX_LEVEL = 95 };

/* From this level on, every four more levels move one bit of a symbol into the low bits. */
enum { SHIFT_ORIGIN = 20, LEVELS_PER_BIT = 4 };

/* Ungerboeck's parity checks P0 and P1, by `state_bits`. */
static const unsigned PARITY_CHECKS[][2] = {{0, 0},  {0, 0},  {5, 2},  {11, 4},
                                            {19, 4}, {37, 8}, {67, 20}};

void ciss_residuals_reserve(residual_reader *reader, arena *pool, const segment_model *model) {
    reader->eigenchannels = model->stem_axes;
    RESERVE(pool, reader->memories, model->stem_axes + 1);
    RESERVE(pool, reader->tables, 1);
}

/* Returns the magnitude of y for a quantiser's index. */
KERNEL float size_of(int64_t index, int odd) {
    return (float)larger(2 * larger(index, -index) - odd, 0);
}

KERNEL float next_size(const residual_tables *tables, const segment_model *model, int context) {
    return tables->sizes[context & 1][queue_peek(&model->queues, context) + ESCAPE_SYMBOL];
}

void ciss_residuals_begin(residual_reader *reader, const segment_model *model) {
    residual_tables *tables = reader->tables;
    const unsigned *checks = PARITY_CHECKS[model->state_bits];
    for (unsigned bit = 0; bit < 2; bit++) {
        for (unsigned state = 0; state < 1U << model->state_bits; state++) {
            tables->next_states[state][bit] =
                (uint8_t)((state ^ (state % 2 * checks[0]) ^ (bit * checks[1])) / 2);
        }
        for (int symbol = 0; symbol < SYMBOL_COUNT; symbol++) {
            tables->sizes[bit][symbol] = size_of(symbol - ESCAPE_SYMBOL, (int)bit);
        }
    }
    for (int context = 0; context < RESIDUAL_CONTEXTS; context++) {
        tables->next_sizes[context % 2][context / 2] = next_size(tables, model, context);
    }
    memset(&tables->latest, 0, sizeof tables->latest);
    reader->block = 0;
    reader->trellis_state = 0;
}

fault ciss_residuals_end(const segment_model *model) {
    if (model->low_bits.position > model->low_bits.count) {
        return invalid("the low bits run out");
    }
    return ciss_queues_end(&model->queues);
}

/* Brings a memory from `size` bins to `block`, and lets it decay. */
KERNEL void carry_over(float *row, ptrdiff_t size, ptrdiff_t block, float decay,
                       float *restrict spare) {
    float *restrict bins = row + MEMORY_MARGIN;
    if (size == 0) {
        size = block;
        memset(row, 0, (size_t)(MEMORY_MARGIN + block) * sizeof *row);
    }
    for (; size > block; size /= 2) {
        for (ptrdiff_t i = 0; i < size / 2; i++) {
            spare[i] = (bins[2 * i] + bins[2 * i + 1]) * 0.5F;
        }
        memcpy(bins, spare, (size_t)size / 2 * sizeof *bins);
    }
    for (; size < block; size *= 2) {
        memcpy(spare, bins, (size_t)size * sizeof *bins);
        for (ptrdiff_t i = 0; i < size; i++) {
            bins[2 * i] = bins[2 * i + 1] = spare[i];
        }
    }
    for (ptrdiff_t i = 0; i < block; i++) {
        bins[i] *= decay;
    }
    bins[block] = bins[block + 1] = 0;
}

/* Sums what the memories hold around each of the first `count` bins. */
KERNEL void look_around(const float *restrict own, const float *restrict shared, int count,
                        float *restrict around) {
    for (int i = MEMORY_MARGIN; i < MEMORY_MARGIN + count; i++) {
        const float beside =
            0.3125F * (own[i - 1] + own[i + 1]) + 0.125F * (own[i - 2] + own[i + 2]);
        around[i - MEMORY_MARGIN] = 0.75F * own[i] + beside + 0.375F * shared[i] + 2;
    }
}

/* Takes the residual of a coefficient whose variance is guessed to be `guess`, sets `*size` to its
 * magnitude, and moves the trellis on. Each guess waits for the size before it, so that of each
 * queue's next symbol is kept ready: it then comes by one load, and the rest catches up. */
KERNEL float take_residual(residual_tables *tables, segment_model *model, float guess,
                           unsigned *state, float *size) {
    const uint32_t bits = float_bits(guess) >> LEVEL_SHIFT;
    const int odd = (int)(*state % 2);
    size_t level = bits > LEVEL_BIAS ? bits - LEVEL_BIAS : 0;
    int shift = 0;
    if (level >= SHIFT_ORIGIN + LEVELS_PER_BIT) {
        const size_t excess = (level < MAX_LEVEL ? level : MAX_LEVEL) - SHIFT_ORIGIN;
        shift = (int)(excess / LEVELS_PER_BIT);
        level = SHIFT_ORIGIN + excess % LEVELS_PER_BIT;
    }
    const int context = 2 * (int)level + odd;
    int64_t index = queue_take(&model->queues, context);
    *size = tables->next_sizes[odd][level];
    tables->next_sizes[odd][level] = next_size(tables, model, context);
    if (shift > 0 || !within(index, ESCAPE_SYMBOL - 1)) {
        const int64_t scale = INT64_C(1) << shift;
        index = index * scale + bit_queue_take(&model->low_bits, shift) - scale / 2;
        *size = size_of(index, odd);
    }
    *state = tables->next_states[*state][(uint64_t)index % 2];
    return copysignf(*size, (float)index);
}

/* Finds what the tiles of a row expect, with zeros for those that are not read. Returns how many
 * tiles it takes to reach the last that is. */
KERNEL int weigh_tiles(residual_tables *row, const double *eigenvalues, int count) {
    while (count > 0 && eigenvalues[count - 1] <= UNCERTAIN_VARIANCE) {
        count--;
    }
    INDEPENDENT
    for (int t = 0; t < count; t++) {
        const double held = eigenvalues[t] < MAX_EIGENVALUE ? eigenvalues[t] : MAX_EIGENVALUE;
        const float variance = (float)(held > UNCERTAIN_VARIANCE ? held : 0);
        row->variances[t] = variance;
        row->weights[t] = 1 / sqrtf(variance + 0.5F);
        row->expectations[t] = 0.75F * variance / (variance + 1);
    }
    return count;
}

/* Reads the first `tile_count` tiles of a row, and notes their magnitudes in `tables->latest`. */
KERNEL void read_tiles(residual_reader *reader, segment_model *model, const int *edges,
                       int tile_count, float *residuals) {
    residual_tables *tables = reader->tables;
    unsigned state = reader->trellis_state;
    float running_seen = 0;
    float running_expected = 0;
    for (int t = 0; t < tile_count; t++) {
        const float variance = tables->variances[t];
        const float weight = tables->weights[t];
        const float expected = tables->expectations[t];
        const ptrdiff_t end = variance > 0 ? edges[t + 1] : 0;
        for (ptrdiff_t i = edges[t]; i < end; i++) {
            const float ratio = (tables->around.seen[i] + running_seen) /
                                (tables->around.expected[i] + running_expected);
            float size = 0;
            residuals[i] = take_residual(tables, model, variance * ratio * ratio, &state, &size);
            const float seen = size * weight;
            running_seen = running_seen * RUNNING_DECAY + seen;
            running_expected = running_expected * RUNNING_DECAY + expected;
            tables->latest.seen[i] = seen;
            tables->latest.expected[i] = expected;
        }
    }
    reader->trellis_state = state;
}

/* Adds the first `count` of `latest` to both memories, and leaves zeros in their place. */
KERNEL void remember(float *restrict latest, int count, float *restrict own,
                     float *restrict shared) {
    for (int i = 0; i < count; i++) {
        own[MEMORY_MARGIN + i] += latest[i];
        shared[MEMORY_MARGIN + i] += latest[i];
        latest[i] = 0;
    }
}

KERNEL void read_frame(residual_reader *reader, segment_model *model, const tiling *tiles,
                       tile_row *eigenvalues, bin_row *residuals) {
    residual_tables *tables = reader->tables;
    magnitude_memory *shared = &reader->memories[reader->eigenchannels];
    for (magnitude_memory *memory = reader->memories; memory <= shared; memory++) {
        const float decay = memory == shared ? SHARED_DECAY : OWN_DECAY;
        carry_over(memory->seen, reader->block, tiles->block, decay, tables->around.seen);
        carry_over(memory->expected, reader->block, tiles->block, decay, tables->around.seen);
    }
    reader->block = tiles->block;
    for (int s = 0; s < reader->eigenchannels; s++) {
        magnitude_memory *own = &reader->memories[s];
        const int tile_count = weigh_tiles(tables, eigenvalues[s], tiles->count);
        const int bins = tiles->edges[tile_count];
        look_around(own->seen, shared->seen, bins, tables->around.seen);
        look_around(own->expected, shared->expected, bins, tables->around.expected);
        memset(residuals[s], 0, (size_t)tiles->block * sizeof(float));
        read_tiles(reader, model, tiles->edges, tile_count, residuals[s]);
        remember(tables->latest.seen, bins, own->seen, shared->seen);
        remember(tables->latest.expected, bins, own->expected, shared->expected);
    }
}

DISPATCH(ciss_residuals_read, read_frame,
         (residual_reader * reader, segment_model *model, const tiling *tiles,
          tile_row *eigenvalues, bin_row *residuals),
         (reader, model, tiles, eigenvalues, residuals))
