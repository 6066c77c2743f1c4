/* Jacobi's method, on LANES tiles at once. Tiles are sorted by their number of members, and where
 * that still differs within a batch, the smaller matrices are padded with zeros. A rotation about a
 * zero has a cosine of exactly 1 and a sine of 0, so the padding changes no bit. */
#include "ntf/klt.h"

#include <math.h>

#include "base/ieee754.h"
#include "base/vectorise.h"

#define LEAST_DIVISOR 0x1p-900

void ciss_klt_reserve(frame_klt *klt, arena *pool, const segment_model *model) {
    klt->basis_width = model->stem_axes <= NARROW_BASIS ? NARROW_BASIS : MAX_MEMBERS;
    RESERVE(pool, klt->marginals, model->stem_axes);
    RESERVE(pool, klt->eigenvalues, model->stem_axes);
    RESERVE(pool, klt->bases, (int64_t)MAX_TILES * klt->basis_width * klt->basis_width);
    RESERVE(pool, klt->members, MAX_TILES);
    RESERVE(pool, klt->covariance, (int64_t)MAX_MEMBERS * MAX_MEMBERS);
    RESERVE(pool, klt->basis, (int64_t)MAX_MEMBERS * MAX_MEMBERS);
    RESERVE(pool, klt->explained, model->mix_channels);
    RESERVE(pool, klt->tally, MAX_TILES);
}

void ciss_klt_init(frame_klt *klt) {
    memset(klt->bases, 0, (size_t)(tile_basis(klt, MAX_TILES) - klt->bases) * sizeof(float));
}

/* Counts each tile's members, and gives every eigenchannel the variance of an unrotated axis. */
KERNEL void count_members(frame_klt *klt, int axes, int count) {
    double *tally = klt->tally;
    memset(tally, 0, (size_t)count * sizeof *tally);
    for (int s = 0; s < axes; s++) {
        const double *marginals = klt->marginals[s];
        double *eigenvalues = klt->eigenvalues[s];
        INDEPENDENT
        for (int t = 0; t < count; t++) {
            tally[t] += marginals[t] > UNCERTAIN_VARIANCE ? 1.0 : 0.0;
            eigenvalues[t] = marginals[t] > UNCERTAIN_VARIANCE ? marginals[t] : 0.0;
        }
    }
    for (int t = 0; t < count; t++) {
        klt->members[t].count = (int)smaller((int)tally[t], MAX_MEMBERS);
    }
}

/* Puts axis `s` in its place in each tile. Counting the axes before it takes no branch, as a sort
 * would. */
KERNEL void rank_axis(frame_klt *klt, int s, int axes, int count) {
    const double *own = klt->marginals[s];
    double *tally = klt->tally;
    memset(tally, 0, (size_t)count * sizeof *tally);
    for (int other = 0; other < s; other++) {
        const double *marginals = klt->marginals[other];
        INDEPENDENT
        for (int t = 0; t < count; t++) {
            tally[t] += marginals[t] >= own[t] ? 1.0 : 0.0;
        }
    }
    for (int other = s + 1; other < axes; other++) {
        const double *marginals = klt->marginals[other];
        INDEPENDENT
        for (int t = 0; t < count; t++) {
            tally[t] += marginals[t] > own[t] ? 1.0 : 0.0;
        }
    }
    for (int t = 0; t < count; t++) {
        klt->members[t].axes[smaller((int)tally[t], MAX_MEMBERS)] = (uint16_t)s;
    }
}

/* Lists the tiles that have something to rotate, those with most members first, and counts them.
 */
KERNEL int sort_tiles(const frame_klt *klt, int count, int *order) {
    int places[MAX_MEMBERS + 1] = {0};
    for (int t = 0; t < count; t++) {
        places[klt->members[t].count]++;
    }
    const int rotated = count - places[0] - places[1];
    for (int size = MAX_MEMBERS, before = 0; size >= 0; size--) {
        const int of_size = places[size];
        places[size] = before;
        before += of_size;
    }
    for (int t = 0; t < count; t++) {
        order[places[klt->members[t].count]++] = t;
    }
    return rotated;
}

/* Copies the marginals of some tiles' members to the diagonal of M, and finds their F. */
KERNEL void gather(frame_klt *klt, const posterior *factors, tile_row *steps, const int *batch,
                   int lanes, int size) {
    for (int a = 0; a < size; a++) {
        lane_row scales;
        for (int lane = 0; lane < LANES; lane++) {
            const int tile = batch[lane < lanes ? lane : 0];
            const int axis = klt->members[tile].axes[a];
            const int is_member = a < klt->members[tile].count;
            klt->covariance[a * size + a][lane] = klt->marginals[axis][tile];
            scales[lane] = is_member ? steps[axis][tile] : (double)INFINITY;
            for (int c = 0; c < factors->mix_channels; c++) {
                klt->explained[c][a][lane] = explained_row(factors, c, axis)[tile];
            }
        }
        SHORT_LOOP
        for (int lane = 0; lane < LANES; lane++) {
            scales[lane] = 1 / scales[lane];
        }
        for (int c = 0; c < factors->mix_channels; c++) {
            SHORT_LOOP
            for (int lane = 0; lane < LANES; lane++) {
                klt->explained[c][a][lane] *= scales[lane];
            }
        }
    }
}

/* Fills in the rest of M, and makes V the identity. */
KERNEL void start_matrices(frame_klt *klt, int channels, int size) {
    for (int a = 0; a < size; a++) {
        for (int b = a + 1; b < size; b++) {
            lane_row entry = {0};
            for (int c = 0; c < channels; c++) {
                SHORT_LOOP
                for (int lane = 0; lane < LANES; lane++) {
                    entry[lane] -= klt->explained[c][a][lane] * klt->explained[c][b][lane];
                }
            }
            memcpy(klt->covariance[a * size + b], entry, sizeof entry);
        }
        for (int b = 0; b < size; b++) {
            const double entry = a == b;
            SHORT_LOOP
            for (int lane = 0; lane < LANES; lane++) {
                klt->basis[a * size + b][lane] = entry;
            }
        }
    }
}

KERNEL void turn(double *restrict xs, double *restrict ys, const double *restrict cosines,
                 const double *restrict sines) {
    SHORT_LOOP
    for (int lane = 0; lane < LANES; lane++) {
        const double x = xs[lane];
        const double y = ys[lane];
        xs[lane] = cosines[lane] * x + sines[lane] * y;
        ys[lane] = cosines[lane] * y - sines[lane] * x;
    }
}

/* Diagonalises a 2 by 2 matrix, and gives the rotation that does so. */
KERNEL void annul(double *restrict first, double *restrict second, double *restrict between,
                  double *restrict cosines, double *restrict sines) {
    SHORT_LOOP
    for (int lane = 0; lane < LANES; lane++) {
        const double gap = 0.5 * (first[lane] - second[lane]);
        const double off = between[lane];
        const double tangent =
            (gap >= 0 ? off : -off) / (fabs(gap) + sqrt(gap * gap + off * off) + LEAST_DIVISOR);
        first[lane] += tangent * off;
        second[lane] -= tangent * off;
        between[lane] = 0;
        cosines[lane] = 1 / sqrt(1 + tangent * tangent);
        sines[lane] = tangent * cosines[lane];
    }
}

/* Rotates members `a` and `b`. Their rows of V are zero from column `filled` on. */
KERNEL void rotate(frame_klt *klt, int size, int a, int b, int filled) {
    lane_row *m = klt->covariance;
    lane_row cosines;
    lane_row sines;
    annul(m[a * size + a], m[b * size + b], m[a * size + b], cosines, sines);
    for (int k = 0; k < size; k++) {
        if (k != a && k != b) {
            turn(m[k < a ? k * size + a : a * size + k], m[k < b ? k * size + b : b * size + k],
                 cosines, sines);
        }
    }
    for (int k = 0; k < filled; k++) {
        turn(klt->basis[a * size + k], klt->basis[b * size + k], cosines, sines);
    }
}

KERNEL void scatter(frame_klt *klt, const int *batch, int lanes, int size) {
    for (int lane = 0; lane < lanes; lane++) {
        const int tile = batch[lane];
        const tile_members *members = &klt->members[tile];
        float *row = tile_basis(klt, tile);
        for (int a = 0; a < members->count; a++, row += klt->basis_width) {
            klt->eigenvalues[members->axes[a]][tile] = klt->covariance[a * size + a][lane];
            for (int b = 0; b < members->count; b++) {
                row[b] = (float)klt->basis[a * size + b][lane];
            }
        }
    }
}

KERNEL void find_klt(frame_klt *klt, const tiling *tiles, const posterior *factors, tile_row *steps,
                     int sweeps) {
    count_members(klt, factors->stem_axes, tiles->count);
    for (int s = 0; s < factors->stem_axes; s++) {
        rank_axis(klt, s, factors->stem_axes, tiles->count);
    }
    int order[MAX_TILES];
    const int rotated = sort_tiles(klt, tiles->count, order);
    for (int first = 0; first < rotated; first += LANES) {
        const int lanes = (int)smaller(LANES, rotated - first);
        const int size = klt->members[order[first]].count;
        gather(klt, factors, steps, order + first, lanes, size);
        start_matrices(klt, factors->mix_channels, size);
        for (int sweep = 0; sweep < sweeps; sweep++) {
            for (int a = 0; a < size; a++) {
                for (int b = a + 1; b < size; b++) {
                    rotate(klt, size, a, b, sweep == 0 ? b + 1 : size);
                }
            }
        }
        scatter(klt, order + first, lanes, size);
    }
}

DISPATCH(ciss_klt_find, find_klt,
         (frame_klt * klt, const tiling *tiles, const posterior *factors, tile_row *steps,
          int sweeps),
         (klt, tiles, factors, steps, sweeps))
