"""The lag at which a stem best repeats itself within a segment."""

import numpy as np

from ciss.arrays import Floats
from ciss.modes.lossless.pass_syntax import FRAME_SAMPLES

# The normalised correlation below which a trial would be wasted.
_LEAST_CORRELATION = 0.1


def find_repeat_lag(channels: Floats) -> int | None:
    """At least a frame, so that what it refers to is decoded. `channels` is (channels, samples)."""
    from scipy.fft import irfft, next_fast_len, rfft

    if channels.shape[1] < 4 * FRAME_SAMPLES:
        return None
    # Signs of the curvature weigh quiet passages and the treble as the bits do.
    signs = np.sign(np.diff(channels.sum(axis=0), 2)).astype(np.float32)
    size = next_fast_len(2 * len(signs), real=True)
    spectrum = rfft(signs, size)
    correlation = irfft(spectrum * spectrum.conj(), size)[: len(signs)]
    lag = FRAME_SAMPLES + int(correlation[FRAME_SAMPLES:].argmax())
    return lag if correlation[lag] > _LEAST_CORRELATION * correlation[0] else None
