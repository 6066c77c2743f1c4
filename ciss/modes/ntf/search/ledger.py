"""The books of the rate control: what each segment should take, and what it took."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import CodedSegment
from ciss.modes.ntf.search.allocation import Allocation

_SHIFTS = np.array([-16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32])  # at which sizes are forecast
_PRIOR_SEGMENTS = 0.3  # how much evidence a forecast itself counts for
_NEIGHBOURS = (0.2, 0.7, 0, 0.7, 0.2)  # how far a segment's miss tells of those around it


class SizeForecast:
    """Each segment's bytes, as all steps shift together from `steps` (stems,)."""

    def __init__(self, allocation: Allocation, steps: Floats) -> None:
        self._allocation, self._steps = allocation, steps
        shifts = allocation.steepness * _SHIFTS
        self._table = np.array([allocation.sizes(self.steps(shift)) for shift in shifts])

    def steps(self, shift: float) -> Floats:
        return self._allocation.clip(self._steps + shift)

    def is_coarsest(self, shift: float) -> bool:
        return shift >= _SHIFTS[-1] or np.array_equal(self.steps(shift), self._allocation.coarsest)

    def is_finest(self, shift: float) -> bool:
        return np.array_equal(self.steps(shift), self._allocation.finest)

    def sizes(self, shift: float) -> Floats:
        """(segments,)."""
        place = np.interp(shift, _SHIFTS, np.arange(len(_SHIFTS)))
        below = min(int(place), len(_SHIFTS) - 2)
        finer, coarser = self._table[below : below + 2]
        return np.asarray(finer * (coarser / finer) ** (place - below))

    def shift_for(self, weights: Floats, size_bytes: float) -> float:
        """The shift at which the sizes, times `weights` (segments,), sum to `size_bytes`."""
        totals = self._table @ weights + 1e-9
        return float(np.interp(-np.log2(max(size_bytes, 1)), -np.log2(totals), _SHIFTS))

    def scaled(self, factors: Floats) -> "SizeForecast":
        result = copy(self)
        result._table = self._table * factors
        return result


class Ledger:
    """One pass through the song. `predicted` says which segments have references."""

    def __init__(
        self, forecast: SizeForecast, budget_bytes: int, predicted: Sequence[bool]
    ) -> None:
        self.forecast, self.left_bytes = forecast, budget_bytes
        self._predicted = np.array(predicted)
        self._prior_bytes = _PRIOR_SEGMENTS * budget_bytes / len(predicted) + 1
        self._done = np.zeros(len(predicted), bool)
        self.shifts, self._spent, self._expected = np.zeros((3, len(predicted)))

    def enter(self, segment: CodedSegment, shift: float) -> None:
        index, size = segment.index, len(segment.payload)
        self._done[index], self.shifts[index], self._spent[index] = True, shift, size
        self._expected[index] = self.forecast.sizes(shift)[index]
        self.left_bytes -= size

    @property
    def next_shift(self) -> float:
        """That at which the segments still to come should take what is left."""
        return self.forecast.shift_for(self._corrections() * ~self._done, self.left_bytes)

    @property
    def share_done(self) -> float:
        return float(self._done.mean())

    @property
    def unevenness(self) -> float:
        """The variance of the segments' shifts, as they were or are set to be, by their sizes."""
        shift = self.next_shift
        shifts = np.where(self._done, self.shifts, shift)
        sizes = np.where(self._done, self._spent + 1, self.forecast.sizes(shift))
        return float(np.average((shifts - np.average(shifts, weights=sizes)) ** 2, weights=sizes))

    def corrected_forecast(self) -> SizeForecast:
        """For another pass, with all that this one has shown."""
        own = (self._spent + 1) / (self._expected + 1)
        return self.forecast.scaled(np.where(self._done, own, self._corrections()))

    def _corrections(self) -> Floats:
        """Real bytes for each forecast one. First of all, then by kind, then nearby."""
        prior = self._prior_bytes
        overall = (self._spent.sum() + prior) / (self._expected.sum() + prior)
        spent, expected = (
            np.bincount(self._predicted, part, 2) for part in (self._spent, self._expected)
        )
        by_kind = ((spent + overall * prior) / (expected + prior))[self._predicted * 1]
        spent, expected = (
            np.convolve(part, _NEIGHBOURS)[2:-2] for part in (self._spent, self._expected * by_kind)
        )
        return np.asarray(by_kind * (spent + prior) / (expected + prior))
