"""The Karhunen-Loeve transform of a posterior, in units of the quantiser's steps. Bit-exact.

Unlike Ozerov et al. 2013 (section III-C), only the sources that the mixture leaves uncertain take
part, which is what keeps many stems affordable. Each component keeps the row of the source that
it is rotated from, so that neighbouring points hold like components in like rows.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.jit import exact, fast

MAX_MEMBERS = 16  # uncertain sources beyond this many stay unrotated
_LANES = 32  # matrices of one size that are solved side by side, for the vector units


class Klt(NamedTuple):
    uncertain: Bools  # (sources, points)
    variance: Floats  # (sources, points): of each component, and 0 where the source is certain
    sizes: Ints  # (points,): how many sources are rotated
    members: Ints  # (points, MAX_MEMBERS): those sources, the most uncertain first
    offsets: Ints  # (points,): where the point's basis starts
    bases: Floats  # float32; one (component, member) matrix after another


def klt(variance: Floats, explained: Floats, steps: Floats, threshold: float, sweeps: int) -> Klt:
    """Diagonalise the posterior of the first `len(steps)` sources, each divided by its step.

    `variance` and `explained` are those of `posterior`; `steps` is (sources, points). A source is
    uncertain where its posterior variance is above `threshold` squared steps.
    """
    points = steps.shape[1]
    marginal = np.empty(steps.shape)
    sizes, members = np.zeros(points, np.int64), np.empty((points, MAX_MEMBERS), np.int16)
    _choose_members(variance, explained, steps, threshold, marginal, sizes, members)
    ends = np.cumsum(sizes * sizes)
    bases = np.empty(ends[-1], np.float32)
    result = Klt(marginal > 0, marginal, sizes, members, ends - sizes * sizes, bases)
    for size in np.flatnonzero(np.bincount(sizes)[2:]) + 2:
        work = np.empty((2, size, size, _LANES))
        _solve(np.flatnonzero(sizes == size), explained, steps, sweeps, work[0], work[1], result)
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
        for p in range(points):
            if row[p] == 0.0:
                continue
            place = sizes[p]
            while place > 0 and marginal[members[p, place - 1], p] < row[p]:
                if place < MAX_MEMBERS:
                    members[p, place] = members[p, place - 1]
                place -= 1
            if place < MAX_MEMBERS:
                members[p, place] = s
            sizes[p] = min(sizes[p] + 1, MAX_MEMBERS)


@exact
def _solve(
    points: Ints,
    explained: Floats,
    steps: Floats,
    sweeps: int,
    matrix: Floats,
    basis: Floats,
    result: Klt,
) -> None:
    """Fill in `result` at `points`, which all have as many members as `matrix` has rows."""
    size, _, lanes = matrix.shape
    scaled = np.empty((len(explained), size, lanes))
    turn = np.empty((2, lanes))
    for first in range(0, len(points), lanes):
        batch = points[first : first + lanes]
        matrix[:] = 0.0
        basis[:] = 0.0
        for a in range(size):
            for lane in range(lanes):
                p = batch[min(lane, len(batch) - 1)]
                s = result.members[p, a]
                matrix[a, a, lane] = result.variance[s, p]
                basis[a, a, lane] = 1.0
                for c in range(len(explained)):
                    scaled[c, a, lane] = explained[c, s, p] / steps[s, p]
            for b in range(a):
                for c in range(len(explained)):
                    for lane in range(lanes):
                        matrix[b, a, lane] -= scaled[c, b, lane] * scaled[c, a, lane]
        for _ in range(sweeps):
            _jacobi_sweep(matrix, basis, turn[0], turn[1])
        for lane in range(len(batch)):
            p = batch[lane]
            out = result.bases[result.offsets[p] :]
            for a in range(size):
                result.variance[result.members[p, a], p] = matrix[a, a, lane]
                for b in range(size):
                    out[a * size + b] = basis[a, b, lane]


@exact
def _jacobi_sweep(matrix: Floats, basis: Floats, cos: Floats, sin: Floats) -> None:
    """Zero each entry above the diagonal in turn. Only the upper triangle is kept."""
    size = len(matrix)
    for a in range(size - 1):
        for b in range(a + 1, size):
            first, second, cross = matrix[a, a], matrix[b, b], matrix[a, b]
            for lane in range(len(cos)):
                gap, off = 0.5 * (first[lane] - second[lane]), cross[lane]
                reach = abs(gap) + np.sqrt(gap * gap + off * off) + 2.0**-900
                tangent = (off if gap >= 0.0 else -off) / reach
                cos[lane] = 1.0 / np.sqrt(1.0 + tangent * tangent)
                sin[lane] = tangent
            for lane in range(len(cos)):
                shift = sin[lane] * cross[lane]
                first[lane] += shift
                second[lane] -= shift
            for lane in range(len(cos)):
                cross[lane] = 0.0
                sin[lane] *= cos[lane]
            for k in range(size):
                if k != a and k != b:
                    _turn(matrix[min(k, a), max(k, a)], matrix[min(k, b), max(k, b)], cos, sin)
                _turn(basis[a, k], basis[b, k], cos, sin)


@exact
def _turn(x: Floats, y: Floats, cos: Floats, sin: Floats) -> None:
    for lane in range(len(cos)):
        old_x, old_y = x[lane], y[lane]
        x[lane] = cos[lane] * old_x + sin[lane] * old_y
        y[lane] = cos[lane] * old_y - sin[lane] * old_x
