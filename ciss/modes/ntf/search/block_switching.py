"""Choosing a segment's block sizes: the cheapest way through it, by dynamic programming."""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast, never_allocates
from ciss.modes.contract import MARGIN
from ciss.modes.ntf.search.block_costs import BlockCosts
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.noise_target import NoiseTarget

_FRAME_BITS = 12.0  # of each stem's activations
_SWITCH_BITS = 2.0  # to send a change of size
_SWITCH_SHARE = 0.01  # of a block's bits, for each halving in its neighbour: a steeper window


def choose_blocks(
    stems: Sequence[Floats], mix: Floats, target: NoiseTarget, effort: Effort
) -> Ints:
    """The size of each block in turn, in samples. `mix` and each stem are (channels, samples)."""
    cell, length = effort.shortest_block, mix.shape[1]
    sizes = cell << np.arange((effort.longest_block // cell).bit_length())
    estimate = BlockCosts(stems, mix, target, effort)
    costs = np.full((len(sizes), length // cell), np.inf)
    for kind, size in enumerate(sizes):
        stride = max(size // effort.block_shifts, cell)
        for offset in range(0, min(size, length - size + 1), stride):
            bits = estimate.bits(size, offset)
            costs[kind, offset // cell :: size // cell][: len(bits)] = bits
        if size < 2 * MARGIN:  # too short for the windows at a segment's ends
            costs[kind, 0] = costs[kind, -size // cell] = np.inf
    return np.asarray(sizes[_cheapest_path(costs + _FRAME_BITS * len(stems))])


def _cheapest_path(costs: Floats) -> list[int]:
    """The kind of each block in turn. One of kind `k` is `2**k` cells long.

    `costs` is (kinds, cells), by the cell at which a block starts, and infinite where none may.
    """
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
@never_allocates
def _extend_paths(costs: Floats, totals: Floats, origins: Ints) -> None:
    """For each cell and kind: the cheapest path that ends so, and the kind of the block before."""
    kinds, length = costs.shape
    for start in range(length):
        for kind in range(kinds):
            stop = start + (1 << kind)
            for before in range(kinds if stop <= length else 0):
                total = totals[start, before] + costs[kind, start]
                if start >= 1 << before and before != kind:
                    longer = costs[kind, start]
                    if before > kind:
                        longer = costs[before, start - (1 << before)]
                    total += _SWITCH_SHARE * abs(kind - before) * longer + _SWITCH_BITS
                if total < totals[stop, kind]:
                    totals[stop, kind], origins[stop, kind] = total, before
