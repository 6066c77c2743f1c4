"""Choosing the steps at which every stem just reaches an SDR."""

from collections.abc import Iterator

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import CodedSegment
from ciss.modes.ntf.search.allocation import Allocation
from ciss.modes.ntf.search.segment_encoder import Trial
from ciss.modes.ntf.search.song_coder import REFIT_OCTAVES, SongCoder
from ciss.parallel import ordered_map

_SDR_MARGIN_DB = 0.02  # for rounding to the original's depth, which is not always measured
_UNSEEN_SHARE = 0.2  # of a segment's mean allowance: the survey may have missed some of a stem
_SEGMENTS_AHEAD = 8  # among which to find one whose references are done

# All in octaves of error or of squared step.
_CLOSE_ENOUGH = (0.05, 0.15)  # under the allowance: at first, and after a few trials
_BEYOND_FINEST = 4  # the allocation's finest step is a forecast, and an SDR is a promise
_LONGEST_MOVE = 3.0
_MODEL_SPREAD = 2.0  # at a low SDR, the most by which stems' models differ in detail
_LOW_SDR_DB = 20

_FIRST_GAIN = 1.25  # octaves of squared step for one of error, typically
_GAIN_CHANGES = (0.5, 1.5)  # after a move that went too far, and after one that fell far short
_FEW_TRIALS, _ENOUGH_TRIALS, _MOST_TRIALS = 3, 14, 40


def allowed_errors(allocation: Allocation, sdr_db: float) -> Floats:
    """The energy of each stem's error."""
    return np.asarray(allocation.energy * 10 ** (-(sdr_db + _SDR_MARGIN_DB) / 10))


def reach_sdr(coder: SongCoder, sdr_db: float) -> Iterator[CodedSegment]:
    """Give each segment its share of each stem's error, and hold it to that."""
    allocation = coder.allocation
    allowed = allowed_errors(allocation, sdr_db)
    steps = allocation.steps_for_errors(allowed)
    shares = allocation.errors(steps)[0]
    energies = [survey.energy for survey in coder.surveys]
    shares += _UNSEEN_SHARE * np.minimum(shares.mean(axis=0), energies)
    allowances = shares / shares.sum(axis=0) * allowed
    # With little residual, what a loud stem's model leaves out is taken for part of a faint stem,
    # whose own steps can hardly mend that. So the models keep close together, and never coarsen.
    model_steps = allocation.within_spread(steps, _MODEL_SPREAD) if sdr_db < _LOW_SDR_DB else None
    done: set[int] = set()

    def encode(index: int) -> CodedSegment:
        segment = coder.keep(_meet(coder, index, _Search(steps, allowances[index]), model_steps))
        done.add(index)
        return segment

    def is_ready(index: int) -> bool:
        return all(other in done for other in coder.references.of(index))

    order = coder.references.decoding_order(range(len(shares)))
    yield from ordered_map(encode, order, coder.job.threads, is_ready, _SEGMENTS_AHEAD)


class _Search:
    """Each stem's step follows its own error, with a gain that learns how that responds."""

    def __init__(self, steps: Floats, allowance: Floats) -> None:
        self.steps, self._allowance = steps, allowance
        self.room = np.zeros(len(steps))  # octaves by which each error is under its allowance
        self._gains, self._misses = np.full(len(steps), _FIRST_GAIN), np.zeros(len(steps))

    def observe(self, errors: Floats) -> None:
        room = np.log2((self._allowance + 1e-200) / (errors + 1e-200))
        self.room = np.where(errors > 0, room, 0)

    def move(self, aimed_room: float, bounds: tuple[Floats, Floats], *, only_finer: bool) -> None:
        misses = np.where(self.room != 0, self.room - aimed_room, 0)
        overshot, fell_short = (
            misses * self._misses < 0,
            misses * self._misses > self._misses**2 / 2,
        )
        self._gains *= np.select([overshot, fell_short], _GAIN_CHANGES, 1)
        if only_finer:
            self._gains = np.maximum(self._gains, _FIRST_GAIN)
        longest_rise = 0 if only_finer else _LONGEST_MOVE
        moves = np.clip(self._gains * misses, -_LONGEST_MOVE, longest_rise)
        self.steps, self._misses = np.clip(self.steps + moves, *bounds), misses


def _meet(coder: SongCoder, index: int, search: _Search, model_steps: Floats | None) -> Trial:
    """The smallest coding of a segment found within its allowance."""
    finest, coarsest = coder.allocation.finest - _BEYOND_FINEST, coder.allocation.coarsest
    fitted_at = search.steps if model_steps is None else model_steps
    analysis, best = coder.analyse(index, fitted_at), None
    for trials in range(1, _MOST_TRIALS + 1):
        trial = coder.encode(index, search.steps, analysis)
        search.observe(trial.segment.errors)
        slack = _CLOSE_ENOUGH[trials > _FEW_TRIALS]
        if np.all((search.room >= 0) | (search.steps <= finest)):
            if best is None or len(trial.segment.payload) < len(best.segment.payload):
                best = trial
            if np.all((search.room < slack) | (search.steps >= coarsest)):
                break
        if best and trials > (_FEW_TRIALS if model_steps is None else _ENOUGH_TRIALS):
            break
        search.move(slack / 2, (finest, coarsest), only_finer=trials > _ENOUGH_TRIALS)
        may_coarsen = trials == 1 and model_steps is None
        drift = np.abs(search.steps - fitted_at) if may_coarsen else fitted_at - search.steps
        if drift.max() > REFIT_OCTAVES:
            fitted_at = search.steps if model_steps is None else np.minimum(fitted_at, search.steps)
            analysis = coder.analyse(index, fitted_at)
    return best or trial
