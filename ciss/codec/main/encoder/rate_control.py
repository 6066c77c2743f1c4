"""Choosing the steps at which segments are coded, to fill a budget or to reach an SDR."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats
from ciss.codec.main.encoder.aim import Aim
from ciss.codec.main.encoder.allocation import Allocation, SizeCurves
from ciss.codec.main.encoder.analysis import Analysis, analyse
from ciss.codec.main.encoder.effort import Effort
from ciss.codec.main.encoder.segment import encode_segment
from ciss.codec.main.encoder.survey import Survey
from ciss.codec.main.encoder.tuning import Tuning
from ciss.codec.segments import CodedSegment, Job
from ciss.parallel import ordered_map

_SLACK = 0.002  # the share of the budget that may stay unspent, for each segment
_MOST_SLACK = 0.012
_REFIT_OCTAVES = 1.0  # a model still suits steps this far from those it was fitted for
_SDR_MARGIN_DB = 0.02  # for rounding to the original's depth, which is not always measured
_SDR_SLACK_OCTAVES = 0.05
_ERROR_SLOPE = 0.8  # octaves of error for one of squared step, typically


@dataclass(frozen=True)
class Coder:
    job: Job
    tuning: Tuning
    effort: Effort
    surveys: list[Survey]
    allocation: Allocation

    def analyse(self, index: int, steps: Floats) -> Analysis:
        return analyse(self.job, index, self._aim(index, steps), self.effort)

    def encode(self, index: int, steps: Floats, analysis: Analysis | None = None) -> CodedSegment:
        analysis = analysis or self.analyse(index, steps)
        return encode_segment(self.job, index, analysis, self._aim(index, steps), self.effort)

    def _aim(self, index: int, steps: Floats) -> Aim:
        return Aim(
            self.tuning,
            self.surveys[index].shape,
            steps,
            self.allocation.mean_power,
            self.job.layout.rate_hz,
        )


def fill_budget(coder: Coder, budget_bytes: int) -> Iterator[CodedSegment]:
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
    spent = foretold = budget_bytes / len(by_cost) / 4 + 1.0

    def shift() -> float:
        return curves.shift_for(sorted(waiting), left * foretold / spent)

    def encode(order: tuple[int, float]) -> tuple[CodedSegment, float]:
        index, shift = order
        return coder.encode(index, allocation.clip(steps + shift)), curves.size([index], shift)

    for segment, size in ordered_map(encode, ((index, shift()) for index in others), threads):
        waiting.remove(segment.index)
        left -= len(segment.payload)
        spent, foretold = spent + len(segment.payload), foretold + size
        yield segment
    slack = max(min(_SLACK * len(by_cost), _MOST_SLACK) * budget_bytes, 4)
    yield from _land(coder, last, allocation.clip(steps + shift()), left, slack)


def _land(
    coder: Coder, indices: list[int], steps: Floats, budget: int, slack: float
) -> list[CodedSegment]:
    """Shift all steps together until these segments end within `slack` bytes under the budget."""
    allocation, threads = coder.allocation, coder.job.threads
    wanted = max(budget - slack / 2, 1)
    best: list[CodedSegment] = []
    shift, fitted_at = 0.0, np.inf
    too_fine, too_coarse = -np.inf, np.inf

    def shifted(octaves: float) -> Floats:
        return allocation.clip(steps + octaves)

    def encode(pair: tuple[int, Analysis]) -> CodedSegment:
        return coder.encode(pair[0], shifted(shift), pair[1])

    for attempt in range(40):
        if abs(shift - fitted_at) > _REFIT_OCTAVES and (attempt < 4 or not best):
            analyses = list(
                ordered_map(lambda i: coder.analyse(i, shifted(shift)), indices, threads)
            )
            fitted_at, too_fine, too_coarse = shift, -np.inf, np.inf
        segments = list(ordered_map(encode, zip(indices, analyses, strict=True), threads))
        size = _size(segments)
        if size <= budget and size >= _size(best):
            best = segments
        bound = allocation.coarsest if size > budget else allocation.finest
        if (
            budget - slack <= _size(best)
            or np.array_equal(shifted(shift), bound)
            or (best and attempt > 12)
        ):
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


def reach_sdr(coder: Coder, sdr_db: float) -> Iterator[CodedSegment]:
    """Give each segment its share of each stem's error, and hold it to that."""
    allocation = coder.allocation
    allowed = allocation.energy * 10 ** (-(sdr_db + _SDR_MARGIN_DB) / 10)
    steps = allocation.steps_for_errors(allowed)
    shares = allocation.forecast(steps)[1]
    # The sample of tiles may have missed what a segment holds of a stem.
    shares += 0.2 * np.minimum(shares.mean(axis=0), [survey.energy for survey in coder.surveys])
    allowances = shares / shares.sum(axis=0) * allowed
    yield from ordered_map(
        lambda index: _meet(coder, index, steps, allowances[index]),
        range(len(shares)),
        coder.job.threads,
    )


def _meet(coder: Coder, index: int, steps: Floats, allowance: Floats) -> CodedSegment:
    allocation = coder.allocation
    fitted_at = np.full(len(steps), np.inf)
    best = None
    for attempt in range(30):
        if np.max(fitted_at - steps) > _REFIT_OCTAVES or (
            attempt == 1 and np.max(steps - fitted_at) > _REFIT_OCTAVES
        ):
            analysis, fitted_at = coder.analyse(index, steps), steps
        segment = coder.encode(index, steps, analysis)
        errors = segment.errors
        room = np.log2((allowance + 1e-200) / (errors + 1e-200))
        if np.all((room >= 0) | (steps <= allocation.finest - 4)):
            if best is None or len(segment.payload) < len(best.payload):
                best = segment
            if np.all((room < _SDR_SLACK_OCTAVES) | (errors == 0)):
                break
        if best and attempt >= 3:
            break
        move = np.clip((room - _SDR_SLACK_OCTAVES / 2) / _ERROR_SLOPE, -6, 3)
        if attempt >= 3:  # only downwards from here, and ever faster, so that the search ends
            move = np.where(room < 0, move * (attempt - 2), 0)
        steps = np.clip(steps + move * (errors > 0), allocation.finest - 4, allocation.coarsest)
    return best or segment


def _golden_order(index: int) -> float:
    """Scatters the segments, so that those coded first are a fair sample of the song."""
    return index * 0.6180339887 % 1


def _size(segments: list[CodedSegment]) -> int:
    return sum(len(segment.payload) for segment in segments)
