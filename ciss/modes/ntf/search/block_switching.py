"""Choosing a segment's block sizes: the cheapest way through it, by a rough count of bits."""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, fast
from ciss.modes.contract import MARGIN
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.noise_target import NoiseTarget
from ciss.modes.ntf.tiling import LONGEST_BLOCK, make_tiling
from ciss.transform.mdct import switched_mdct

_FAINTEST = 0.3  # of the coding error: the power from which a coefficient counts
_FRAME_BITS = 3.0  # of each stem's activations
_SWITCH_SHARE = 0.01  # of a block's bits, for each halving in its neighbour: a steeper window


def choose_blocks(stems: Sequence[Floats], target: NoiseTarget, effort: Effort) -> Ints:
    """Each stem is (channels, samples)."""
    cell, length = effort.shortest_block, stems[0].shape[1]
    sizes = cell << np.arange((effort.longest_block // cell).bit_length())
    sound = np.zeros((len(stems), length + 2 * LONGEST_BLOCK), np.float32)
    inner = sound[:, LONGEST_BLOCK:-LONGEST_BLOCK]
    for row, stem in zip(inner, stems, strict=True):
        np.sum(stem, axis=0, out=row)
        row *= len(stem) ** -0.5

    # A block spreads its error over its length, so its most exacting cells set its cost.
    cells = make_tiling(np.full(length // cell, cell), 4, 1)
    finest = _transform(sound, cells.block_edges)
    inner = finest[:, LONGEST_BLOCK:-LONGEST_BLOCK]
    errors = target.errors(cells.tile_products(inner, inner), cells)
    precision = (1 / _FAINTEST / errors).reshape(len(stems), cells.frame_count, -1)

    sounding = sound.any(axis=1)
    if not sounding.all() and sounding.any():
        sound, finest, precision = sound[sounding], finest[sounding], precision[sounding]

    costs = np.full((len(sizes), cells.frame_count), np.inf)
    for kind, size in enumerate(sizes):
        bands = cells.band_edges * size // LONGEST_BLOCK
        for offset in range(
            0, min(size, length - size + 1), max(size // effort.block_shifts, cell)
        ):
            edges = np.arange(offset, length + 1, size)
            places, bits = edges + LONGEST_BLOCK, np.empty(len(edges) - 1)
            spectra = _transform(sound, edges) if kind else finest
            _count_bits(spectra, places, precision, edges // cell, bands, bits)
            costs[kind, edges[:-1] // cell] = bits * (1 + target.tuning.short_block_bias * kind)
        if size < 2 * MARGIN:  # too short for the windows at a segment's ends
            costs[kind, 0] = costs[kind, -size // cell] = np.inf
    return np.asarray(sizes[_cheapest_path(costs + _FRAME_BITS * len(stems))])


def _transform(sound: Floats, edges: Ints) -> Floats:
    reaches = np.full(len(edges), (edges[1] - edges[0]) // 2)
    return switched_mdct(sound.copy(), edges + LONGEST_BLOCK, reaches)


def _cheapest_path(costs: Floats) -> list[int]:
    """`costs` is (kinds, cells), by where a block starts; one of kind `k` is `2**k` cells long."""
    kinds, place = costs.shape
    totals = np.full((place + 1, kinds), np.inf)
    totals[0] = 0
    origins = np.zeros(totals.shape, np.int64)
    _extend_paths(costs, totals, origins)
    path = [int(np.argmin(totals[place]))]
    while place > 1 << path[-1]:
        place, before = place - (1 << path[-1]), origins[place, path[-1]]
        path.append(int(before))
    return path[::-1]


@fast
def _extend_paths(costs: Floats, totals: Floats, origins: Ints) -> None:
    kinds, length = costs.shape
    for start in range(length):
        for kind in range(kinds):
            stop = start + (1 << kind)
            for before in range(kinds if stop <= length else 0):
                total = totals[start, before] + costs[kind, start]
                if start >= 1 << before and before != kind:
                    longer = (
                        costs[kind, start]
                        if kind > before
                        else costs[before, start - (1 << before)]
                    )
                    total += _SWITCH_SHARE * abs(kind - before) * longer + 2
                if total < totals[stop, kind]:
                    totals[stop, kind], origins[stop, kind] = total, before


@fast
def _count_bits(
    spectra: Floats, edges: Ints, precision: Floats, cells: Ints, bands: Ints, costs: Floats
) -> None:
    """The bits of each stem by its smoothed power, less those that the mix tells."""
    size = np.uint64(edges[1] - edges[0])
    total, ratio = np.empty(size, np.float32), np.empty(size, np.float32)
    one, side, centre = np.float32(1), np.float32(0.2), np.float32(0.6)
    for block in range(len(costs)):
        bits = np.float32(0)
        total[:] = 0
        for stem in range(len(spectra)):
            for band in range(len(bands) - 1):
                mean = np.float32(0)
                for cell in range(cells[block], cells[block + 1]):
                    mean += precision[stem, cell, band]
                mean /= np.float32(cells[block + 1] - cells[block])
                for i in range(np.uint64(bands[band]), np.uint64(bands[band + 1])):
                    ratio[i] = mean
            values = spectra[stem, edges[block] - 1 :]
            for i in range(size):
                low, middle, high = values[i], values[i + np.uint64(1)], values[i + np.uint64(2)]
                power = centre * middle * middle + side * (low * low + high * high)
                total[i] += power * ratio[i]
                bits += _rough_log2(one + power * ratio[i])
        for i in range(size):
            bits -= _rough_log2(one + total[i])
        costs[block] = bits / 2


@fast
def _rough_log2(x: Scalar) -> Scalar:
    return np.float32(np.int32(np.float32(x).view(np.int32) - (127 << 23))) * np.float32(2.0**-23)
