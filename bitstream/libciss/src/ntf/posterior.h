/* What the mix tells of the stems' axes (FORMAT.md, "Posterior"). Bit-exact, but for the gains.
 *
 * With the axes' deviations d, Gram-Schmidt factors A diag(d) into L Q, where L is lower triangular
 * and Q has orthonormal rows. Then E = Q diag(d) is the part of the covariance that the mix
 * explains, and E' / L is the Wiener gain.
 */
#ifndef CISS_POSTERIOR_H
#define CISS_POSTERIOR_H

#include "ntf/mixing_matrix.h"

/* An axis, or an eigenchannel, is coded where its variance is above this, in squared steps. */
#define UNCERTAIN_VARIANCE 0.125

typedef struct {
    int stem_axes, mix_channels;
    tile_row *deviations; /* d, for the stems' axes and then the remainder's. */
    tile_row *explained;  /* Q, and then E for the stems' axes: see `explained_row`. */
    tile_row *lower;      /* L as [row][column], with the reciprocals on its diagonal. */
    double *largest;      /* Of the stems' variances, in each tile. */
} posterior;

/* Reserves room for any segment of `model`. */
void ciss_posterior_reserve(posterior *factors, arena *pool, const segment_model *model);

/* Factors the tiles of a frame for these variances of the stems' axes and of the remainder's. The
 * latter are raised first. */
void ciss_posterior_factor(posterior *factors, const tiling *tiles, const axis_mixing *mixing,
                           tile_row *stem_variances, tile_row *remainder_variances);

/* Sets each of the stems' axes' marginal variance, in squared steps. */
void ciss_posterior_marginals(const posterior *factors, const tiling *tiles, tile_row *variances,
                              tile_row *steps, tile_row *marginals);

/* Sets `gains`, as [stem's axis][mix's channel], to the Wiener gain. That uses up the factors. */
void ciss_posterior_gains(posterior *factors, const tiling *tiles, float_tile_row *gains);

/* Returns the entry of E for the mix's channel `c` and for `axis`. */
static inline double *explained_row(const posterior *factors, int c, int axis) {
    return factors->explained[axis * factors->mix_channels + c];
}

#endif
