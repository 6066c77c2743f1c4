"""How the bits are shared among stems and segments: one step for each stem, for the whole song."""

import numpy as np

from ciss.arrays import Bools, Floats
from ciss.codec.main.survey import OCTAVES, Survey
from ciss.codec.main.tuning import Tuning
from ciss.codec.segments import Job

_TINY = 1e-200
_COARSEST = 0.999  # of a stem's energy as error: beyond this nothing is left to save
_FINEST = 1e-13  # the same: the reach of float32
_EXACT = 0.06**2  # the error, in squared units of the last place, that rounding takes away


def last_place(subtype: str) -> float:
    return {"PCM_16": 2.0**-15, "PCM_24": 2.0**-23}.get(subtype, 0.0)


class Allocation:
    """The survey's curves, calibrated by the segments coded so far. Steps are log2 of squares."""

    def __init__(self, job: Job, survey: Survey, tuning: Tuning) -> None:
        self._survey, self._tuning = survey, tuning
        self._energy = survey.energy.sum(axis=0) + _TINY
        self._error = survey.error.sum(axis=0) + _TINY
        self._weighted_error = survey.weighted_error.sum(axis=0) + _TINY
        self.mean_power = self._energy / job.layout.length
        rounded = [_EXACT * last_place(s.subtype) ** 2 * s.length * s.channels for s in job.stems]
        self.finest = self.steps_for_errors(np.maximum(rounded, _FINEST * self._energy))
        self.coarsest = np.maximum(self.steps_for_errors(_COARSEST * self._energy) + 8, self.finest)
        self._bytes: dict[int, tuple[float, float]] = {}
        self._errors: dict[int, tuple[Floats, Floats]] = {}

    def record(self, index: int, steps: Floats, size_bytes: int, errors: Floats) -> None:
        self._bytes[index] = size_bytes, self.bits(steps)[index]
        self._errors[index] = errors, self.errors(steps)[index]

    def bits(self, steps: Floats) -> Floats:
        """For each segment, before calibration."""
        return np.asarray(_read(self._survey.bits, steps).sum(axis=1) + 200)

    def errors(self, steps: Floats) -> Floats:
        """(segments, stems), before calibration."""
        return _read(self._survey.error, steps)

    def steps_for_errors(self, errors: Floats) -> Floats:
        return _invert(np.log2(self._error), np.log2(errors + _TINY))

    def steps_for_budget(self, segments: Bools, budget_bytes: float) -> Floats:
        """The steps at which these segments should just fill the budget."""
        real, foretold = np.sum([(1, 12), *self._bytes.values()], axis=0)
        ladder = self._ladder()
        low, high = float(ladder.min()), float(ladder.max())
        for _ in range(24):
            middle = (low + high) / 2
            steps = np.clip(_invert(ladder, np.full(len(ladder), middle)), self.finest, self.coarsest)
            if self.bits(steps)[segments].sum() * real / foretold > budget_bytes:
                low = middle
            else:
                high = middle
        return steps

    def _ladder(self) -> Floats:
        """(stems, OCTAVES): steps of different stems go together where this is equal.

        The mean SDR is highest where each squared step is in proportion to its stem's error. That
        alone has no solution once every coefficient is coded, so the stem's level has a say too.
        """
        real, foretold = np.sum([(0.02 * self.errors(self.coarsest * 0).sum(axis=0) * 0 + _TINY,) * 2, *self._errors.values()], axis=0)
        calibration = np.clip(real / foretold, 1 / 16, 16)[:, None]
        level = (1 - self._tuning.following) * np.log2(self.mean_power)[:, None]
        error = np.log2(self._weighted_error * calibration)
        evenness = self._tuning.evenness
        return np.asarray(OCTAVES - evenness * error - (1 - evenness) * level)


def _read(curves: Floats, steps: Floats) -> Floats:
    """(segments, stems, OCTAVES) at each stem's step, between points on a logarithmic scale."""
    place = np.clip(steps - OCTAVES[0], 0, len(OCTAVES) - 1.001)
    below, stems = place.astype(int), np.arange(len(steps))
    part = place - below
    return np.asarray(curves[:, stems, below] ** (1 - part) * curves[:, stems, below + 1] ** part)


def _invert(curves: Floats, values: Floats) -> Floats:
    return np.array([np.interp(v, curve, OCTAVES) for curve, v in zip(curves, values, strict=True)])
