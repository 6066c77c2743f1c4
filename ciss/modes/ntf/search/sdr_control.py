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
_SDR_SLACK_OCTAVES = 0.05
_ERROR_SLOPE = 0.8  # octaves of error for one of squared step, typically


def allowed_errors(allocation: Allocation, sdr_db: float) -> Floats:
    """The energy of each stem's error."""
    return np.asarray(allocation.energy * 10 ** (-(sdr_db + _SDR_MARGIN_DB) / 10))


def reach_sdr(coder: SongCoder, sdr_db: float) -> Iterator[CodedSegment]:
    """Give each segment its share of each stem's error, and hold it to that."""
    allocation = coder.allocation
    allowed = allowed_errors(allocation, sdr_db)
    steps = allocation.steps_for_errors(allowed)
    shares = allocation.errors(steps)[0]
    # The sample of tiles may have missed what a segment holds of a stem.
    shares += 0.2 * np.minimum(shares.mean(axis=0), [survey.energy for survey in coder.surveys])
    allowances = shares / shares.sum(axis=0) * allowed
    done: set[int] = set()

    def encode(index: int) -> CodedSegment:
        segment = coder.keep(_meet(coder, index, steps, allowances[index]))
        done.add(index)
        return segment

    def is_ready(index: int) -> bool:
        return all(other in done for other in coder.references.of(index))

    order = coder.references.decoding_order(range(len(shares)))
    yield from ordered_map(encode, order, coder.job.threads, is_ready, 8)


def _meet(coder: SongCoder, index: int, steps: Floats, allowance: Floats) -> Trial:
    allocation = coder.allocation
    finest = allocation.finest - 4  # its own is a forecast, and this is a promise
    fitted_at = np.full(len(steps), np.inf)
    best = None
    for attempt in range(30):
        drift = np.abs(steps - fitted_at) if attempt < 2 else fitted_at - steps
        if drift.max() > REFIT_OCTAVES:
            analysis, fitted_at = coder.analyse(index, steps), steps
        trial = coder.encode(index, steps, analysis)
        errors = trial.segment.errors
        room = np.log2((allowance + 1e-200) / (errors + 1e-200))
        if np.all((room >= 0) | (steps <= finest)):
            if best is None or len(trial.segment.payload) < len(best.segment.payload):
                best = trial
            if np.all((room < _SDR_SLACK_OCTAVES) | (errors == 0)):
                break
        if best and attempt >= 3:
            break
        move = (room - _SDR_SLACK_OCTAVES / 2) / _ERROR_SLOPE
        if attempt >= 3:  # only downwards from here, and ever faster, so that the search ends
            move = np.where(room < 0, move * (attempt - 2), 0)
        steps = np.clip(steps + move.clip(-6, 3) * (errors > 0), finest, allocation.coarsest)
    return best or trial
