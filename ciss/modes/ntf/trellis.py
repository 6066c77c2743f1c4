"""Trellis-coded quantisation (Marcellin and Fischer 1990), with the subsets of JPEG 2000.

Two quantisers share a step: one holds its even multiples, the other zero and its odd multiples.
A state machine, driven by the parity of each index, says which of them comes next.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, exact, fast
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
def multiple(magnitude: Scalar, quantiser: Scalar) -> Scalar:
    """How many steps an index of this magnitude stands for."""
    return 2 * magnitude - (quantiser & (magnitude > 0))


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
    states, one = np.uint64(len(trellis.following)), np.uint64(1)
    origins, branches = trellis.origins, trellis.branches
    costs = np.empty((len(values), 4), np.float32)
    for i in range(len(values)):
        size = abs(values[i]) if abs(values[i]) < _MOST_STEPS else _MOST_STEPS
        for branch in range(4):
            magnitude = _nearest(size, branch)
            miss = size - np.float32(multiple(magnitude, branch >> 1))
            high = np.uint64(min(magnitude >> shifts[i], LIMIT))
            costs[i, branch] = miss * miss + prices[classes[i], branch >> 1, high]

    choices = np.empty((len(values), states), np.uint8)
    totals = np.empty((2, states), np.float32)
    totals[0, :] = 1e30
    totals[0, state] = 0
    for i in range(np.uint64(len(values))):
        now = i & one
        base = costs[i, 0]  # only differences count, and a growing total would lose them
        for s in range(states):
            first = totals[now, origins[0, s]] + (costs[i, branches[0, s]] - base)
            second = totals[now, origins[1, s]] + (costs[i, branches[1, s]] - base)
            choices[i, s] = second < first
            totals[now ^ one, s] = np.minimum(first, second)

    ends, last = totals[len(values) & 1], np.uint8(0)
    for s in range(states):
        last = np.uint8(s) if ends[s] < ends[last] else last
    for i in range(len(values) - 1, -1, -1):
        choice = choices[i, last]
        size = abs(values[i]) if abs(values[i]) < _MOST_STEPS else _MOST_STEPS
        sign = 1 - 2 * np.int64(values[i] < 0)
        indices[i] = sign * _nearest(size, np.int64(branches[choice, last]))
        last = origins[choice, last]


@fast
def _nearest(size: Scalar, branch: Scalar) -> Scalar:
    """Of the two magnitudes around `size` in a branch's quantiser, the one of its parity."""
    below = int((size + np.float32(branch >> 1)) * np.float32(0.5))
    return below + ((below ^ branch) & 1)
