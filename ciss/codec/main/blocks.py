"""Choosing a segment's block sizes: the cheapest way through it, by a rough count of bits."""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.codec.main.effort import T, Effort
from ciss.codec.main.shaping import Shape, step_shapes
from ciss.codec.main.survey import ERROR_PER_SQUARED_STEP
from ciss.codec.main.tiling import make_tiling
from ciss.codec.segments import MARGIN
from ciss.jit import fast
from ciss.transform.mdct import switched_mdct


def choose_blocks(sound: Floats, errors: Floats, effort: Effort) -> Ints:
    """`sound` is one channel for each stem; `errors` is (stems, cells of the shortest block, bands)."""
    sizes = np.array(effort.blocks)
    unit, length = sizes[0], sound.shape[1]
    costs = np.full((len(sizes), length // unit), np.inf)
    for row, size in enumerate(sizes):
        stride = max(size // effort.block_shifts, unit)
        for offset in range(0, size, stride):
            count = (length - offset) // size
            if count > 0:
                starts = offset + size * np.arange(count)
                costs[row, starts // unit] = _block_costs(sound, errors, starts, size)
    cells = sizes // unit
    # The windows at a segment's ends reach further than a short block could bear.
    for row in np.flatnonzero(sizes < 2 * MARGIN):
        costs[row, 0] = costs[row, -cells[row]] = np.inf
    return np.asarray(sizes[_cheapest_path(costs + T.get("blockbits", 3.0) * len(sound), cells, T.get("switch", 0.01))])


def _block_costs(sound: Floats, errors: Floats, starts: Ints, size: int) -> Floats:
    padded = np.pad(sound, [(0, 0), (size // 2, size // 2)])
    edges = np.append(starts, starts[-1] + size) + size // 2
    spectra = switched_mdct(padded, edges, np.full(len(edges), size // 2))
    costs = np.empty(len(starts))
    cell = sound.shape[1] // errors.shape[1]
    bands = np.minimum(np.searchsorted(ERROR_GRID, (np.arange(size) + 0.5) * 8192 / size) - 1, errors.shape[2] - 1)
    _count_bits(spectra, edges, errors, starts // cell, -(-size // cell), np.searchsorted(bands, np.arange(errors.shape[2] + 1)), T.get("smooth", 0.2), costs)
    return costs


ERROR_GRID = make_tiling(np.array([1024]), 4, 1).band_edges


@fast
def _count_bits(
    spectra: Floats, edges: Ints, errors: Floats, cells: Ints, span: int, bands: Ints, smooth: float, costs: Floats
) -> None:
    """The bits of each stem by its smoothed power, less those that the mix tells."""
    size = np.uint64(edges[1] - edges[0])
    inverse, total, ratio = np.empty((3, size), np.float32)
    one, side, centre = np.float32(1), np.float32(smooth), np.float32(1 - 2 * smooth)
    for block in range(len(costs)):
        bits = np.float32(0)
        total[:] = 0
        for stem in range(len(spectra)):
            for band in range(len(bands) - 1):
                error = 0.0
                for cell in range(cells[block], cells[block] + span):
                    error += errors[stem, cell, band]
                inverse[bands[band] : bands[band + 1]] = span / error
            values = spectra[stem, edges[block] - 1 :]
            for i in range(size):
                low, middle, high = values[i], values[i + np.uint64(1)], values[i + np.uint64(2)]
                ratio[i] = (centre * middle * middle + side * (low * low + high * high)) * inverse[i]
            for i in range(size):
                total[i] += ratio[i]
                bits += _rough_log2(one + ratio[i])
        for i in range(size):
            bits -= _rough_log2(one + total[i])
        costs[block] = bits / 2


@fast
def _rough_log2(x: float) -> float:
    return np.float32(np.float32(x).view(np.int32) - (127 << 23)) * np.float32(2.0**-23)


@fast
def _cheapest_path(costs: Floats, cells: Ints, switch: float) -> Ints:
    """A block beside a shorter one gets a steeper window, which costs a share of its bits."""
    kinds, length = costs.shape
    totals = np.full((length + 1, kinds), np.inf)
    origins = np.zeros((length + 1, kinds), np.int64)
    totals[0] = 0
    for start in range(length):
        for kind in range(kinds):
            stop = start + cells[kind]
            for before in range(kinds if stop <= length else 0):
                total = totals[start, before] + costs[kind, start]
                if start >= cells[before] and before != kind:
                    longer = costs[kind, start] if kind > before else costs[before, start - cells[before]]
                    total += switch * abs(kind - before) * longer + 2
                if total < totals[stop, kind]:
                    totals[stop, kind], origins[stop, kind] = total, before
    path = np.empty(length, np.int64)
    count, place, kind = 0, length, np.argmin(totals[length])
    while place > 0:
        count += 1
        path[length - count] = kind
        place, kind = place - cells[kind], origins[place, kind]
    return path[length - count :]
