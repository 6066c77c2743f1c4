"""How the bits are shared: one step for each stem, for the whole song.

Steps are given as log2 of their squares, so an *octave* of step is 3 dB of error.
"""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import Job
from ciss.modes.ntf.search.forecast import ERROR_PER_SQUARED_STEP, Survey
from ciss.modes.ntf.search.repeats.planning import SegmentPlan
from ciss.modes.ntf.search.tuning import Tuning

_TINY = 2.0**-110
_STEP_RANGE = 110  # octaves either way, within which float32 holds the powers
_FLOAT32_REACH = 1e-13  # the least error, over a stem's power
_ROUNDED_AWAY = 0.06**2  # an error, in squared units of the last place, that rounding removes
_NOTHING_CODED = 16  # octaves above a stem's loudest tile: no step need be coarser
_SEGMENT_BITS = 200  # of a segment that holds nothing
_REAL_PER_FORECAST_BIT = 0.82
_PREDICTION_BITS_PER_ROOT_BIT = 90  # taps and maskers grow with the root of the residual's size
# Noise that follows a stem keeps many coefficients at the edge of the quantiser's dead zone, so
# real sizes move faster with the steps than forecast ones.
_STEEPNESS_OF_SHAPING = 0.8
_FIRST_GUESS = -6.0  # octaves under the stems' levels
_ROUNDS = 30
_SETTLED = 0.03  # octaves in a round
_OCTAVES_PER_HALVING = 2.5  # of the size, roughly
_LONGEST_STRIDE = 4  # octaves in a round
_BOLD_ROUNDS = 12
_CAUTIOUS_STRIDE = 0.5


def last_place(subtype: str) -> float:
    """One step of a stem's samples, or 0 for floats."""
    return {"PCM_16": 2.0**-15, "PCM_24": 2.0**-23}.get(subtype, 0.0)


class Allocation:
    """`finest` and `coarsest` (stems,) bound the steps that make any difference."""

    def __init__(
        self,
        job: Job,
        surveys: Sequence[Survey],
        tuning: Tuning,
        plans: Sequence[SegmentPlan] = (),
    ) -> None:
        self._planned = list(zip(surveys, plans or [SegmentPlan()] * len(surveys), strict=True))
        self._tuning = tuning
        self.steepness = 1 + _STEEPNESS_OF_SHAPING * tuning.following
        self.energy = np.sum([survey.energy for survey in surveys], axis=0)
        self.mean_power = (
            self.energy / np.array(job.layout.stem_channels) / job.layout.length + _TINY
        )
        bins = sum(survey.bins.sum() for survey in surveys)
        shapes = sum(survey.squared_shapes @ survey.bins for survey in surveys) / bins
        rounding = [_ROUNDED_AWAY * last_place(stem.subtype) ** 2 for stem in job.stems]
        least_error = np.maximum(rounding, _FLOAT32_REACH * self.mean_power)
        peaks = np.max([(s.power / s.squared_shapes).max(axis=(0, 2)) for s in surveys], axis=0)
        finest = np.log2(least_error / ERROR_PER_SQUARED_STEP / shapes)
        self.finest = finest.clip(-_STEP_RANGE, _STEP_RANGE)
        self.coarsest = np.maximum(np.log2(peaks + _TINY) + _NOTHING_CODED, self.finest)

    def clip(self, steps: Floats) -> Floats:
        return np.clip(steps, self.finest, self.coarsest)

    def within_spread(self, steps: Floats, octaves: float) -> Floats:
        """Lowered, so that no stem's error is more than `octaves` above the least of any."""
        shaping = self._tuning.following * np.log2(self.mean_power)
        least = np.min(steps + shaping, initial=np.inf, where=self.energy > 0)
        return self.clip(np.minimum(steps, least + octaves - shaping))

    def sizes(self, steps: Floats) -> Floats:
        """The bytes that each segment should take."""
        bits = np.array(
            [
                survey.bits(steps + plan.step_offsets, plan.unpredicted)
                for survey, plan in self._planned
            ]
        )
        is_predicted = np.array([bool(plan.references) for _, plan in self._planned])
        side_bits = _SEGMENT_BITS + is_predicted * _PREDICTION_BITS_PER_ROOT_BIT * np.sqrt(bits)
        return np.asarray((_REAL_PER_FORECAST_BIT * bits + side_bits) / 8)

    def errors(self, steps: Floats) -> Floats:
        """(2, segments, stems): the energies of `Survey.errors`."""
        errors = [survey.errors(steps + plan.step_offsets) for survey, plan in self._planned]
        return np.stack(errors, axis=1) + _TINY

    def steps_for_budget(self, budget_bytes: int) -> Floats:
        """The steps (stems,) that should just fill a budget.

        The mean SDR is highest where each squared step is in proportion to its stem's error. That
        alone gives all bits to a few stems once every coefficient is coded, so the tuning says how
        far to go from steps in proportion to the stems' levels.
        """
        level = (1 - self._tuning.following) * np.log2(self.mean_power)
        sounding = self.energy > 0
        balance, common = level, _FIRST_GUESS
        for _ in range(_ROUNDS):
            steps = self.clip(balance + common)
            excess = _OCTAVES_PER_HALVING * np.log2(self.sizes(steps).sum() / max(budget_bytes, 1))
            common += np.clip(excess, -_LONGEST_STRIDE, _LONGEST_STRIDE)
            lean = np.log2(self.errors(steps)[1].sum(axis=0)) - level
            lean -= lean[sounding].mean() if sounding.any() else 0
            balance = level + self._tuning.error_weight * lean
            if np.abs(self.clip(balance + common) - steps).max() < _SETTLED:
                break
        return self.clip(balance + common)

    def steps_for_errors(self, allowed: Floats) -> Floats:
        """The steps (stems,) at which each stem's error should have the `allowed` energy."""
        steps: Floats = self.finest
        for done in range(_ROUNDS):
            room = np.log2((allowed + _TINY) / self.errors(steps)[0].sum(axis=0))
            # The mix may tell a stem well enough at any step, which must not run away for that.
            longest = _LONGEST_STRIDE if done < _BOLD_ROUNDS else _CAUTIOUS_STRIDE
            steps = self.clip(steps + np.clip(room, -_LONGEST_STRIDE, longest))
        return steps
