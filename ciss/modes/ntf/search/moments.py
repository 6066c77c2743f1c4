"""How the Itakura-Saito cost of a source's model depends on each entry of one of its tracks.

Let a tile have weight `n`, power `r` times its variance, and let an entry supply the share `s` of
that variance. Scaling the entry by `1 + d` then adds, in half nats, the sum over its tiles of

    n · log(1 + s·d) − n·r·s · d / (1 + s·d)

One pass over the tiles takes a few moments of `s` for every entry. From them, each of the two sums
is stood in for by a single tile with the same slope and curvature:

    count · log(1 + share·d) − excess · d / (1 + excess_share·d)

That understates the cost of silencing an entry on which a few tiles depend. A little of this helps,
as other components then take those tiles over. But a loud tile with no variance is never coded, so
the largest share is kept too, and bounds how far the cost can be understated.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, fast, never_allocates
from ciss.modes.ntf.tiling import Frames

# The rows of an array of moments: sums of n·s, n·s², n·r·s and n·r·s², then the largest s.
MOMENTS = 5
# The same rows once they are costs: the terms of the formula above.
COUNT, SHARE, EXCESS, EXCESS_SHARE, PEAK_SHARE = range(MOMENTS)

BITS_PER_HALF_NAT = 0.5 / np.log(2)
_MOST_UNDERSTATEMENT = 16.0  # of the cost of lowering an entry, for its tile of largest share
_LEAST_REST = 1e-9  # of a tile's variance, beside a share that float32 has rounded to 1
_LEAST_SHARE = np.float32(1e-12)  # keeps every sum positive
_MOST_SHARE = 0.99999
_TINY = 1e-60


class Evidence(NamedTuple):
    """What a source's model has to explain: float32, in units of the model's floor."""

    power: Floats  # (axes, tiles), with `floor` added
    floor: Floats  # (tiles,): variances far below this need not be told apart
    weight: Floats  # (tiles,): how many coefficients each counts for


@fast
@never_allocates
def add_component(
    columns: Floats, activation: Floats, sign: float, frames: Frames, variance: Floats
) -> None:
    """Add `sign` times a component, (axes, columns) by (frames,), to `variance` (axes, tiles).

    The variance is float64, so that a faint component survives taking out a loud one.
    """
    for axis in range(len(variance)):
        for frame in range(len(activation)):
            start, column = np.uint64(frames.tiles[frame]), np.uint64(frames.columns[frame])
            level = sign * np.float32(activation[frame])
            for i in range(np.uint64(frames.tiles[frame + 1]) - start):
                variance[axis, start + i] += level * columns[axis, column + i]


@fast
@never_allocates
def frame_moments(
    columns: Floats,
    activation: Floats,
    frames: Frames,
    evidence: Evidence,
    others: Floats,
    moments: Floats,
) -> None:
    """Write the moments of a component's activation to `moments` (MOMENTS, frames).

    `others` (axes, tiles) is the variance that the other components give.
    """
    power, floor, weight = evidence
    for frame in range(len(activation)):
        start, column = np.uint64(frames.tiles[frame]), np.uint64(frames.columns[frame])
        level = np.float32(activation[frame])
        first = second = excess_first = excess_second = np.float32(0)
        peak = np.int32(0)  # positive floats order as their bits do, and integers vectorise
        for axis in range(len(power)):
            for i in range(np.uint64(frames.tiles[frame + 1]) - start):
                own = level * columns[axis, column + i]
                rest = abs(np.float32(others[axis, start + i])) + floor[start + i]
                inverse = np.float32(1) / (own + rest)
                share = own * inverse + _LEAST_SHARE
                weighted = weight[start + i] * share
                excess = weighted * (power[axis, start + i] * inverse)
                first += weighted
                second += weighted * share
                excess_first += excess
                excess_second += excess * share
                peak = max(peak, np.float32(share).view(np.int32))
        moments[0, frame], moments[1, frame], moments[2, frame] = first, second, excess_first
        moments[3, frame] = excess_second
        moments[PEAK_SHARE, frame] = np.int32(peak).view(np.float32)


@fast
@never_allocates
def column_moments(
    columns: Floats,
    activation: Floats,
    frames: Frames,
    evidence: Evidence,
    others: Floats,
    moments: Floats,
) -> None:
    """Add the moments of a component's columns to `moments` (axes, MOMENTS, columns), float32."""
    power, floor, weight = evidence
    for axis in range(len(power)):
        for frame in range(len(activation)):
            start, column = np.uint64(frames.tiles[frame]), np.uint64(frames.columns[frame])
            level = np.float32(activation[frame])
            for i in range(np.uint64(frames.tiles[frame + 1]) - start):
                own = level * columns[axis, column + i]
                rest = abs(np.float32(others[axis, start + i])) + floor[start + i]
                inverse = np.float32(1) / (own + rest)
                share = own * inverse + _LEAST_SHARE
                weighted = weight[start + i] * share
                excess = weighted * (power[axis, start + i] * inverse)
                moments[axis, 0, column + i] += weighted
                moments[axis, 1, column + i] += weighted * share
                moments[axis, 2, column + i] += excess
                moments[axis, 3, column + i] += excess * share
                peak = moments[axis, PEAK_SHARE, column + i]
                moments[axis, PEAK_SHARE, column + i] = share if share > peak else peak


@fast
@never_allocates
def band_moments(
    by_column: Floats, spectrum: Floats, band_edges: Ints, column_bands: Ints, moments: Floats
) -> None:
    """Add one axis's moments `by_column` to `moments` (MOMENTS, bands).

    A column of a short block spans several bands, which share it by their parts of its power.
    """
    one = np.uint64(1)
    for column in range(column_bands.shape[1]):
        first, last = np.uint64(column_bands[0, column]), np.uint64(column_bands[1, column])
        total = 0.0
        for band in range(first, last):
            total += spectrum[band] * (band_edges[band + one] - band_edges[band])
        for band in range(first, last):
            part = spectrum[band] * (band_edges[band + one] - band_edges[band]) / total
            for row in range(PEAK_SHARE):
                moments[row, band] += by_column[row, column] * part
            peak = by_column[PEAK_SHARE, column]
            moments[PEAK_SHARE, band] = max(moments[PEAK_SHARE, band], peak)


@fast
@never_allocates
def turn_to_costs(moments: Floats) -> None:
    """From `moments` (MOMENTS, entries) to the terms of the cost, in place."""
    for i in range(moments.shape[1]):
        slope, excess = moments[0, i] + _TINY, moments[2, i] + _TINY
        share = min((moments[1, i] + _TINY) / slope, _MOST_SHARE)
        moments[COUNT, i], moments[SHARE, i], moments[EXCESS, i] = slope / share, share, excess
        moments[EXCESS_SHARE, i] = min((moments[3, i] + _TINY) / excess, _MOST_SHARE)


@fast
@never_allocates
def best_scale(costs: Floats, entry: int, limit: float) -> Scalar:
    """The factor on an entry that lowers the cost most, from `1 / limit` to `limit`."""
    ratio = costs[EXCESS, entry] / (costs[COUNT, entry] * costs[SHARE, entry])
    balance = costs[SHARE, entry] / costs[EXCESS_SHARE, entry]
    half = ratio * balance / 2
    growth = half + np.sqrt(max(half * half + ratio * (1 - balance), 0.0))  # a quadratic's root
    return min(max(1 + (growth - 1) / costs[EXCESS_SHARE, entry], 1 / limit), limit)


@fast
@never_allocates
def worst_case(costs: Floats, entry: int) -> tuple[Scalar, Scalar]:
    """`rest` and `share`, such that `rest + share·(1 + d)` caps the formula's denominator."""
    peak = costs[PEAK_SHARE, entry]
    allowance = _MOST_UNDERSTATEMENT * max(peak / costs[EXCESS_SHARE, entry], 1.0)
    return allowance * max(1 - peak, _LEAST_REST), allowance * peak


@fast
@never_allocates
def bits_without(costs: Floats) -> Scalar:
    """What the residual would lose if all the entries of a track were zero."""
    half_nats = 0.0
    for i in range(costs.shape[1]):
        half_nats += costs[COUNT, i] * np.log(1 - costs[SHARE, i])
        half_nats += costs[EXCESS, i] / min(1 - costs[EXCESS_SHARE, i], worst_case(costs, i)[0])
    return half_nats * BITS_PER_HALF_NAT
