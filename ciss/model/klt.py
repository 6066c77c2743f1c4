"""The Karhunen-Loeve transform of a posterior, in units of the quantiser's steps. Bit-exact.

Unlike Ozerov et al. 2013 (section III-C), only the sources that the mixture leaves uncertain take
part, which is what keeps many stems affordable. Each eigenchannel keeps the row of the source that
it is rotated from, so that neighbouring points hold like eigenchannels in like rows.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.jit import Scalar, exact, fast, never_allocates
from ciss.jit.vectors import LANE_NUMBERS, LANES, convert, load, repeat, scratch, sqrt, store, where

MAX_MEMBERS = 16  # uncertain sources beyond this many stay unrotated
_GROUPS = (
    4  # of `LANES` matrices of one size that are solved side by side, to hide the roots' delay
)
_BATCH = _GROUPS * LANES
_COS, _SIN = MAX_MEMBERS**2, MAX_MEMBERS**2 + 1  # spare entries, after the largest matrix
_STRIDE = 32 * LANES  # points: so few that they are still in the cache when their batch is full


class Klt(NamedTuple):
    uncertain: Bools  # (sources, points)
    variance: Floats  # (sources, points): of each eigenchannel, and 0 where the source is certain
    sizes: Ints  # (points,): how many sources are rotated
    members: Ints  # (points, MAX_MEMBERS + 1): those sources, the most uncertain first
    offsets: Ints  # (points + 1,): where the point's basis starts
    bases: Floats  # float32; one (eigenchannel, member) matrix after another


def klt(variance: Floats, explained: Floats, steps: Floats, threshold: float, sweeps: int) -> Klt:
    """Diagonalise the posterior of the sources, each divided by its step.

    `variance` and `explained` are those of `posterior`; `steps` is (sources, points). A source is
    uncertain where its posterior variance is above `threshold` squared steps.
    """
    sources, points = steps.shape
    result = Klt(
        uncertain=np.empty(steps.shape, bool),
        variance=np.empty(steps.shape),
        sizes=np.empty(points, np.uint8),
        members=np.empty((points, MAX_MEMBERS + 1), np.uint16),
        offsets=np.zeros(points + 1, np.int64),
        bases=np.empty(points * min(sources, MAX_MEMBERS) ** 2, np.float32),
    )
    waiting = np.zeros((MAX_MEMBERS + 1, _BATCH + 1), np.int64)
    covariance, basis = scratch((2, _SIN + 1, _GROUPS, LANES))
    _transform(variance, explained, steps, threshold, sweeps, waiting, covariance, basis, result)
    return result._replace(bases=result.bases[: result.offsets[-1]])


@fast
@never_allocates
def rotate(
    old: Floats, new: Floats, edges: Ints, first: int, last: int, transform: Klt, inverse: Scalar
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
def _transform(
    variance: Floats,
    explained: Floats,
    steps: Floats,
    threshold: float,
    sweeps: int,
    waiting: Ints,
    covariance: Floats,
    basis: Floats,
    result: Klt,
) -> None:
    """Row `n` of `waiting` gathers a batch of points with `n` members, then has their count."""
    points, first = len(result.sizes), 0
    while first < points:
        last = first + _STRIDE if first + _STRIDE + LANES <= points else points
        _choose_members(variance, explained, steps, threshold, first, last, waiting[0], result)
        for point in range(first, last):
            size = np.int64(result.sizes[point])
            result.offsets[point + 1] = result.offsets[point] + size * size
            if size > 1:
                waiting[size, waiting[size, _BATCH]] = point
                waiting[size, _BATCH] += 1
                if waiting[size, _BATCH] == _BATCH:
                    _solve(waiting[size], size, explained, steps, sweeps, covariance, basis, result)
        first = last
    for n in range(2, MAX_MEMBERS + 1):
        if waiting[n, _BATCH]:
            _solve(waiting[n], n, explained, steps, sweeps, covariance, basis, result)


@exact
@never_allocates
def _choose_members(
    variance: Floats,
    explained: Floats,
    steps: Floats,
    threshold: float,
    first: int,
    last: int,
    ranks: Ints,
    result: Klt,
) -> None:
    """Leaves the marginal variances in `result`. `ranks` is room for a vector."""
    uncertain, marginal, sizes, members = result[:4]
    for start in range(first, last, LANES):
        point = min(start, last - LANES)
        for s in range(len(steps)):
            left = load(variance, (s, point))
            for c in range(len(explained)):
                left -= load(explained, (c, s, point)) * load(explained, (c, s, point))
            scaled = left / (load(steps, (s, point)) * load(steps, (s, point)))
            store(uncertain, (s, point), scaled > threshold)
            store(marginal, (s, point), where(scaled > threshold, scaled, 0.0))
        # Ranks by counting, which has no branches to mispredict. Ties go to the earlier source.
        size = repeat(0)
        for s in range(len(steps)):
            own, rank = load(marginal, (s, point)), repeat(0)
            for earlier in range(s):
                rank += convert(load(marginal, (earlier, point)) >= own, np.int64)
            for later in range(s + 1, len(steps)):
                rank += convert(load(marginal, (later, point)) > own, np.int64)
            chosen = (own > 0.0) & (rank < MAX_MEMBERS)
            size += convert(chosen, np.int64)
            store(ranks, 0, where(chosen, rank, MAX_MEMBERS))
            for lane in range(LANES):
                members[np.uint64(point + lane), np.uint64(ranks[lane])] = s
        store(sizes, point, size)


@exact
@never_allocates
def _solve(
    batch: Ints,
    size: Scalar,
    explained: Floats,
    steps: Floats,
    sweeps: int,
    covariance: Floats,
    basis: Floats,
    result: Klt,
) -> None:
    """Fill in `result` at a batch of points, and empty it.

    `covariance` and `basis` are (entries row after row, groups, lanes), with a lane for each point.
    """
    variance, members, bases = result.variance, result.members, result.bases
    count, batch[_BATCH], step_row = batch[_BATCH], 0, len(explained) * size
    # Until the sweeps, `basis` holds the members' rows of `explained`, and then their steps.
    for i in range(np.uint64(_BATCH)):
        p, (g, lane) = np.uint64(batch[i] if i < count else batch[0]), divmod(i, np.uint64(LANES))
        for a in range(np.uint64(size)):
            s = members[p, a]
            covariance[a * np.uint64(size + 1), g, lane] = variance[s, p]
            basis[np.uint64(step_row) + a, g, lane] = steps[s, p]
            for c in range(len(explained)):
                basis[np.uint64(c * size) + a, g, lane] = explained[c, s, p]
    for group in range(_GROUPS):
        for b in range(size):
            inverse = 1.0 / load(basis, (step_row + b, group, 0))
            for row in range(b, step_row, size):
                store(basis, (row, group, 0), load(basis, (row, group, 0)) * inverse)
            for other in range(b):
                entry = repeat(0.0)
                for row in range(0, step_row, size):
                    entry -= load(basis, (row + other, group, 0)) * load(basis, (row + b, group, 0))
                store(covariance, (other * size + b, group, 0), entry)
        for row in range(size):
            for b in range(size):
                store(basis, (row * size + b, group, 0), repeat(1.0 if row == b else 0.0))
    for _ in range(sweeps):
        _jacobi_sweep(covariance, basis, size)
    for i in range(np.uint64(count)):
        p, (g, lane) = np.uint64(batch[i]), divmod(i, np.uint64(LANES))
        for a in range(np.uint64(size)):
            variance[members[p, a], p] = covariance[a * np.uint64(size + 1), g, lane]
        offset = np.uint64(result.offsets[p])
        for place in range(np.uint64(size * size)):
            bases[offset + place] = basis[place, g, lane]


@exact
@never_allocates
def _jacobi_sweep(covariance: Floats, basis: Floats, size: int) -> None:
    """Zero each entry above the diagonal in turn. Only the upper triangle is kept."""
    for a in range(size - 1):
        for b in range(a + 1, size):
            for group in range(_GROUPS):
                first, second = (a * size + a, group, 0), (b * size + b, group, 0)
                gap = 0.5 * (load(covariance, first) - load(covariance, second))
                off = load(covariance, (a * size + b, group, 0))
                reach = abs(gap) + sqrt(gap * gap + off * off) + 2.0**-900
                tangent = where(gap >= 0.0, off, -1.0 * off) / reach
                store(covariance, first, load(covariance, first) + tangent * off)
                store(covariance, second, load(covariance, second) - tangent * off)
                store(covariance, (a * size + b, group, 0), repeat(0.0))
                cos = 1.0 / sqrt(1.0 + tangent * tangent)
                store(basis, (_COS, group, 0), cos)
                store(basis, (_SIN, group, 0), tangent * cos)
            for k in range(size):
                _turn(basis, a * size + k, b * size + k, basis)
                if k != a and k != b:
                    x, y = min(k, a) * size + max(k, a), min(k, b) * size + max(k, b)
                    _turn(covariance, x, y, basis)


@exact
@never_allocates
def _turn(matrices: Floats, x: int, y: int, basis: Floats) -> None:
    """Rotate two entries by the angles at the end of `basis`."""
    for group in range(_GROUPS):
        cos, sin = load(basis, (_COS, group, 0)), load(basis, (_SIN, group, 0))
        old_x, old_y = load(matrices, (x, group, 0)), load(matrices, (y, group, 0))
        store(matrices, (x, group, 0), cos * old_x + sin * old_y)
        store(matrices, (y, group, 0), cos * old_y - sin * old_x)
