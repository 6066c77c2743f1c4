"""Choosing a track's levels for the fewest bits in all: its own, and the residual's."""

from functools import cache

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, fast
from ciss.modes.ntf.default_tables import LEVEL_TABLES
from ciss.modes.ntf.levels import (
    ACTIVATION,
    OFFSET,
    RESTING,
    SPECTRUM,
    level_context,
    next_history,
    track_contexts,
)
from ciss.modes.ntf.search.moments import Costs
from ciss.modes.ntf.segment_model import LEVELS_PER_OCTAVE
from ciss_bitstream.tables import LIMIT, code_lengths

_SPAN = LIMIT + 1  # of one track, in levels
_OCTAVE_BOUNDS = {ACTIVATION: (-40, 80), SPECTRUM: (-60, 20), OFFSET: (-60, 30)}  # within float32
# Path costs are integers whose low bits name the level before, so one `min` finds both.
_ORIGIN = _SPAN - 1
_BIT = 64 * _SPAN
_BEAM = 8 * _BIT  # paths that are this much worse than the best are dropped
_HOPELESS_BITS = 1e4


def search_levels(
    octaves: Floats, costs: Costs, step: int, kind: int, guide: Ints
) -> tuple[Ints, float]:
    """The best levels for a track that now stands at `2 ** octaves`, and the bits they take."""
    spacing = step / LEVELS_PER_OCTAVE
    # An entry too faint to matter may lie anywhere, and must not set the track's range.
    information = costs.count * costs.share**2
    ideal = (octaves + np.log2(costs.best_scale(256)))[information >= 0.01 * information.max()]
    bottom, top = (int(bound / spacing) for bound in _OCTAVE_BOUNDS[kind])
    lowest = max(bottom, min(round(ideal.max() / spacing) + 2, top) - _SPAN)

    scales = np.exp2(np.arange(_SPAN, dtype=np.float32) * np.float32(spacing))
    change = (
        np.outer(np.exp2((lowest * spacing - octaves).clip(-120, 40), dtype=np.float32), scales) - 1
    )
    count, share, excess, excess_share = np.array(costs, np.float32)[:, :, None]
    nats = count * np.log(1 + share * change) - excess * (change / (1 + excess_share * change))

    levels = np.empty(len(octaves), np.int64)
    _viterbi(nats, kind, guide, _prices(), levels)
    spent = _prices()[track_contexts(levels, kind, guide), LIMIT + levels[1:] - levels[:-1]]
    return levels + lowest, spent.sum() / _BIT


@cache
def _prices() -> Ints:
    lengths = np.array([code_lengths(table) for table in LEVEL_TABLES])
    return np.asarray(np.rint(lengths * _BIT / _SPAN) * _SPAN, np.int32)


@fast
def _viterbi(twice_nats: Floats, kind: int, guide: Ints, prices: Ints, levels: Ints) -> None:
    """Each path carries the history that its own last differences give it."""
    length, span = twice_nats.shape
    paths = np.empty((length, span), np.int32)
    least: Scalar = 0
    histories = np.empty((length, span), np.int32)
    for i in range(length):
        row, costs = paths[i], twice_nats[i]
        row[:] = 0 if i == 0 else 1 << 30
        for before in range(span if i else 0):
            total = (paths[i - 1, before] & ~_ORIGIN) - least
            if total <= _BEAM:
                history = RESTING
                if i > 1:
                    origin = paths[i - 1, before] & _ORIGIN
                    history = next_history(np.int64(histories[i - 2, origin]), before - origin)
                histories[i - 1, before] = history
                moves = prices[level_context(kind, history, guide[i]), LIMIT - before :]
                start = np.int32(total + before)
                for level in range(span):
                    trial = np.int32(start + moves[level])
                    row[level] = trial if trial < row[level] else row[level]
        cheapest = costs[0]
        for level in range(span):
            cheapest = costs[level] if costs[level] < cheapest else cheapest
        best = np.int32(1 << 30)
        for level in range(span):
            bits = (costs[level] - cheapest) * np.float32(0.5 / np.log(2))
            bits = bits if bits < np.float32(_HOPELESS_BITS) else np.float32(_HOPELESS_BITS)
            total = np.int32(
                row[level] + np.int32(bits * np.float32(_BIT // _SPAN)) * np.int32(_SPAN)
            )
            row[level] = total
            best = total if total < best else best
        least = best & ~_ORIGIN
    for level in range(span):
        if paths[-1, level] & ~_ORIGIN == least:
            levels[-1] = level
    for i in range(length - 1, 0, -1):
        levels[i - 1] = paths[i, levels[i]] & _ORIGIN
