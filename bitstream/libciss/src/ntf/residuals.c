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
    RESERVE(pool, reader->around, 1);
}

void ciss_residuals_begin(residual_reader *reader) {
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
        around[i] = 0.75F * own[i] + beside + 0.375F * shared[i] + 2;
    }
}

/* Takes the quantiser's index for a coefficient whose variance is guessed to be `guess`. */
KERNEL int64_t take_index(segment_model *model, float guess, int odd) {
    const int level = (int)larger((int)(float_bits(guess) >> LEVEL_SHIFT) - LEVEL_BIAS, 0);
    if (level < SHIFT_ORIGIN + LEVELS_PER_BIT) {
        return queue_take(&model->queues, 2 * level + odd);
    }
    const int excess = (int)smaller(level, MAX_LEVEL) - SHIFT_ORIGIN;
    const int shift = excess / LEVELS_PER_BIT;
    const int64_t high =
        queue_take(&model->queues, 2 * (SHIFT_ORIGIN + excess % LEVELS_PER_BIT) + odd);
    const int64_t scale = INT64_C(1) << shift;
    return high * scale + bit_queue_take(&model->low_bits, shift) - scale / 2;
}

/* Reads the first `tile_count` tiles of a row. Since `around` is already summed, the memories can
 * take each magnitude at once. */
KERNEL void read_tiles(residual_reader *reader, segment_model *model, const int *edges,
                       int tile_count, const double *eigenvalues, magnitude_memory *own,
                       float *residuals) {
    magnitude_memory *shared = &reader->memories[reader->eigenchannels];
    const unsigned odd_check = PARITY_CHECKS[model->state_bits][0];
    const unsigned index_check = PARITY_CHECKS[model->state_bits][1];
    unsigned state = reader->trellis_state;
    float running_seen = 0;
    float running_expected = 0;
    for (int t = 0; t < tile_count; t++) {
        if (eigenvalues[t] <= UNCERTAIN_VARIANCE) {
            continue;
        }
        const float variance =
            (float)(eigenvalues[t] < MAX_EIGENVALUE ? eigenvalues[t] : MAX_EIGENVALUE);
        const float weight = 1 / sqrtf(variance + 0.5F);
        const float expected = 0.75F * variance / (variance + 1);
        const int end = MEMORY_MARGIN + edges[t + 1];
        for (int i = MEMORY_MARGIN + edges[t]; i < end; i++) {
            const float ratio = (reader->around->seen[i] + running_seen) /
                                (reader->around->expected[i] + running_expected);
            const unsigned odd = state % 2;
            const int64_t index = take_index(model, variance * ratio * ratio, (int)odd);
            const float size = (float)larger(2 * larger(index, -index) - odd, 0);
            const float seen = size * weight;
            residuals[i - MEMORY_MARGIN] = copysignf(size, (float)index);
            running_seen = running_seen * RUNNING_DECAY + seen;
            running_expected = running_expected * RUNNING_DECAY + expected;
            state = (state ^ (odd * odd_check) ^ ((unsigned)index % 2 * index_check)) / 2;
            own->seen[i] += seen;
            own->expected[i] += expected;
            shared->seen[i] += seen;
            shared->expected[i] += expected;
        }
    }
    reader->trellis_state = state;
}

KERNEL void read_frame(residual_reader *reader, segment_model *model, const tiling *tiles,
                       tile_row *eigenvalues, bin_row *residuals) {
    magnitude_memory *shared = &reader->memories[reader->eigenchannels];
    for (magnitude_memory *memory = reader->memories; memory <= shared; memory++) {
        const float decay = memory == shared ? SHARED_DECAY : OWN_DECAY;
        carry_over(memory->seen, reader->block, tiles->block, decay, reader->around->seen);
        carry_over(memory->expected, reader->block, tiles->block, decay, reader->around->seen);
    }
    reader->block = tiles->block;
    for (int s = 0; s < reader->eigenchannels; s++) {
        magnitude_memory *own = &reader->memories[s];
        int tile_count = tiles->count;
        while (tile_count > 0 && eigenvalues[s][tile_count - 1] <= UNCERTAIN_VARIANCE) {
            tile_count--;
        }
        const int bins = tiles->edges[tile_count];
        look_around(own->seen, shared->seen, bins, reader->around->seen);
        look_around(own->expected, shared->expected, bins, reader->around->expected);
        memset(residuals[s], 0, (size_t)tiles->block * sizeof(float));
        read_tiles(reader, model, tiles->edges, tile_count, eigenvalues[s], own, residuals[s]);
    }
}

DISPATCH(ciss_residuals_read, read_frame,
         (residual_reader * reader, segment_model *model, const tiling *tiles,
          tile_row *eigenvalues, bin_row *residuals),
         (reader, model, tiles, eigenvalues, residuals))
