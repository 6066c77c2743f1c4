"""Choosing the steps at which a song just fills a budget of bytes."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import CodedSegment
from ciss.modes.ntf.search.allocation import SizeCurves
from ciss.modes.ntf.search.analysis import Analysis
from ciss.modes.ntf.search.song_coder import REFIT_OCTAVES, SongCoder
from ciss.parallel import ordered_map

_SLACK = 0.002  # the share of the budget that may stay unspent, for each segment
_MOST_SLACK = 0.012
_MOST_MISS = 0.03  # of the budget, by the first segments, which have no feedback to go by


def fill_budget(coder: SongCoder, budget_bytes: int) -> Iterator[CodedSegment]:
    """Code each segment once, at steps that feedback keeps on course.

    The costliest few go last, and again if need be, to take up just what the others leave.
    """
    allocation, threads = coder.allocation, coder.job.threads
    steps = allocation.steps_for_budget(budget_bytes)
    by_cost = np.argsort(-allocation.forecast(steps)[0], kind="stable").tolist()
    last = by_cost[: max(2, threads)]
    others = sorted(by_cost[len(last) :], key=_golden_order)
    curves = SizeCurves(allocation, steps)

    waiting, left = set(by_cost), budget_bytes
    spent = predicted = budget_bytes / len(by_cost) / 4 + 1.0

    def shift() -> float:
        return curves.shift_for(sorted(waiting), left * predicted / spent)

    def encode(order: tuple[int, float]) -> tuple[CodedSegment, float]:
        index, shift = order
        return coder.encode(index, allocation.clip(steps + shift)), curves.size([index], shift)

    def code_all(indices: list[int]) -> Iterator[tuple[CodedSegment, float]]:
        return ordered_map(encode, ((index, shift()) for index in indices), threads)

    first = list(code_all(others[:threads]))
    if abs(sum(len(segment.payload) - size for segment, size in first)) > _MOST_MISS * budget_bytes:
        # Too far off to keep, but now the forecast can be put right.
        spent, predicted = _size([segment for segment, _ in first]), sum(size for _, size in first)
        first = []
    for segment, size in chain(first, code_all(others[len(first) :])):
        waiting.remove(segment.index)
        left -= len(segment.payload)
        spent, predicted = spent + len(segment.payload), predicted + size
        yield segment
    slack = max(min(_SLACK * len(by_cost), _MOST_SLACK) * budget_bytes, 4)
    yield from _land(coder, last, allocation.clip(steps + shift()), left, slack)


def _land(
    coder: SongCoder, indices: list[int], steps: Floats, budget: int, slack: float
) -> list[CodedSegment]:
    """Shift all steps together until these segments end within `slack` bytes under the budget."""
    allocation, threads = coder.allocation, coder.job.threads
    wanted = max(budget - slack / 2, 1)
    best: list[CodedSegment] = []
    shift, fitted_at = 0.0, np.inf
    too_fine, too_coarse = -np.inf, np.inf

    def shifted(octaves: float) -> Floats:
        return allocation.clip(steps + octaves)

    def analyse_shifted(index: int) -> Analysis:
        return coder.analyse(index, shifted(shift))

    def encode(pair: tuple[int, Analysis]) -> CodedSegment:
        return coder.encode(pair[0], shifted(shift), pair[1])

    for attempt in range(40):
        if abs(shift - fitted_at) > REFIT_OCTAVES and (attempt < 4 or not best):
            analyses = list(ordered_map(analyse_shifted, indices, threads))
            fitted_at, too_fine, too_coarse = shift, -np.inf, np.inf
        segments = list(ordered_map(encode, zip(indices, analyses, strict=True), threads))
        size = _size(segments)
        if _size(best) <= size <= budget:
            best = segments
        bound = allocation.coarsest if size > budget else allocation.finest
        stuck = np.array_equal(shifted(shift), bound) or (best and attempt > 12)
        if stuck or _size(best) >= budget - slack:
            break
        too_fine, too_coarse = (shift, too_coarse) if size > budget else (too_fine, shift)
        here, coarser = (
            allocation.forecast(shifted(shift + d))[0][indices].sum() for d in (-0.25, 0.25)
        )
        slope = max(2 * np.log(here / coarser), 0.01)
        # Models cost the same at any step, so a search that keeps missing must take longer strides.
        shift += float(np.clip(np.log(max(size, 1) / wanted) / slope * max(1, attempt - 1), -8, 8))
        if not too_fine < shift < too_coarse:
            shift = (too_fine + too_coarse) / 2
    return best or segments


def _golden_order(index: int) -> float:
    """Scatters the segments, so that those coded first are a fair sample of the song."""
    return index * 0.6180339887 % 1


def _size(segments: list[CodedSegment]) -> int:
    return sum(len(segment.payload) for segment in segments)
