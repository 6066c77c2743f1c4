"""Trellis-coded quantisation (Marcellin and Fischer 1990), with the subsets of JPEG 2000.

Two quantisers share a step: one holds its even multiples, the other zero and its odd multiples.
A state machine, driven by the parity of each index, says which of them comes next.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact, fast
from ciss_bitstream.entropy import MAX_NUMBER
from ciss_bitstream.tables import LIMIT

# Ungerboeck's (1987) parity checks for one-dimensional signals, by bits of state.
PARITY_CHECKS = {
    2: (0o5, 0o2),
    3: (0o13, 0o4),
    4: (0o23, 0o4),
    5: (0o45, 0o10),
    6: (0o103, 0o24),
}
_MOST_STEPS = np.float32(2 * MAX_NUMBER)


class Trellis(NamedTuple):
    following: Ints  # (states, parity)
    origins: Ints  # (2, states): the two states that lead to each
    branches: Ints  # (2, states): 2 * quantiser + parity on the way from them


def make_trellis(state_bits: int) -> Trellis:
    """A state's lowest bit is its quantiser."""
    on_quantiser, on_parity = PARITY_CHECKS[state_bits]
    states = np.arange(1 << state_bits)[:, None]
    following = (states ^ (states & 1) * on_quantiser ^ np.array([0, on_parity])) >> 1
    origins, parities = np.divmod(np.argsort(following.ravel(), kind="stable").reshape(-1, 2).T, 2)
    parts = following, origins, 2 * (origins & 1) + parities
    return Trellis(*(np.ascontiguousarray(part, np.uint8) for part in parts))


@exact
def multiple(magnitude: int, quantiser: int) -> int:
    """How many steps an index of this magnitude stands for."""
    return max(2 * magnitude - quantiser, 0)


@fast
def search_indices(
    values: Floats,
    classes: Ints,
    shifts: Ints,
    prices: Floats,
    trellis: Trellis,
    state: int,
    indices: Ints,
) -> None:
    """The Viterbi path from `state` with the least squared error plus price.

    `values` are in steps; `prices` is (classes, quantiser, magnitude), in squared steps.
    """
    states = np.uint64(len(trellis.following))
    choices = np.empty((len(values), states), np.uint8)
    magnitudes = np.empty((len(values), 4), np.int32)
    totals = np.empty((2, states), np.float32)
    totals[0, :] = 1e30
    totals[0, state] = 0
    costs = np.empty(4, np.float32)
    for i in range(np.uint64(len(values))):
        size = abs(values[i]) if abs(values[i]) < _MOST_STEPS else _MOST_STEPS
        now = i & np.uint64(1)
        for quantiser in range(2):
            below = np.int32((size + np.float32(quantiser)) * np.float32(0.5))
            for magnitude in (below, np.int32(below + 1)):
                miss = size - np.float32(multiple(magnitude, quantiser))
                price = prices[classes[i], quantiser, np.uint32(min(magnitude >> shifts[i], LIMIT))]
                branch = np.uint32(2 * quantiser + (magnitude & 1))
                costs[branch], magnitudes[i, branch] = miss * miss + price, magnitude
        # Only differences count, and float32 would lose them in a growing total.
        base = costs[0]
        for s in range(states):
            first = totals[now, trellis.origins[0, s]] + costs[trellis.branches[0, s]]
            second = totals[now, trellis.origins[1, s]] + costs[trellis.branches[1, s]]
            choices[i, s] = second < first
            totals[now ^ np.uint64(1), s] = min(first, second) - base
    ends, last = totals[len(values) & 1], np.uint8(0)
    for s in range(states):
        last = np.uint8(s) if ends[s] < ends[last] else last
    for i in range(len(values) - 1, -1, -1):
        choice = choices[i, last]
        magnitude = magnitudes[i, trellis.branches[choice, last]]
        indices[i] = magnitude if values[i] >= 0 else -magnitude
        last = trellis.origins[choice, last]
