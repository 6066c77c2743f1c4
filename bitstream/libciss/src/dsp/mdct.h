/* The MDCT, as folds about the frames' edges and a DCT-IV of each block (FORMAT.md, "Transform").
 */
#ifndef CISS_MDCT_H
#define CISS_MDCT_H

#include "dsp/complex_fft.h"

enum { MIN_BLOCK_LOG2 = 7, MAX_BLOCK_LOG2 = 13, MIN_BLOCK = 1 << 7, MAX_BLOCK = 1 << 13 };

/* Tables and working memory. The entries for a block B lie from B / 2 up to B. */
typedef struct {
    complex_fft fft;
    complex_array twiddles;
    complex_array fold_turns; /* The cosines and sines of a fold that reaches B / 2. */
} mdct;

/* Reserves the memory for blocks up to `max_block`, a power of two. */
void ciss_mdct_reserve(mdct *transform, arena *pool, int max_block);

/* Fills the tables. */
void ciss_mdct_init(mdct *transform);

/* Folds the `reach` samples on each side of the edge before `edge[0]`. A `direction` of 1 is for
 * analysis, and -1 undoes that. */
void ciss_mdct_fold(const mdct *transform, float *edge, int reach, float direction);

/* Sets `output` to `gain` times the orthonormal DCT-IV of `input`, which is its own inverse. The
 * two may be the same array. */
void ciss_mdct_dct4(mdct *transform, const float *input, float *output, int block, float gain);

#endif
