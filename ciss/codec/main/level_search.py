"""Choosing a track's levels for the fewest bits in all: its own, and the residual's."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.codec.main.default_tables import LEVEL_TABLES
from ciss.codec.main.levels import ACTIVATION, OFFSET, RESTING, SPECTRUM, level_context, next_history
from ciss.codec.main.model import LEVELS_PER_OCTAVE
from ciss.jit import fast
from ciss.model.exact_math import exact_exp2, exact_log2
from ciss_bitstream.tables import LIMIT, code_lengths

_BEAM_BITS = 9.0  # levels and paths that are this much worse than the best are dropped
_SPAN = LIMIT  # of one track, in levels
_OCTAVE_BOUNDS = {ACTIVATION: (-40, 80), SPECTRUM: (-60, 20), OFFSET: (-60, 30)}  # within float32


class Moments(NamedTuple):
    """Sums over the tiles that each entry of a track touches.

    With `n` a tile's weight, `s` the entry's share of its variance and `r` its power over its
    variance, they are those of n·s, n·s², n·r·s and n·r·s². The Itakura-Saito cost of scaling the
    entry is then taken as that of one tile with the same slope and curvature.
    """

    share: Floats
    share_squared: Floats
    excess: Floats
    excess_squared: Floats


def best_scale(moments: Moments, limit: float) -> Floats:
    """The factor on each entry that lowers the cost most, from `1 / limit` to `limit`."""
    share, share_squared, excess, excess_squared = moments
    np.maximum(excess, 0.02 * share, out=excess)
    np.clip(excess_squared, 0.3 * excess * share_squared / share, excess, out=excess_squared)
    ratio, excess_share = excess / share, excess_squared / excess
    balance = share_squared / share / excess_share
    half = ratio * balance / 2
    growth = half + np.sqrt(np.maximum(half * half + ratio * (1 - balance), 0))
    return np.asarray(np.clip(1 + (growth - 1) / excess_share, 1 / limit, limit))


def search_levels(
    octaves: Floats, moments: Moments, step: int, kind: int, guide: Ints
) -> tuple[Ints, float]:
    """The best levels for a track that now stands at `2 ** octaves`, and the bits they take."""
    spacing = step / LEVELS_PER_OCTAVE
    ideal = np.rint((octaves + np.log2(best_scale(moments, 256))) / spacing).astype(np.int64)
    # An entry too faint to matter may lie anywhere, and must not set the track's range.
    matters = moments.share_squared > 0.01 * moments.share_squared.max()
    lowest = int(ideal[matters].max()) + 2 - _SPAN
    bottom, top = (int(bound / spacing) for bound in _OCTAVE_BOUNDS[kind])
    lowest = max(bottom, min(lowest, top - _SPAN))
    costs = np.empty((len(ideal), _SPAN), np.float32)
    _level_costs(lowest * spacing - octaves, spacing, moments, costs)
    levels = np.empty(len(ideal), np.int64)
    bits = _viterbi(costs, kind, guide, _code_lengths(), levels)
    return levels + lowest, bits


@cache
def _code_lengths() -> Floats:
    return np.array([code_lengths(table) for table in LEVEL_TABLES], np.float32)


@fast
def _level_costs(lowest: Floats, spacing: float, moments: Moments, costs: Floats) -> None:
    """In bits. `lowest` is how many octaves the first level lies above each entry."""
    ladder = np.empty(_SPAN)
    for level in range(_SPAN):
        ladder[level] = exact_exp2(level * spacing)
    for i in range(len(costs)):
        share = min(moments.share_squared[i] / moments.share[i], 0.99999)
        excess_share = min(moments.excess_squared[i] / moments.excess[i], 0.99999)
        count = 0.5 * moments.share[i] / share
        excess = 0.5 * np.log2(np.e) * moments.excess[i]
        first = exact_exp2(lowest[i])
        for level in range(_SPAN):
            change = first * ladder[level] - 1
            grown = share * change
            # The rough logarithm's slope is off by a few percent, which matters close to 1.
            near = np.log2(np.e) * grown * (6 + grown) / (6 + 4 * grown)
            logarithm = near if abs(grown) < 0.5 else exact_log2(1 + grown)
            costs[i, level] = count * logarithm - excess * change / (1 + excess_share * change)


@fast
def _viterbi(costs: Floats, kind: int, guide: Ints, lengths: Floats, levels: Ints) -> float:
    """Each path carries the history that its own last differences give it."""
    origin = np.empty(costs.shape, np.uint8)
    total, history = costs[0].copy(), np.full(_SPAN, RESTING)
    new_total, new_history = total.copy(), history.copy()
    for i in range(1, len(costs)):
        low, high = _beam(costs[i])
        new_total[:] = np.inf
        worst = total.min() + _BEAM_BITS
        for before in range(_SPAN):
            if total[before] > worst:
                continue
            bits = lengths[level_context(kind, history[before], guide[i]), LIMIT - before :]
            for level in range(low, high):
                trial = total[before] + bits[level]
                origin[i, level] = before if trial < new_total[level] else origin[i, level]
                new_total[level] = min(trial, new_total[level])
        least = costs[i, low:high].min() + worst
        for level in range(low, high):
            before = origin[i, level]
            new_total[level] += costs[i, level] - least
            new_history[level] = next_history(history[before], np.int64(level) - before)
        total, new_total, history, new_history = new_total, total, new_history, history
    levels[-1] = np.argmin(total)
    for i in range(len(costs) - 1, 0, -1):
        levels[i - 1] = origin[i, levels[i]]
    spent, state = 0.0, RESTING
    for i in range(1, len(costs)):
        difference = levels[i] - levels[i - 1]
        spent += lengths[level_context(kind, state, guide[i]), LIMIT + difference]
        state = next_history(state, difference)
    return spent


@fast
def _beam(costs: Floats) -> tuple[np.uint64, np.uint64]:
    worst = costs.min() + _BEAM_BITS
    low, high = 0, len(costs)
    while costs[low] > worst:
        low += 1
    while costs[high - 1] > worst:
        high -= 1
    return np.uint64(low), np.uint64(high)
