"""The E-step for a mix with missing samples, and the paper's ways to keep them within bounds."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft

from ciss.arrays import Bools, Floats, Ints
from ciss.model.incomplete.gem import Evidence
from ciss.model.incomplete.points import PointCovariance, Points


@dataclass(frozen=True)
class GappedMix:
    """Windowed frames, (frames, size). A clipped sample holds the level that it has passed."""

    values: Floats
    missing: Bools
    # Equation 31: +1 where a missing sample is at least its value, -1 where at most, else 0.
    direction: Ints


def observe_gaps(
    mix: GappedMix, variance: Floats, *, projection: Literal["signal", "pinned"] | None = None
) -> Evidence:
    """Condition `variance` (sources, frames, bins) on the mix.

    A projection (section III-E) acts on clipped samples that come out short of their level.
    "signal" raises them to it. "pinned", the paper's covariance projection, takes them as observed
    at that level and solves again.
    """
    total = variance.sum(axis=0, dtype=np.float64)
    filled, precision = mix.values.astype(np.float64), 1 / total
    for n in np.flatnonzero(mix.missing.any(axis=1)):
        missing, values = mix.missing[n].copy(), mix.values[n]
        while True:
            frame = _Frame(total[n], values, missing)
            short = mix.direction[n] * (frame.filled - values) < 0
            if projection != "pinned" or not short.any():
                break
            missing &= ~short
        filled[n] = np.where(short, values, frame.filled) if projection else frame.filled
        precision[n] = frame.precision()
    return evidence_of_mix(variance, filled, precision)


def evidence_of_mix(variance: Floats, filled: Floats, precision: Floats) -> Evidence:
    """The sources' share of a mix whose posterior mean is `filled`, (frames, size)."""
    whitened = scipy.fft.rfft(filled, norm="ortho") / variance.sum(axis=0, dtype=np.float64)
    return Evidence(variance, whitened.astype(np.complex64), precision.astype(np.float32))


def circular_filter(frames: Floats, gains: Floats) -> Floats:
    return np.asarray(scipy.fft.irfft(scipy.fft.rfft(frames) * gains))


class _Frame:
    """One frame's posterior, by way of its known samples or its missing ones, whichever are fewer.

    The covariance of the missing samples, given the rest, is the inverse of their block of the
    frame's inverse covariance, which is circulant too.
    """

    def __init__(self, variance: Floats, values: Floats, missing: Bools) -> None:
        self._by_missing = 2 * np.count_nonzero(missing) <= len(missing)
        self._spectrum = 1 / variance if self._by_missing else variance
        self._matrix = None
        self.filled = np.where(missing, 0, values).astype(np.float64)
        times = np.flatnonzero(missing == self._by_missing)
        if not len(times):
            return
        self._matrix = PointCovariance(self._spectrum[None], Points.of_one_signal(times))
        if self._by_missing:
            pull = circular_filter(self.filled, self._spectrum)[times]
            self.filled[times] = -self._matrix.solve(pull)
        else:
            weights = np.zeros(len(values))
            weights[times] = self._matrix.solve(values[times])
            self.filled[missing] = circular_filter(weights, self._spectrum)[missing]

    def precision(self) -> Floats:
        """Can be asked once."""
        inverse = self._matrix.invert()[0][0] if self._matrix else np.zeros_like(self._spectrum)
        return self._spectrum * (1 - self._spectrum * inverse) if self._by_missing else inverse
