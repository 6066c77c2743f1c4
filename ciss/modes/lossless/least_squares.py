"""Weighted least squares by the covariance method, with forgetting. Bit-exact.

The variables are the taps, then the one or two samples to be predicted. Variable `v` at time `t` of
a block is `windows[places[v] + t]`. Neighbouring taps of a run are one signal, a sample apart.
Of the symmetric matrices, only the upper triangles mean anything.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact, never_allocates
from ciss.jit.vectors import LANES, load, repeat, scratch, store, total

# A pivot this far below its diagonal entry is rounding error: the variable adds nothing new.
_LEAST_PIVOT = 2.0**-44


class Regression(NamedTuple):
    places: Ints  # (variables,)
    heads: Ints  # the variables that begin a run, and those to be predicted
    covariance: Floats
    weights: Floats  # a row for each variable to be predicted
    # Room to work in.
    head_rows: Floats
    square: Floats
    multipliers: Floats
    edges: Floats


def new_regression(places: Ints, heads: Ints, channels: int) -> Regression:
    size = len(places)
    width = size + -size % LANES + LANES  # rows are worked on two vectors at a time
    heights = size, channels, len(heads), size, size, 2
    return Regression(places, heads, *(scratch((height, width)) for height in heights))


@exact
@never_allocates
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
    its left, a sample later. `products` has them a vector to the right, so that each has a left.
    """
    places, heads, covariance, _, head_rows, products, _, edges = regression
    size = len(places)
    for number in range(len(heads)):
        head = places[heads[number]]
        for column in range(size):
            sums, place = repeat(0.0), places[column]
            for time in range(0, length, LANES):
                sums += load(windows, head + time) * load(windows, place + time)
            head_rows[number, column] = total(sums)
    for column in range(1, size):
        edges[0, column] = windows[places[column] + length - 1]  # what enters the sum
        edges[1, column] = windows[places[column - 1]]  # and what leaves it

    heads_passed = 0
    for row in range(size):
        columns = range(row - row % LANES, size, LANES)
        if heads_passed < len(heads) and heads[heads_passed] == row:
            for column in columns:
                store(products, (row, LANES + column), load(head_rows, (heads_passed, column)))
            heads_passed += 1
            continue
        entering, leaving = edges[0, row], edges[1, row]
        for column in columns:
            sums = load(products, (row - 1, LANES + column - 1))
            sums = sums + entering * load(edges, (0, column)) - leaving * load(edges, (1, column))
            store(products, (row, LANES + column), sums)
        for number in range(heads_passed, len(heads)):
            products[row, LANES + heads[number]] = head_rows[number, row]

    for row in range(size):
        for column in range(row - row % LANES, size, LANES):
            kept = retention * load(covariance, (row, column))
            store(covariance, (row, column), kept + weight * load(products, (row, LANES + column)))
        covariance[row, row] += weight * ridge


@exact
@never_allocates
def solve(regression: Regression) -> None:
    """Find the weights by which each predicted variable best follows from all before it.

    One LDLᵀ factorisation serves both channels.
    """
    places, _, covariance, weights, _, upper, multipliers, edges = regression
    size, inverse_pivots = len(places), edges[0]
    for row in range(size):
        for above in range(row):
            multipliers[row, above] = upper[above, row] * inverse_pivots[above]
        for column in range(row - row % LANES, size, 2 * LANES):
            left, right = load(covariance, (row, column)), load(covariance, (row, column + LANES))
            for above in range(row):
                factor = multipliers[row, np.uint64(above)]
                left -= factor * load(upper, (above, column))
                right -= factor * load(upper, (above, column + LANES))
            store(upper, (row, column), left)
            store(upper, (row, column + LANES), right)
        pivot, diagonal = upper[row, row], abs(covariance[row, row])
        inverse_pivots[row] = 1 / pivot if pivot > _LEAST_PIVOT * diagonal else 0.0

    for channel in range(len(weights)):
        target = size - len(weights) + channel
        for column in range(target):
            weights[channel, column] = multipliers[target, column]
        for row in range(target - 1, 0, -1):
            weight, whole = weights[channel, row], row - row % LANES
            for column in range(0, whole, LANES):
                change = weight * load(multipliers, (row, column))
                store(weights, (channel, column), load(weights, (channel, column)) - change)
            for column in range(whole, row):
                weights[channel, column] -= weight * multipliers[row, column]
