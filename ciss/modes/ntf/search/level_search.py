"""Choosing a track's levels for the fewest bits in all: its own, and the residual's.

A Viterbi search over the entries of the track. Its states are the levels; a state costs what
`moments` predicts for the residual, and a move costs the code length of the difference.
"""

from functools import cache

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, fast, never_allocates
from ciss.modes.ntf.default_tables import LEVEL_TABLES
from ciss.modes.ntf.levels import RESTING, level_context, next_history
from ciss.modes.ntf.search.moments import (
    BITS_PER_HALF_NAT,
    COUNT,
    EXCESS,
    EXCESS_SHARE,
    SHARE,
    best_scale,
    worst_case,
)
from ciss.modes.ntf.search.rough_log import rough_log2
from ciss_bitstream.tables import LIMIT, code_lengths

_SPAN = LIMIT + 1  # of one track, in levels: so every difference has a symbol of its own
# For each kind of track, the octaves between which products stay within float32.
_OCTAVE_BOUNDS = ((-40.0, 80.0), (-60.0, 20.0), (-60.0, 30.0))
_LEAST_INFORMATION = 0.01  # of the most telling entry's, for an entry to set the track's range
_LONGEST_RISE = 256.0  # of the loudest entry, in one search
_HEADROOM_LEVELS = 2.5
_SCALE_RANGE = (2.0**-100, 2.0**40)  # from an entry to the track's lowest level

# Path costs are integers whose low bits name the level before, so one `min` finds both.
_ORIGIN = _SPAN - 1
_UNITS_PER_BIT = 64
_BEAM = 6 * _UNITS_PER_BIT * _SPAN  # paths that are this much worse than the best are dropped
_UNREACHED = 1 << 30
_HOPELESS_BITS = np.float32(1e4)


@cache
def level_prices(weight: float) -> Ints:
    """(contexts, LIMIT + difference): `weight` times the code lengths, as path costs."""
    lengths = np.array([code_lengths(table) for table in LEVEL_TABLES])
    return np.asarray(np.rint(lengths * weight * _UNITS_PER_BIT) * _SPAN, np.int32)


@fast
def search_levels(
    values: Floats,
    costs: Floats,
    spacing: float,
    kind: int,
    guide: Ints,
    prices: Ints,
    levels: Ints,
) -> Scalar:
    """Move a track's `values` to the best `levels`, both in place, and give the price in bits.

    `costs` is (MOMENTS, entries), for scaling the present values. Levels are `spacing` octaves
    apart. `guide` holds the levels of the track that guides this one's contexts.
    """
    lowest = _lowest_level(values, costs, spacing, kind)
    # The span is read from an array, as LLVM would unroll a constant one and not vectorise it.
    span = prices.shape[1] - LIMIT
    base, ladder = np.exp2(lowest * spacing), np.empty(span, np.float32)
    for level in range(span):
        ladder[level] = np.exp2(level * spacing)
    paths = np.empty((len(values), span), np.int32)
    _cost_levels(values, costs, base, ladder, paths)
    price = _viterbi(paths, kind, guide, prices, levels)
    for i in range(len(values)):
        values[i] = base * ladder[levels[i]]
        levels[i] += lowest
    return price / (_UNITS_PER_BIT * _SPAN)


@fast
@never_allocates
def _lowest_level(values: Floats, costs: Floats, spacing: float, kind: int) -> int:
    """Where the track's span starts, if it is to reach a little above the loudest entry."""
    most_information = loudest = 0.0
    for i in range(len(values)):
        most_information = max(most_information, costs[COUNT, i] * costs[SHARE, i] ** 2)
    for i in range(len(values)):
        # An entry too faint to matter may lie anywhere, and must not set the range.
        if costs[COUNT, i] * costs[SHARE, i] ** 2 >= _LEAST_INFORMATION * most_information:
            loudest = max(loudest, values[i] * best_scale(costs, i, _LONGEST_RISE))
    bottom, top = _OCTAVE_BOUNDS[kind]
    highest = min(np.log2(loudest) / spacing + _HEADROOM_LEVELS, top / spacing)
    return int(np.floor(max(highest - _SPAN, bottom / spacing + 1)))


@fast
def _cost_levels(values: Floats, costs: Floats, base: float, ladder: Floats, out: Ints) -> None:
    """Write to `out` (entries, levels) what each entry costs at `base * ladder`, over its least."""
    one, bits = np.float32(1), np.empty(len(ladder), np.float32)
    for i in range(len(values)):
        to_base = np.float32(min(max(base / values[i], _SCALE_RANGE[0]), _SCALE_RANGE[1]))
        count, share = np.float32(costs[COUNT, i] / 2), np.float32(costs[SHARE, i])
        excess = np.float32(costs[EXCESS, i] * BITS_PER_HALF_NAT)
        mean = np.float32(costs[EXCESS_SHARE, i])
        worst_rest, worst_share = worst_case(costs, i)
        for level in range(len(ladder)):
            scale = to_base * ladder[level]
            usual = one - mean + mean * scale
            worst = np.float32(worst_rest) + np.float32(worst_share) * scale
            gain = excess * ((scale - one) / (usual if usual < worst else worst))
            bits[level] = count * rough_log2(one - share + share * scale) - gain
        cheapest = bits[0]
        for level in range(len(ladder)):
            cheapest = bits[level] if bits[level] < cheapest else cheapest
        for level in range(len(ladder)):
            more = bits[level] - cheapest
            units = (more if more < _HOPELESS_BITS else _HOPELESS_BITS) * np.float32(_UNITS_PER_BIT)
            out[i, level] = np.int32(units) * np.int32(_SPAN)


@fast
def _viterbi(paths: Ints, kind: int, guide: Ints, prices: Ints, levels: Ints) -> int:
    """Fill in the cheapest `levels`, counted from the lowest, and give the price of their moves.

    `paths` (entries, levels) comes with each state's own cost, and ends with its best path's. Each
    path carries the history that its own last differences give it.
    """
    length, span = paths.shape
    histories, arrivals = np.empty((length, span), np.int32), np.empty(span, np.int32)
    least: Scalar = 0
    for i in range(1, length):
        for level in range(span):
            arrivals[level] = _UNREACHED
        for before in range(span):
            total = (paths[i - 1, before] & ~_ORIGIN) - least
            if total > _BEAM:
                continue
            history = RESTING
            if i > 1:
                origin = paths[i - 1, before] & _ORIGIN
                history = next_history(np.int64(histories[i - 2, origin]), before - origin)
            histories[i - 1, before] = history
            context = np.uint64(level_context(kind, history, guide[i] - guide[i - 1]))
            start, shift = np.int32(total + before), np.uint64(LIMIT - before)
            for level in range(span):
                trial = np.int32(start + prices[context, shift + np.uint64(level)])
                arrivals[level] = min(trial, arrivals[level])
        best = np.int32(_UNREACHED)
        for level in range(span):
            total = np.int32(paths[i, level] + arrivals[level])
            paths[i, level], best = total, min(total, best)
        least = best & ~_ORIGIN

    level = price = 0
    while paths[length - 1, level] & ~_ORIGIN != least:
        level += 1
    for i in range(length - 1, 0, -1):
        levels[i], before = level, paths[i, level] & _ORIGIN
        context = level_context(kind, np.int64(histories[i - 1, before]), guide[i] - guide[i - 1])
        price += prices[context, LIMIT + level - before]
        level = before
    levels[0] = level
    return price
