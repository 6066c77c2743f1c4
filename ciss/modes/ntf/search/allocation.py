"""How the bits are shared: one step for each stem, for the whole song.

Steps are given as log2 of their squares.
"""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import Job
from ciss.modes.ntf.search.forecast import ERROR_PER_SQUARED_STEP, Survey
from ciss.modes.ntf.search.tuning import Tuning

_TINY = 2.0**-110
_FLOAT32_REACH = 1e-13  # the least error, over a stem's power
_ROUNDED_AWAY = 0.06**2  # an error, in squared units of the last place, that rounding removes
_SEGMENT_BITS = 200
_REAL_PER_FORECAST_BIT = 0.6  # real bits for each that the survey predicts, typically
_SHIFTS = np.array([-16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32])
_ROUNDS = 30


def last_place(subtype: str) -> float:
    return {"PCM_16": 2.0**-15, "PCM_24": 2.0**-23}.get(subtype, 0.0)


class Allocation:
    def __init__(self, job: Job, surveys: Sequence[Survey], tuning: Tuning) -> None:
        self._surveys, self._tuning = surveys, tuning
        self._channels = np.array(job.layout.stem_channels)
        self.energy = np.sum([survey.energy for survey in surveys], axis=0)
        self.mean_power = self.energy / self._channels / job.layout.length + _TINY
        shapes = sum(s.squared_shapes @ s.bins for s in surveys) / sum(
            s.bins.sum() for s in surveys
        )
        rounding = [_ROUNDED_AWAY * last_place(stem.subtype) ** 2 for stem in job.stems]
        least_error = np.maximum(rounding, _FLOAT32_REACH * self.mean_power)
        peaks = np.max([(s.power / s.squared_shapes).max(axis=1) for s in surveys], axis=0)
        self.finest = np.log2(least_error / ERROR_PER_SQUARED_STEP / shapes).clip(-110, 110)
        self.coarsest = np.maximum(np.log2(peaks + _TINY) + 16, self.finest)

    def clip(self, steps: Floats) -> Floats:
        return np.clip(steps, self.finest, self.coarsest)

    def forecast(self, steps: Floats) -> tuple[Floats, Floats, Floats]:
        """For each segment: bytes, each stem's error, and that error over the step shapes."""
        bits, errors, weighted = map(
            np.array, zip(*(s.forecast(steps) for s in self._surveys), strict=True)
        )
        sizes = (bits * self._channels.max() * _REAL_PER_FORECAST_BIT + _SEGMENT_BITS) / 8
        return sizes, errors * self._channels + _TINY, weighted * self._channels + _TINY

    def steps_for_budget(self, budget_bytes: int) -> Floats:
        """The mean SDR is highest where each squared step is in proportion to its stem's error.

        That alone gives all bits to a few stems once every coefficient is coded, so the tuning
        says how far to go from steps in proportion to the stems' levels.
        """
        error_weight = self._tuning.error_weight
        level = (1 - self._tuning.following) * np.log2(self.mean_power)
        balance, common = level, -6.0
        for _ in range(_ROUNDS):
            steps = self.clip(balance + common)
            sizes, _, errors = (part.sum(axis=0) for part in self.forecast(steps))
            common += np.clip(2 * np.log2(sizes / max(budget_bytes, 1)), -4, 4)
            lean = np.log2(errors) - level
            sounding = self.energy > 0
            balance = level + error_weight * (
                lean - (lean[sounding].mean() if sounding.any() else 0)
            )
        return self.clip(balance + common)

    def steps_for_errors(self, allowed: Floats) -> Floats:
        steps: Floats = self.finest
        for round_ in range(_ROUNDS):
            room = np.log2((allowed + _TINY) / self.forecast(steps)[1].sum(axis=0))
            # The mix may tell a stem well enough at any step, which must not run away for that.
            steps = self.clip(steps + np.clip(room, -4, 4 if round_ < 12 else 0.5))
        return steps


class SizeCurves:
    """Each segment's forecast size, as all steps shift together."""

    def __init__(self, allocation: Allocation, steps: Floats) -> None:
        sizes = [allocation.forecast(allocation.clip(steps + shift))[0] for shift in _SHIFTS]
        self._sizes = np.transpose(sizes)

    def size(self, indices: Sequence[int], shift: float) -> float:
        return float(2 ** np.interp(shift, _SHIFTS, self._log_sizes(indices)))

    def shift_for(self, indices: Sequence[int], size_bytes: float) -> float:
        return float(np.interp(-np.log2(max(size_bytes, 1)), -self._log_sizes(indices), _SHIFTS))

    def _log_sizes(self, indices: Sequence[int]) -> Floats:
        return np.asarray(np.log2(self._sizes[list(indices)].sum(axis=0)))
