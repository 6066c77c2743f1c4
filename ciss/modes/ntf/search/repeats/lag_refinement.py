"""From a candidate's rough lag to the best shift into the decoded reference."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.modes.contract import MARGIN
from ciss.modes.ntf.repeats.lagged_frames import SHIFT_UNIT
from ciss.modes.ntf.search.repeats.fingerprints import SLICE, to_mono
from ciss.modes.ntf.search.repeats.matches import Candidates

_NODE_REACH = 4  # lags on either side, from which the correlation is interpolated
_EMPHASIS = np.float32(0.95)  # the treble sets the lag, as it suffers most from a wrong one


def refine_lags(
    stem: Floats, references: Sequence[Floats], candidates: Candidates, decimation: int
) -> Ints:
    """The shift of each candidate, (slices, candidates), in SHIFT_UNIT.

    `stem` and each reference are (channels, samples), with MARGIN on both sides.
    """
    length, reach = SLICE * decimation, decimation // 4 + 1
    padding = length + reach + _NODE_REACH
    own = _emphasised(stem)[MARGIN:-MARGIN]
    others = {
        reference: np.pad(_emphasised(references[reference]), padding)
        for reference in set(candidates.reference.ravel().tolist()) - {-1}
    }
    shifts = np.rint(candidates.lag * decimation).astype(np.int64)
    correlations = np.zeros((*shifts.shape, 2 * (reach + _NODE_REACH) + 1))
    for place, reference in np.ndenumerate(candidates.reference):
        here = own[place[0] * length :][:length]
        first = place[0] * length + shifts[place] + MARGIN + length
        if reference >= 0 and len(here) and first >= 0:
            there = others[int(reference)][first:][: len(here) + correlations.shape[2] - 1]
            if len(there) == len(here) + correlations.shape[2] - 1:
                correlations[place] = np.correlate(there, here)
    best = np.argmax(correlations @ _upsampler(reach), axis=2)
    return np.asarray((shifts - reach) * SHIFT_UNIT + best)


def _emphasised(channels: Floats) -> Floats:
    mono = to_mono(channels)
    mono[1:] -= _EMPHASIS * mono[:-1]
    return mono


@cache
def _upsampler(reach: int) -> Floats:
    """From whole lags to every shift within ±`reach`.

    Lagrange's polynomial, since the ripple of a sinc would drown the broad peak of a bass.
    """
    shifts = np.arange(2 * reach * SHIFT_UNIT + 1)
    matrix = np.zeros((2 * (reach + _NODE_REACH) + 1, len(shifts)))
    nodes = np.arange(1 - _NODE_REACH, _NODE_REACH + 1)
    whole, fraction = shifts // SHIFT_UNIT + _NODE_REACH, shifts % SHIFT_UNIT / SHIFT_UNIT
    for node in nodes:
        rest = nodes[nodes != node][:, None]
        matrix[whole + node, shifts] = np.prod((fraction - rest) / (node - rest), axis=0)
    return matrix
