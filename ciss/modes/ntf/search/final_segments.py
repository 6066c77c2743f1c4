"""The last step of the rate control: a few segments, coded until they take what is left."""

import numpy as np

from ciss.modes.contract import CodedSegment
from ciss.modes.ntf.search.analysis import Analysis
from ciss.modes.ntf.search.ledger import SizeForecast
from ciss.modes.ntf.search.song_coder import REFIT_OCTAVES, SongCoder
from ciss.parallel import ordered_map

_TRIALS_WITH_REFITS = 4  # later, the models stay as they are, so that sizes move smoothly
_TRIALS_FOR_SLACK = 14  # after these, anything within the budget will do
_MOST_TRIALS = 40
_LONGEST_STRIDE = 8.0  # octaves
_LEAST_SECANT = 0.25  # of the forecast's slope: two close trials may say little
_LEAST_SLOPE = 0.01  # of the log of the size, for an octave


class FinalSegments:
    """A search for one shift: the forecast's slope, then secants, within a shrinking bracket."""

    def __init__(
        self, coder: SongCoder, indices: list[int], forecast: SizeForecast, budget_bytes: int
    ) -> None:
        self._coder, self._indices, self._forecast = coder, indices, forecast
        self._budget_bytes = budget_bytes
        self._analyses: list[Analysis] = []
        self._fitted_at = np.inf
        self._too_fine, self._too_coarse = -np.inf, np.inf
        self._last_trial: tuple[float, int] | None = None  # shift and size, with these models
        self.best_shift = 0.0

    def run(self, shift: float, slack_bytes: float) -> list[CodedSegment]:
        """The largest segments found within the budget, or else the smallest that there are."""
        best: list[CodedSegment] = []
        for trial in range(_MOST_TRIALS):
            may_refit = trial < _TRIALS_WITH_REFITS or not best
            if may_refit and abs(shift - self._fitted_at) > REFIT_OCTAVES:
                self._refit(shift)
            segments = self._encode(shift)
            size = _size(segments)
            fits = size <= self._budget_bytes
            if not best or (fits and size >= _size(best)):
                best, self.best_shift = segments if fits else [], shift
            at_limit = self._forecast.is_finest if fits else self._forecast.is_coarsest
            good_enough = _size(best) >= self._budget_bytes - slack_bytes
            if at_limit(shift) or (best and (good_enough or trial + 1 >= _TRIALS_FOR_SLACK)):
                break
            shift = self._next_shift(shift, size, self._budget_bytes - slack_bytes / 2, trial)
        return best or segments

    def _refit(self, shift: float) -> None:
        steps, self._analyses = self._forecast.steps(shift), []
        self._analyses += ordered_map(
            lambda index: self._coder.analyse(index, steps), self._indices, self._coder.job.threads
        )
        self._fitted_at, self._too_fine, self._too_coarse = shift, -np.inf, np.inf
        self._last_trial = None

    def _encode(self, shift: float) -> list[CodedSegment]:
        steps = self._forecast.steps(shift)

        def encode(place: int) -> CodedSegment:
            return self._coder.encode(self._indices[place], steps, self._analyses[place]).segment

        return list(ordered_map(encode, range(len(self._indices)), self._coder.job.threads))

    def _next_shift(self, shift: float, size: int, wanted: float, trial: int) -> float:
        if size > self._budget_bytes:
            self._too_fine = shift
        else:
            self._too_coarse = shift
        finer, coarser = (self._forecast.sizes(shift + d)[self._indices].sum() for d in (-0.5, 0.5))
        slope = np.log(finer / coarser)
        if self._last_trial and self._last_trial[0] != shift:
            last_shift, last_size = self._last_trial
            secant = np.log((last_size + 1) / (size + 1)) / (shift - last_shift)
            slope = max(secant, _LEAST_SECANT * slope)
        self._last_trial = shift, size
        stride = np.log(max(size, 1) / max(wanted, 1)) / max(slope, _LEAST_SLOPE)
        stride *= max(1, trial - _TRIALS_WITH_REFITS)  # a search that keeps missing must end
        shift += float(np.clip(stride, -_LONGEST_STRIDE, _LONGEST_STRIDE))
        if self._too_fine < shift < self._too_coarse:
            return shift
        return (self._too_fine + self._too_coarse) / 2


def _size(segments: list[CodedSegment]) -> int:
    return sum(len(segment.payload) for segment in segments)
