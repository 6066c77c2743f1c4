"""The Karhunen-Loeve transform of a posterior, in units of the quantiser's steps. Bit-exact.

Unlike Ozerov et al. 2013 (section III-C), only the sources that the mixture leaves uncertain take
part, which is what keeps many stems affordable. Each eigenchannel keeps the row of the source that
it is rotated from, so that neighbouring points hold like eigenchannels in like rows.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.jit import exact, fast

MAX_MEMBERS = 16  # uncertain sources beyond this many stay unrotated
_LANES = 96  # matrices of one size that are solved side by side, for the vector units


class Klt(NamedTuple):
    uncertain: Bools  # (sources, points)
    variance: Floats  # (sources, points): of each eigenchannel, and 0 where the source is certain
    sizes: Ints  # (points,): how many sources are rotated
    members: Ints  # (points, MAX_MEMBERS + 1): those sources, the most uncertain first
    offsets: Ints  # (points,): where the point's basis starts
    bases: Floats  # float32; one (eigenchannel, member) matrix after another


def klt(variance: Floats, explained: Floats, steps: Floats, threshold: float, sweeps: int) -> Klt:
    """Diagonalise the posterior of the first `len(steps)` sources, each divided by its step.

    `variance` and `explained` are those of `posterior`; `steps` is (sources, points). A source is
    uncertain where its posterior variance is above `threshold` squared steps.
    """
    points = steps.shape[1]
    marginal = np.empty(steps.shape)
    sizes, members = np.zeros(points, np.int64), np.empty((points, MAX_MEMBERS + 1), np.int16)
    _choose_members(variance, explained, steps, threshold, marginal, sizes, members)
    ends = np.cumsum(sizes * sizes)
    bases = np.empty(ends[-1], np.float32)
    result = Klt(marginal > 0, marginal, sizes, members, ends - sizes * sizes, bases)
    for size in np.flatnonzero(np.bincount(sizes)[2:]) + 2:
        _solve(np.flatnonzero(sizes == size), int(size), explained, steps, sweeps, result)
    return result


@fast
def rotate(values: Floats, edges: Ints, transform: Klt, inverse: bool) -> None:
    """Equation 12, or 14 if `inverse`, in place. Point `p` owns columns `edges[p:p + 2]`."""
    old = np.empty((MAX_MEMBERS, values.shape[1] + 16), np.float32)
    for p in range(len(transform.sizes)):
        size = np.uint64(transform.sizes[p])
        if size < 2:
            continue
        start, width = np.uint64(edges[p]), np.uint64(edges[p + 1] - edges[p])
        offset, one = np.uint64(transform.offsets[p]), np.uint64(1)
        across, along = (one, size) if inverse else (size, one)
        for a in range(size):
            row = np.uint64(transform.members[p, a])
            for i in range(width):
                old[a, i] = values[row, start + i]
                values[row, start + i] = 0
        for a in range(size):
            row = np.uint64(transform.members[p, a])
            for b in range(size):
                weight = transform.bases[offset + a * across + b * along]
                for i in range(width):
                    values[row, start + i] += weight * old[b, i]


@exact
def _choose_members(
    variance: Floats,
    explained: Floats,
    steps: Floats,
    threshold: float,
    marginal: Floats,
    sizes: Ints,
    members: Ints,
) -> None:
    sources, points = steps.shape
    for s in range(sources):
        row = marginal[s]
        for p in range(points):
            row[p] = variance[s, p]
        for c in range(len(explained)):
            for p in range(points):
                row[p] -= explained[c, s, p] * explained[c, s, p]
        for p in range(points):
            scaled = row[p] / (steps[s, p] * steps[s, p])
            row[p] = scaled if scaled > threshold else 0.0
    # Ranks by counting, which has no branches to mispredict. Ties go to the earlier source.
    rank = np.empty(points, np.int64)
    for s in range(sources):
        row = marginal[s]
        rank[:] = 0
        for other in range(sources):
            rival, wins_ties = marginal[other], other < s
            for p in range(points):
                rank[p] += (rival[p] > row[p]) | ((rival[p] == row[p]) & wins_ties)
        for p in range(points):
            chosen = (row[p] > 0.0) & (rank[p] < MAX_MEMBERS)
            sizes[p] += chosen
            members[p, np.uint64(rank[p] if chosen else MAX_MEMBERS)] = s


@exact
def _solve(
    points: Ints, size: int, explained: Floats, steps: Floats, sweeps: int, result: Klt
) -> None:
    """Fill in `result` at `points`, which all have `size` members."""
    members, variance, bases = result.members, result.variance, result.bases
    channels, square = len(explained), size * size
    # One column for each point. Rows: the covariance, then the basis, then the turn at hand.
    work = np.empty((2 * square + 2, _LANES))
    scaled = np.empty((channels, size, _LANES))
    for first in range(0, len(points), _LANES):
        batch = points[first : first + _LANES]
        lanes = len(batch)
        for a in range(size):
            for lane in range(lanes):
                p = np.uint64(batch[lane])
                s = np.uint64(members[p, a])
                work[a * size + a, lane] = variance[s, p]
                inverse = 1.0 / steps[s, p]
                for c in range(channels):
                    scaled[c, a, lane] = explained[c, s, p] * inverse
            for b in range(size):
                for lane in range(lanes):
                    work[square + a * size + b, lane] = a == b
            for b in range(a):
                for lane in range(lanes):
                    work[b * size + a, lane] = 0.0
                for c in range(channels):
                    for lane in range(lanes):
                        work[b * size + a, lane] -= scaled[c, b, lane] * scaled[c, a, lane]
        for _ in range(sweeps):
            _jacobi_sweep(work, size, lanes)
        for lane in range(lanes):
            p = np.uint64(batch[lane])
            offset = np.uint64(result.offsets[p])
            for a in range(size):
                variance[np.uint64(members[p, a]), p] = work[np.uint64(a * size + a), lane]
            for entry in range(np.uint64(square)):
                bases[offset + entry] = work[np.uint64(square) + entry, lane]


@exact
def _jacobi_sweep(work: Floats, size: int, lanes: int) -> None:
    """Zero each entry above the diagonal in turn. Only the upper triangle is kept."""
    cos, sin = work[-2], work[-1]
    for a in range(size - 1):
        for b in range(a + 1, size):
            first, second, cross = work[a * size + a], work[b * size + b], work[a * size + b]
            for lane in range(lanes):
                gap, off = 0.5 * (first[lane] - second[lane]), cross[lane]
                reach = abs(gap) + np.sqrt(gap * gap + off * off) + 2.0**-900
                sin[lane] = (off if gap >= 0.0 else -off) / reach  # the tangent, so far
            for lane in range(lanes):
                shift = sin[lane] * cross[lane]
                first[lane] += shift
                second[lane] -= shift
            for lane in range(lanes):
                cross[lane] = 0.0
                cos[lane] = 1.0 / np.sqrt(1.0 + sin[lane] * sin[lane])
                sin[lane] *= cos[lane]
            for k in range(2 * size):
                if k >= size:
                    x, y = (size + a - 1) * size + k, (size + b - 1) * size + k
                elif k in (a, b):
                    continue
                else:
                    x = k * size + a if k < a else a * size + k
                    y = k * size + b if k < b else b * size + k
                xs, ys = work[x], work[y]
                for lane in range(lanes):
                    old_x, old_y = xs[lane], ys[lane]
                    xs[lane] = cos[lane] * old_x + sin[lane] * old_y
                    ys[lane] = cos[lane] * old_y - sin[lane] * old_x
