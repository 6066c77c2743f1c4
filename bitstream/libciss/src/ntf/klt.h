/* The eigenbasis of the posterior covariance in each of a frame's tiles (FORMAT.md, "KLT").
 * Bit-exact. */
#ifndef CISS_KLT_H
#define CISS_KLT_H

#include "ntf/posterior.h"

enum {
    MAX_MEMBERS = 16,
    NARROW_BASIS = 8,
    LANES = 16 /* Tiles that are diagonalised side by side, which hides the wait for each root. */
};

typedef double lane_row[LANES];

typedef struct {
    int count;
    uint16_t axes[MAX_MEMBERS + 1]; /* The last entry takes the axes that are no members. */
} tile_members;

typedef struct {
    tile_row *marginals;   /* The input, for each of the stems' axes. */
    tile_row *eigenvalues; /* The variance of each eigenchannel, in squared steps. */
    tile_members *members; /* [tile] */
    float *bases;          /* V: see `tile_basis`. */
    int basis_width;

    /* Working memory. The matrices are [row * size + column], and M has only its upper half. */
    lane_row *covariance, *basis;
    lane_row (*explained)[MAX_MEMBERS]; /* F, as [channel][member]. */
    double *tally;                      /* [tile] */
} frame_klt;

/* Reserves room for any segment of `model`. */
void ciss_klt_reserve(frame_klt *klt, arena *pool, const segment_model *model);

/* Clears the bases' padding. */
void ciss_klt_init(frame_klt *klt);

/* Finds the members, eigenvalues and bases, from `klt->marginals` and what gave them. */
void ciss_klt_find(frame_klt *klt, const tiling *tiles, const posterior *factors, tile_row *steps,
                   int sweeps);

/* Turns the members' values in each bin from eigenchannels into axes. */
void ciss_klt_to_axes(const frame_klt *klt, const tiling *tiles, bin_row *values);

/* Returns V for a tile with two members or more. Its rows are `basis_width` apart. */
static inline float *tile_basis(const frame_klt *klt, int tile) {
    return klt->bases + (ptrdiff_t)tile * klt->basis_width * klt->basis_width;
}

#endif
