"""How much of each stem's channel the mix holds, so that a decoded stem can be taken out of it."""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.audio.track import channel_map
from ciss.modes.lossless.pass_syntax import MAX_SEND, UNITY_SEND

_FIT_SAMPLES = 1 << 15
_WORTHWHILE_ERROR = 0.9  # of what the plain sum leaves
_LEAST_SINGULAR_VALUE = 1e-6


def fit_sends(mix: Floats, stems: Floats, stem_channels: Sequence[int]) -> Ints:
    """(stems' channels, mix's channels), from sound that is (channels, samples).

    The plain sum is kept, at any power of two, unless least squares clearly does better. Changes
    from sample to sample are fitted, since the bits go to the treble as much as to the bass.
    """
    stride = -(-mix.shape[1] // _FIT_SAMPLES)
    target, sources = (each[:, 1::stride] - each[:, :-1:stride] for each in (mix, stems))
    plain = np.hstack([channel_map(n, len(mix)) for n in stem_channels]).T.astype(float)
    total = plain.T @ sources
    if (agreement := np.vdot(total, target)) > 0 and (power := np.vdot(total, total)) > 0:
        plain *= 2.0 ** np.clip(np.round(np.log2(agreement) - np.log2(power)), -24, 8)
    gains, left = plain, target - plain.T @ sources
    if left.any():
        change = np.linalg.lstsq(sources.T, left.T, rcond=_LEAST_SINGULAR_VALUE)[0]
        with np.errstate(all="ignore"):
            error = np.square(left - change.T @ sources).sum()
        if error < _WORTHWHILE_ERROR * np.square(left).sum():
            gains = plain + change
    limit = MAX_SEND / UNITY_SEND
    return np.asarray(np.rint(np.clip(gains, -limit, limit) * UNITY_SEND), np.int64)
