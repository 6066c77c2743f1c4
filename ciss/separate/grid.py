"""The time-frequency grid on which the Gaussian models live."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage

from ciss.arrays import Complexes, Floats
from ciss.transform.stft import istft, stft

# Variances never fall below this, on a mix scaled to unit power.
FLOOR = 1e-9


@dataclass(frozen=True)
class Grid:
    """An STFT with half-overlapping windows."""

    rate_hz: int
    hop: int

    @classmethod
    def with_window(cls, rate_hz: int, window_ms: float) -> "Grid":
        return cls(rate_hz, scipy.fft.next_fast_len(max(8, round(window_ms * rate_hz / 2000))))

    @property
    def frequencies_hz(self) -> Floats:
        return np.linspace(0, self.rate_hz / 2, self.hop + 1)

    @property
    def hop_s(self) -> float:
        """Frame n is centred on `n * hop_s`."""
        return self.hop / self.rate_hz

    def analyse(self, sound: Floats) -> Complexes:
        return stft(sound.astype(np.float32, copy=False), 2 * self.hop, self.hop)

    def synthesise(self, spectra: Complexes, length: int) -> Floats:
        return istft(spectra, self.hop, length)


def mean_power(spectra: Complexes) -> Floats:
    """(channels, frames, bins) to (frames, bins)."""
    return np.asarray(np.mean(spectra.real**2 + spectra.imag**2, axis=0))


def power_ceiling(spectra: Complexes) -> Floats:
    """(bins,): more than any source of this mix can have, over all channels.

    Point sources in nearly one direction would otherwise grow without end, cancelling each other,
    to explain what comes from elsewhere.
    """
    return np.asarray(10 * len(spectra) * mean_power(spectra).max(axis=0) + FLOOR)


def blur(values: Floats) -> Floats:
    """Average (..., frames, bins) with each point's neighbours."""
    for axis in (-2, -1):
        values = scipy.ndimage.convolve1d(values, [0.25, 0.5, 0.25], axis=axis)
    return values


def unit_power(sound: Floats) -> tuple[Floats, float]:
    """`sound` scaled to a mean square of one, and the gain that undoes it."""
    level = float(np.sqrt(np.mean(np.square(sound, dtype=np.float64)))) or 1.0
    return np.divide(sound, level, dtype=np.float64).astype(np.float32), level
