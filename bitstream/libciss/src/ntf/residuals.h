/* Takes each coefficient's symbol from the queue of its context (FORMAT.md, "Residuals").
 * Bit-exact, in single precision. */
#ifndef CISS_RESIDUALS_H
#define CISS_RESIDUALS_H

#include "ntf/default_tables.h"
#include "ntf/segment_model.h"

/* The zeros that lie on each side of a memory's bins: two are read, and the rest align them. */
enum { MEMORY_MARGIN = 16 };

/* The magnitudes that were seen in each bin lately, and those that the model expected there. */
typedef struct {
    bin_row seen, expected;
} magnitude_memory;

typedef struct {
    uint8_t next_states[1 << MAX_STATE_BITS][2]; /* [state][the index's parity] */
    float sizes[2][SYMBOL_COUNT];                /* [the state's parity][symbol] */
    float next_sizes[2][RESIDUAL_CONTEXTS / 2];  /* [the state's parity][level] */
    /* Of the present row. These have no margins. */
    float_tile_row variances, weights, expectations;
    magnitude_memory around; /* The memories' weighted sums about each bin. */
    magnitude_memory latest; /* What the row will add to them. */
} residual_tables;

typedef struct {
    int eigenchannels;
    int block; /* The memories' present size, or 0 before the first frame. */
    unsigned trellis_state;
    magnitude_memory *memories; /* One for each eigenchannel, and then the shared one. */
    residual_tables *tables;
} residual_reader;

/* Reserves room for any segment of `model`. */
void ciss_residuals_reserve(residual_reader *reader, arena *pool, const segment_model *model);

/* Prepares for the segment that `model` now holds. */
void ciss_residuals_begin(residual_reader *reader, const segment_model *model);

/* Sets `residuals` to the next frame's y, for each eigenchannel with these variances. */
void ciss_residuals_read(residual_reader *reader, segment_model *model, const tiling *tiles,
                         tile_row *eigenvalues, bin_row *residuals);

/* Fails unless the frames took just the symbols that the payload holds, and no more low bits. */
fault ciss_residuals_end(const segment_model *model);

#endif
