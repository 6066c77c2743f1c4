"""A track read between its samples, at a steadily moving place."""

import math
from functools import cache

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.audio.views import resampled, shifted
from ciss.jit import fast

# At twice the rate, a short kernel is exact to about -80 dB over the whole band.
_OVERSAMPLING = 2
_TAPS = 12
_PHASES = 4096
_KAISER_BETA = 9.0


def retimed(track: Track, offset_samples: float, drift: float = 0.0) -> Track:
    """Sample n is the track at `offset_samples + n * (1 + drift)`. Whole offsets change no bit."""
    if not drift and offset_samples == round(offset_samples):
        return shifted(track, -round(offset_samples))
    return _Retimed(track, offset_samples, 1 + drift)


def sinc_kernels(fractions: Floats, taps: int) -> Floats:
    """Weights, (fractions, taps), for the sound that far after tap `taps // 2 - 1`."""
    distances = np.arange(1 - taps // 2, taps // 2 + 1) - fractions[:, None]
    taper = np.sqrt(np.maximum(1 - np.square(2 * distances / taps), 0))
    return np.asarray(np.sinc(distances) * np.i0(_KAISER_BETA * taper) / np.i0(_KAISER_BETA))


class _Retimed(Track):
    def __init__(self, source: Track, offset_samples: float, speed: float) -> None:
        super().__init__(
            name=source.name,
            path=source.path,
            rate_hz=source.rate_hz,
            channels=source.channels,
            length=max(math.ceil((source.length - offset_samples) / speed), 0),
            subtype="FLOAT",
        )
        self._source = resampled(source, _OVERSAMPLING * source.rate_hz)
        self._offset, self._step = _OVERSAMPLING * offset_samples, _OVERSAMPLING * speed

    def _fill(self, out: Floats, start: int) -> None:
        places = self._offset + self._step * np.arange(start, start + len(out))
        first = math.floor(places[0])
        samples = self._source.read(first + 1 - _TAPS // 2, math.floor(places[-1]) + _TAPS)
        _interpolate(np.ascontiguousarray(samples.T), places - first, _kernels(), out)


@cache
def _kernels() -> Floats:
    return sinc_kernels(np.arange(_PHASES + 1) / _PHASES, _TAPS).astype(np.float32)


@fast
def _interpolate(channels: Floats, places: Floats, kernels: Floats, out: Floats) -> None:
    for i in range(len(places)):
        whole = np.uint64(places[i])
        phase = np.uint64((places[i] - whole) * _PHASES + 0.5)
        for channel in range(len(channels)):
            total = np.float32(0)
            for tap in range(np.uint64(_TAPS)):
                total += kernels[phase, tap] * channels[channel, whole + tap]
            out[i, channel] = total
