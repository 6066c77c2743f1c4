"""Undoing the high-pass filter of the Opus encoder.

libopus takes out DC with one pole at 3 Hz. Nobody hears that, but it turns the phase of a bass note
at 50 Hz enough to leave an error only 24 dB down, at any bit rate.
"""

import math

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.jit import fast

_POLE_HZ = 3.0
_LEAK_HZ = 4.0  # what lies below this is gone, and is not brought back
_SETTLING_SECONDS = 0.25
_HEAD_BYTES = 4096


def is_opus(track: Track) -> bool:
    """Whether the track's file begins as Opus does in Ogg, WebM or Matroska."""
    if track.path is None or track.stored_as != "LOSSY":
        return False
    try:
        with track.path.open("rb") as stream:
            return b"OpusHead" in stream.read(_HEAD_BYTES)
    except OSError:
        return False


class BassRestored(Track):
    def __init__(self, source: Track) -> None:
        super().__init__(
            name=source.name,
            path=source.path,
            rate_hz=source.rate_hz,
            channels=source.channels,
            length=source.length,
            subtype="FLOAT",
        )
        self._source = source

    def _fill(self, out: Floats, start: int) -> None:
        margin = round(_SETTLING_SECONDS * self.rate_hz)
        samples = self._source.read(start - margin, start + len(out) + margin)
        keep = math.exp(-2 * math.pi * _LEAK_HZ / self.rate_hz)
        _add_integral(samples, margin, keep, math.pi * _POLE_HZ / self.rate_hz, out)


@fast
def _add_integral(samples: Floats, margin: int, keep: float, gain: float, out: Floats) -> None:
    """A leaky sum of the past less one of the future: an integral with a phase of 90 degrees."""
    last = len(samples) - 1
    for channel in range(out.shape[1]):
        past = future = 0.0
        for i in range(len(out) + margin):
            past = past * keep + samples[i, channel]
            future = future * keep + samples[last - i, channel]
            if i >= margin:
                out[i - margin, channel] += np.float32(samples[i, channel] + gain * past)
                out[last - i - margin, channel] -= np.float32(gain * future)
