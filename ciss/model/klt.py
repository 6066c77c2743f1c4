"""The Karhunen-Loeve transform of a posterior, in units of the quantiser's steps. Bit-exact.

Unlike Ozerov et al. 2013 (section III-C), only the sources that the mixture leaves uncertain take
part, which is what keeps many stems affordable. Each eigenchannel keeps the row of the source that
it is rotated from, so that neighbouring points hold like eigenchannels in like rows.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.jit import exact, fast, never_allocates
from ciss.jit.vectors import LANE_NUMBERS, LANES, convert, load, repeat, scratch, sqrt, store, where

MAX_MEMBERS = 16  # uncertain sources beyond this many stay unrotated
_BATCH = 4 * LANES  # matrices of one size that are solved side by side, to hide the roots' delay


class Klt(NamedTuple):
    uncertain: Bools  # (sources, points)
    variance: Floats  # (sources, points): of each eigenchannel, and 0 where the source is certain
    sizes: Ints  # (points,): how many sources are rotated
    members: Ints  # (points, MAX_MEMBERS + 1): those sources, the most uncertain first
    offsets: Ints  # (points,): where the point's basis starts
    bases: Floats  # float32; one (eigenchannel, member) matrix after another


def klt(variance: Floats, explained: Floats, steps: Floats, threshold: float, sweeps: int) -> Klt:
    """Diagonalise the posterior of the sources, each divided by its step.

    `variance` and `explained` are those of `posterior`; `steps` is (sources, points). A source is
    uncertain where its posterior variance is above `threshold` squared steps.
    """
    points = steps.shape[1]
    marginal, sizes = np.empty(steps.shape), np.empty(points, np.uint8)
    members = np.empty((points, MAX_MEMBERS + 1), np.uint16)
    ranks = np.empty(LANES, np.uint64)
    _choose_members(variance, explained, steps, threshold, marginal, sizes, members, ranks)
    offsets = np.zeros(points + 1, np.int64)
    np.cumsum(np.square(sizes, dtype=np.int64), out=offsets[1:])
    bases = np.empty(offsets[-1], np.float32)
    result = Klt(marginal > 0, marginal, sizes, members, offsets[:-1], bases)

    by_size = np.argsort(sizes, kind="stable")
    size_edges = np.searchsorted(sizes, np.arange(MAX_MEMBERS + 2, dtype=np.uint8), sorter=by_size)
    work = scratch((2, MAX_MEMBERS**2 + 1, _BATCH))
    _solve(by_size, size_edges, explained, steps, sweeps, work, result)
    return result


@fast
@never_allocates
def rotate(
    old: Floats, new: Floats, edges: Ints, first: int, last: int, transform: Klt, inverse: bool
) -> None:
    """Equation 12, or 14 if `inverse`, for the points from `first` to `last`.

    `old` and `new` are (sources, columns and `LANES` more), and equal at the start. Point
    `first + i` owns the columns from `edges[i]` to `edges[i + 1]`.
    """
    sizes, members, bases = transform.sizes, transform.members, transform.bases
    for p in range(np.uint64(first), np.uint64(last)):
        size, offset = np.uint64(sizes[p]), np.uint64(transform.offsets[p])
        if size < 2:
            continue
        across, along = (np.uint64(1), size) if inverse else (size, np.uint64(1))
        start, stop = edges[p - np.uint64(first)], edges[p - np.uint64(first) + np.uint64(1)]
        for column in range(start, stop, LANES):
            inside = load(LANE_NUMBERS, 0) < stop - column
            for a in range(size):
                total = repeat(np.float32(0))
                for b in range(size):
                    weight = bases[offset + a * across + b * along]
                    total += weight * load(old, (members[p, b], column))
                place = members[p, a], column
                store(new, place, where(inside, total, load(old, place)))


@exact
@never_allocates
def _choose_members(
    variance: Floats,
    explained: Floats,
    steps: Floats,
    threshold: float,
    marginal: Floats,
    sizes: Ints,
    members: Ints,
    ranks: Ints,
) -> None:
    sources, points = steps.shape
    for start in range(0, points, LANES):
        point = min(start, points - LANES)
        for s in range(sources):
            left = load(variance, (s, point))
            for c in range(len(explained)):
                left -= load(explained, (c, s, point)) * load(explained, (c, s, point))
            scaled = left / (load(steps, (s, point)) * load(steps, (s, point)))
            store(marginal, (s, point), where(scaled > threshold, scaled, 0.0))
        # Ranks by counting, which has no branches to mispredict. Ties go to the earlier source.
        size = repeat(0)
        for s in range(sources):
            own, rank = load(marginal, (s, point)), repeat(0)
            for earlier in range(s):
                rank += convert(load(marginal, (earlier, point)) >= own, np.int64)
            for later in range(s + 1, sources):
                rank += convert(load(marginal, (later, point)) > own, np.int64)
            chosen = (own > 0.0) & (rank < MAX_MEMBERS)
            size += convert(chosen, np.int64)
            store(ranks, 0, where(chosen, rank, MAX_MEMBERS))
            for lane in range(LANES):
                members[np.uint64(point + lane), ranks[lane]] = s
        store(sizes, point, size)


@exact
@never_allocates
def _solve(
    by_size: Ints,
    size_edges: Ints,
    explained: Floats,
    steps: Floats,
    sweeps: int,
    work: Floats,
    result: Klt,
) -> None:
    """Fill in `result`. The points with `n` members start at `by_size[size_edges[n]]`.

    Each lane of `work` is a point. It holds the covariance and the basis, row after row.
    """
    members, variance, bases = result.members, result.variance, result.bases
    covariance, basis = work[0], work[1]
    for size in range(2, MAX_MEMBERS + 1):
        for first in range(size_edges[size], size_edges[size + 1], _BATCH):
            count = min(_BATCH, size_edges[size + 1] - first)
            # Until the sweeps, `basis` holds the rows of `explained`, in steps.
            for lane in range(_BATCH):
                p = np.uint64(by_size[first + min(lane, count - 1)])
                for a in range(size):
                    s = members[p, a]
                    covariance[a * size + a, lane] = variance[s, p]
                    inverse = 1.0 / steps[s, p]
                    for c in range(len(explained)):
                        basis[c * size + a, lane] = explained[c, s, p] * inverse
            for lane in range(0, _BATCH, LANES):
                for a in range(size):
                    for b in range(a + 1, size):
                        entry = repeat(0.0)
                        for row in range(0, len(explained) * size, size):
                            entry -= load(basis, (row + a, lane)) * load(basis, (row + b, lane))
                        store(covariance, (a * size + b, lane), entry)
                for a in range(size):
                    for b in range(size):
                        store(basis, (a * size + b, lane), repeat(1.0 if a == b else 0.0))
            for _ in range(sweeps):
                _jacobi_sweep(covariance, basis, size)
            for lane in range(count):
                p = np.uint64(by_size[first + lane])
                for a in range(size):
                    variance[members[p, a], p] = covariance[np.uint64(a * size + a), lane]
                offset = np.uint64(result.offsets[p])
                for place in range(np.uint64(size * size)):
                    bases[offset + place] = basis[place, lane]


@exact
@never_allocates
def _jacobi_sweep(covariance: Floats, basis: Floats, size: int) -> None:
    """Zero each entry above the diagonal in turn. Only the upper triangle is kept.

    The last rows of the two arrays take the cosine and the sine of the turn at hand.
    """
    spare = len(basis) - 1
    for a in range(size - 1):
        for b in range(a + 1, size):
            for lane in range(0, _BATCH, LANES):
                first, second = (a * size + a, lane), (b * size + b, lane)
                gap = 0.5 * (load(covariance, first) - load(covariance, second))
                off = load(covariance, (a * size + b, lane))
                reach = abs(gap) + sqrt(gap * gap + off * off) + 2.0**-900
                tangent = where(gap >= 0.0, off, -1.0 * off) / reach
                store(covariance, first, load(covariance, first) + tangent * off)
                store(covariance, second, load(covariance, second) - tangent * off)
                store(covariance, (a * size + b, lane), repeat(0.0))
                cos = 1.0 / sqrt(1.0 + tangent * tangent)
                store(covariance, (spare, lane), cos)
                store(basis, (spare, lane), tangent * cos)
            for lane in range(0, _BATCH, LANES):
                cos, sin = load(covariance, (spare, lane)), load(basis, (spare, lane))
                for k in range(size):
                    x, y = (a * size + k, lane), (b * size + k, lane)
                    old_x, old_y = load(basis, x), load(basis, y)
                    store(basis, x, cos * old_x + sin * old_y)
                    store(basis, y, cos * old_y - sin * old_x)
                    if k != a and k != b:
                        x = min(k, a) * size + max(k, a), lane
                        y = min(k, b) * size + max(k, b), lane
                        old_x, old_y = load(covariance, x), load(covariance, y)
                        store(covariance, x, cos * old_x + sin * old_y)
                        store(covariance, y, cos * old_y - sin * old_x)
