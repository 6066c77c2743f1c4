"""The Viterbi search of trellis-coded quantisation, with rounding that counts bits.

It runs on the format's trellis with other names for the states: as a shift register, into which
each index pushes one bit. The states then fall into *butterflies*: `j` and `j + half` both lead to
`2j` and `2j + 1`, under one quantiser. A *branch* is twice a quantiser plus an index's parity.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, fast
from ciss.modes.ntf.trellis import PARITY_CHECKS, make_trellis
from ciss_bitstream.entropy import MAX_NUMBER
from ciss_bitstream.tables import LIMIT

_MOST_STEPS = np.float32(2 * MAX_NUMBER)
_BRANCHES = 4
_UNREACHED = 1e30


class Butterflies(NamedTuple):
    branches: Ints  # (states / 2,): the branch from `j` to `2j`, and from `j + half` to `2j + 1`
    registers: Ints  # (states,): the register that stands for each of the format's states
    states: Ints  # (states,): the inverse of that


@cache
def make_butterflies(state_bits: int) -> Butterflies:
    """Quantisers and parities are the pushed bits, each convolved with the other's parity check."""
    on_quantiser, on_parity = PARITY_CHECKS[state_bits]
    following, registers = make_trellis(state_bits).following, np.arange(1 << state_bits)
    states = np.zeros_like(registers)
    for age in reversed(range(state_bits)):  # push each register's bits into the format's machine
        states = following[states, np.bitwise_count(registers >> age & on_quantiser) & 1]
    pushed = registers[::2]
    quantisers, parities = (np.bitwise_count(pushed & h) & 1 for h in (on_parity, on_quantiser))
    parts = 2 * quantisers + parities, np.argsort(states), states
    return Butterflies(*(part.astype(np.uint8) for part in parts))


@fast
def search_indices(
    values: Floats,
    classes: Ints,
    shifts: Ints,
    prices: Floats,
    trellis: Butterflies,
    state: int,
    indices: Ints,
    quantisers: Ints,
) -> Scalar:
    """The path from `state` with the least squared error plus price. Gives the state at its end.

    `values` are in steps; `prices` is (classes, quantiser, magnitude), in squared steps, for the
    magnitude less its `shifts` low bits. Fills in each value's index, and its quantiser.
    """
    count, half, one = np.uint64(len(values)), np.uint64(len(trellis.branches)), np.uint64(1)
    magnitudes = np.empty((_BRANCHES, count), np.int32)
    costs = np.empty((_BRANCHES, count), np.float32)
    for branch in range(_BRANCHES):
        odd = np.int32(branch >> 1)
        for i in range(count):
            # Of the two magnitudes around the value in this quantiser, the one of this parity.
            size = abs(values[i]) if abs(values[i]) < _MOST_STEPS else _MOST_STEPS
            below = np.int32((size + np.float32(odd)) * np.float32(0.5))
            magnitude = np.int32(below + ((below ^ branch) & 1))
            miss = size - np.float32(np.int32(2 * magnitude - (odd if magnitude else 0)))
            magnitudes[branch, i], costs[branch, i] = magnitude, miss * miss
    for i in range(count):
        base = np.float32(0)  # only differences count, and a growing total would lose them
        for branch in range(_BRANCHES):
            high = np.uint64(magnitudes[branch, i] >> shifts[i])
            high = high if high < np.uint64(LIMIT) else np.uint64(LIMIT)
            cost = costs[branch, i] + prices[classes[i], branch >> 1, high]
            base = base if branch else cost
            costs[branch, i] = cost - base

    from_upper = np.empty((count, 2 * len(trellis.branches)), np.uint8)
    totals = np.empty((2, from_upper.shape[1]), np.float32)
    for register in range(totals.shape[1]):
        totals[0, register] = 0 if register == trellis.registers[state] else _UNREACHED
    if len(trellis.branches) == 2:
        _extend_four_paths(costs, trellis.branches, totals, from_upper)
    else:
        _extend_paths(costs, trellis.branches, totals, from_upper)

    last: Scalar = np.uint64(0)
    for end in range(half + half):
        last = end if totals[count & one, end] < totals[count & one, last] else last
    end_state: Scalar = np.int64(trellis.states[last])
    for done in range(count):
        place = count - one - done
        upper_half = np.uint64(from_upper[place, last])
        taken = np.uint64(trellis.branches[last >> one]) ^ ((last ^ upper_half) & one)
        indices[place] = magnitudes[taken, place] * (1 - 2 * np.int32(values[place] < 0))
        quantisers[place] = taken >> one
        last = (last >> one) + upper_half * half
    return end_state


@fast
def _extend_paths(costs: Floats, branches: Ints, totals: Floats, from_upper: Ints) -> None:
    """Note in `from_upper` (values, states) which half of the states each best path comes from.

    `costs` is (branches, values). The paths' costs take turns in the rows of `totals` (2, states).
    """
    half, one = np.uint64(len(branches)), np.uint64(1)
    for i in range(np.uint64(len(from_upper))):
        now = i & one
        for j in range(half):
            paths = _butterfly(
                totals[now, j],
                totals[now, j + half],
                costs[branches[j], i],
                costs[np.uint64(branches[j]) ^ one, i],
            )
            totals[now ^ one, j + j], totals[now ^ one, j + j + one] = paths[0], paths[1]
            from_upper[i, j + j], from_upper[i, j + j + one] = paths[2], paths[3]


@fast
def _extend_four_paths(costs: Floats, branches: Ints, totals: Floats, from_upper: Ints) -> None:
    """The same for the smallest trellis, whose totals can stay in registers."""
    a, b, c, d = totals[0, 0], totals[0, 1], totals[0, 2], totals[0, 3]
    even, odd, one = np.uint64(branches[0]), np.uint64(branches[1]), np.uint64(1)
    for i in range(np.uint64(len(from_upper))):
        low = _butterfly(a, c, costs[even, i], costs[even ^ one, i])
        high = _butterfly(b, d, costs[odd, i], costs[odd ^ one, i])
        a, b, from_upper[i, 0], from_upper[i, 1] = low
        c, d, from_upper[i, 2], from_upper[i, 3] = high
    end = len(from_upper) & 1
    totals[end, 0], totals[end, 1], totals[end, 2], totals[end, 3] = a, b, c, d


@fast
def _butterfly(
    lower: Scalar, upper: Scalar, straight: Scalar, crossed: Scalar
) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    """The totals of the two states that these lead to, and whether each comes from the upper."""
    a, b, c, d = lower + straight, upper + crossed, lower + crossed, upper + straight
    return b if b < a else a, d if d < c else c, b < a, d < c
