"""The Viterbi search of trellis-coded quantisation, with rounding that counts bits.

It runs on the format's trellis with other names for the states: as a shift *register*, into which
each index pushes one bit. So registers `j` and `j + half` both lead to `2j` and `2j + 1`, and a
vector of paths is extended at once. A *branch* is twice a quantiser plus an index's parity; it has
one candidate for each value.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.jit import Scalar, fast, never_allocates
from ciss.jit.vectors import LANES, load, store, take, where
from ciss.modes.ntf.trellis import PARITY_CHECKS, make_trellis
from ciss_bitstream.entropy import MAX_NUMBER
from ciss_bitstream.tables import LIMIT

_MOST_STEPS = np.float32(2 * MAX_NUMBER)
_BRANCHES = 4
_PRICED_STEPS = 2 * LIMIT + 2  # from here on, all candidates have one price
_UNREACHED = 1e30

# For a value of so many whole steps, the magnitude of each branch's candidate: of the two around it
# in the branch's quantiser, the one of the branch's parity. Branches repeat to fill a vector.
_STEPS, _BRANCH = np.arange(_PRICED_STEPS + _BRANCHES)[:, None], np.arange(LANES) % _BRANCHES
_BELOW = (_STEPS + _BRANCH // 2) // 2
_MAGNITUDES = (_BELOW + (_BELOW ^ _BRANCH) % 2).astype(np.int32)
_MULTIPLES = (2 * _MAGNITUDES - _BRANCH // 2 * (_MAGNITUDES > 0)).astype(np.float32)


class Registers(NamedTuple):
    """Rows 0 and 1 are the ways into each register from the lower half and from the upper."""

    origins: Ints  # (2, registers)
    branches: Ints  # (2, registers)
    states: Ints  # (registers,): the format's state that each stands for


@cache
def make_registers(state_bits: int) -> Registers:
    """At least a vector of them. Quantiser and parity are parity checks of the pushed bits."""
    on_quantiser, on_parity = PARITY_CHECKS[state_bits]
    count, following = max(1 << state_bits, LANES), make_trellis(state_bits).following
    words = np.arange(2 * count).reshape(2, count)  # a register, under the bit that just left it
    states = np.zeros(count, np.int64)
    for age in reversed(range(count.bit_length())):  # push each one's bits through the trellis
        states = following[states, np.bitwise_count(words[0] >> age & on_quantiser) & 1]
    quantisers, parities = (np.bitwise_count(words & h) & 1 for h in (on_parity, on_quantiser))
    parts = words >> 1, 2 * quantisers + parities, states
    return Registers(*(part.astype(np.int32) for part in parts))


def candidate_prices(prices: Floats) -> Floats:
    """From (classes, quantiser, magnitude up to LIMIT) to the table that the search reads."""
    table = prices[:, _BRANCH // 2, np.minimum(_MAGNITUDES, LIMIT)]
    table[:, _PRICED_STEPS:] = 0
    # Only differences count, and a total that grew fast would lose them.
    return np.ascontiguousarray(table - table.min(axis=2, keepdims=True), np.float32)


@fast
def search_indices(
    values: Floats,
    classes: Ints,
    shifts: Ints,
    prices: Floats,
    registers: Registers,
    state: int,
    indices: Ints,
    quantisers: Ints,
) -> Scalar:
    """The path from `state` with the least squared error plus price. Gives the state at its end.

    `values` are in steps, and `prices`, of `candidate_prices`, in squared steps. Where `shifts`
    sends low bits raw, neighbours cost alike. Fills in each value's index and quantiser.
    """
    _, branches, states = registers
    count, one = np.uint64(len(values)), np.uint64(1)
    # Candidates repeat every four steps, so a large value is moved down to the table's last rows.
    sizes, rows = np.empty(count, np.float32), np.empty((2, count), np.uint32)
    for i in range(count):
        size = abs(values[i]) if abs(values[i]) < _MOST_STEPS else _MOST_STEPS
        whole = np.int32(size)
        is_priced = whole < (_BRANCHES if shifts[i] else _PRICED_STEPS)
        row = whole if is_priced else np.int32(_PRICED_STEPS + (whole & _BRANCHES - 1))
        sizes[i], rows[0, i], rows[1, i] = size - np.float32(np.int32(whole - row)), row, whole

    totals = np.empty((2, len(states)), np.float32)  # before and after a value, in turns
    for register in range(len(states)):
        totals[0, register] = 0 if states[register] == state else _UNREACHED
    from_upper = np.empty((count, len(states)), np.bool_)
    _extend_paths(sizes, rows[0], classes, prices, registers, totals, from_upper)

    last: Scalar = np.uint64(0)
    for register in range(np.uint64(len(states))):
        last = register if totals[count & one, register] < totals[count & one, last] else last
    end_state, half = np.int64(states[last]), np.uint64(len(states) // 2)
    for done in range(count):
        place = count - one - done
        side = np.uint64(from_upper[place, last])
        branch, row = np.uint64(branches[side, last]), rows[0, place]
        magnitude = _MAGNITUDES[row, branch] + (np.int32(rows[1, place]) - np.int32(row) >> 1)
        indices[place] = magnitude * (1 - 2 * np.int32(values[place] < 0))
        quantisers[place] = branch >> one
        last = (last >> one) + side * half
    return end_state


@fast
@never_allocates
def _extend_paths(
    sizes: Floats,
    rows: Ints,
    classes: Ints,
    prices: Floats,
    registers: Registers,
    totals: Floats,
    from_upper: Bools,
) -> None:
    """Note in `from_upper` (values, registers) which half each best path comes from."""
    origins, branches, states = registers
    # A single vector of paths never goes through memory, for which each value would have to wait.
    paths = load(totals, (0, 0))
    for i in range(len(sizes)):
        miss = load(_MULTIPLES, (rows[i], 0)) - sizes[i]
        costs = miss * miss + load(prices, (classes[i], rows[i], 0))
        now = i & 1
        for first in range(0, len(states), LANES):
            lower = upper = paths
            if len(states) > LANES:
                start = first // 2 & -LANES
                lower, upper = (
                    load(totals, (now, start)),
                    load(totals, (now, start + len(states) // 2)),
                )
            lower = take(lower, load(origins, (0, first)) & LANES - 1)
            upper = take(upper, load(origins, (1, first)) & LANES - 1)
            lower += take(costs, load(branches, (0, first)))
            upper += take(costs, load(branches, (1, first)))
            paths = where(upper < lower, upper, lower)
            store(totals, (now ^ 1, first), paths)
            store(from_upper, (i, first), upper < lower)
