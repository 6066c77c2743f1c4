"""Weighted least squares by the covariance method, with forgetting. Bit-exact.

The variables are the taps, then the one or two samples to be predicted. Variable `v` at time `t` of
a block is `windows[places[v] + t]`. Neighbouring taps of a run are one signal, a sample apart.
Matrices are flat, with rows `stride` apart, and only their upper triangles mean anything.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact
from ciss.modes.lossless import simd
from ciss.modes.lossless.simd import DOUBLE_LANES

# A pivot this far below its diagonal entry is rounding error: the variable adds nothing new.
_LEAST_PIVOT = 2.0**-44


class Regression(NamedTuple):
    stride: int
    places: Ints  # (variables,)
    heads: Ints  # the variables that begin a run, and those to be predicted
    covariance: Floats
    weights: Floats  # a row for each variable to be predicted
    # Room to work in.
    head_rows: Floats
    products: Floats
    multipliers: Floats
    edges: Floats


def new_regression(places: Ints, heads: Ints, channels: int) -> Regression:
    size = len(places)
    stride = size + -size % DOUBLE_LANES + DOUBLE_LANES  # rows are worked on two vectors at a time
    rows = (size, channels, len(heads), size + 1, size, 2)
    return Regression(stride, places, heads, *(aligned_zeros(n * stride, np.float64) for n in rows))


def aligned_zeros(size: int, dtype: type[np.float32 | np.float64]) -> Floats:
    """A vector that straddles two cache lines takes twice as long to load."""
    room: Floats = np.zeros(size + simd.VECTOR_BYTES, dtype)
    return room[-room.ctypes.data % simd.VECTOR_BYTES // room.itemsize :][:size]


@exact
def learn_block(
    regression: Regression,
    windows: Floats,
    length: int,
    retention: float,
    weight: float,
    ridge: float,
) -> None:
    """Add a block's products to the covariance. `length` is a multiple of the lanes.

    Only the rows of the heads take a sum over the block. Any other entry is the one above and to
    its left, a sample later.
    """
    stride, places, heads, covariance, _, head_rows, products, _, edges = regression
    size = len(places)
    for number in range(len(heads)):
        head = places[heads[number]]
        for column in range(size):
            sums, place = simd.zeros(windows), places[column]
            for time in range(0, length, DOUBLE_LANES):
                ours, theirs = simd.load(windows, head + time), simd.load(windows, place + time)
                sums = simd.plus_product(sums, ours, theirs)
            head_rows[number * stride + column] = simd.total(sums)
    for column in range(1, size):
        edges[column] = windows[places[column] + length - 1]  # what enters the sum
        edges[stride + column] = windows[places[column - 1]]  # and what leaves it

    heads_passed = 0
    for row in range(size):
        here = (row + 1) * stride  # after a spare row, so that the first has one above it
        columns = range(row - row % DOUBLE_LANES, size, DOUBLE_LANES)
        if heads_passed < len(heads) and heads[heads_passed] == row:
            for column in columns:
                sums = simd.load(head_rows, heads_passed * stride + column)
                simd.store(products, here + column, sums)
            heads_passed += 1
            continue
        entering, leaving = edges[row], -edges[stride + row]
        for column in columns:
            sums = simd.load(products, here - stride + column - 1)
            sums = simd.plus_product(sums, entering, simd.load(edges, column))
            sums = simd.plus_product(sums, leaving, simd.load(edges, stride + column))
            simd.store(products, here + column, sums)
        for number in range(heads_passed, len(heads)):
            products[here + heads[number]] = head_rows[number * stride + row]

    for row in range(size):
        here = row * stride
        for entry in range(here + row - row % DOUBLE_LANES, here + size, DOUBLE_LANES):
            kept = simd.plus_product(simd.zeros(edges), retention, simd.load(covariance, entry))
            added = simd.plus_product(kept, weight, simd.load(products, stride + entry))
            simd.store(covariance, entry, added)
        covariance[here + row] += weight * ridge


@exact
def solve(regression: Regression) -> None:
    """Find the weights by which each predicted variable best follows from all before it.

    One LDLᵀ factorisation serves both channels.
    """
    stride, places, _, covariance, weights, _, upper, multipliers, inverse_pivots = regression
    size = len(places)
    for row in range(size):
        here = row * stride
        for above in range(row):
            multipliers[here + above] = -(upper[above * stride + row] * inverse_pivots[above])
        for column in range(row - row % DOUBLE_LANES, size, 2 * DOUBLE_LANES):
            left = simd.load(covariance, here + column)
            right = simd.load(covariance, here + column + DOUBLE_LANES)
            for above in range(row):
                factor, there = multipliers[np.uint64(here + above)], above * stride + column
                left = simd.plus_product(left, factor, simd.load(upper, there))
                right = simd.plus_product(right, factor, simd.load(upper, there + DOUBLE_LANES))
            simd.store(upper, here + column, left)
            simd.store(upper, here + column + DOUBLE_LANES, right)
        pivot, diagonal = upper[here + row], abs(covariance[here + row])
        inverse_pivots[row] = 1 / pivot if pivot > _LEAST_PIVOT * diagonal else 0.0

    channels = len(weights) // stride
    for channel in range(channels):
        target, here = size - channels + channel, channel * stride
        for column in range(target):
            weights[here + column] = -multipliers[target * stride + column]
        for row in range(target - 1, 0, -1):
            weight, whole = weights[here + row], row - row % DOUBLE_LANES
            for column in range(0, whole, DOUBLE_LANES):
                factors = simd.load(multipliers, row * stride + column)
                sums = simd.plus_product(simd.load(weights, here + column), weight, factors)
                simd.store(weights, here + column, sums)
            for column in range(whole, row):
                weights[here + column] += weight * multipliers[row * stride + column]
