"""The E-step for a whole mix and a few noisy samples of its sources (section IV-D).

The paper inverts one matrix over the mix's frame and the samples together. We condition on the mix
first, which is a Wiener filter and leaves the sources stationary, so that only the samples' own
matrix remains.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ciss.arrays import Complexes, Floats, Ints
from ciss.model.incomplete.gem import Evidence
from ciss.model.incomplete.points import PointCovariance, Points, signal_pairs
from ciss.transform.stft import sine_window


@dataclass(frozen=True)
class Samples:
    """What is known of one source, or of one frame's sources end to end."""

    times: Ints  # int64, rising
    values: Floats
    noise: Floats  # the variance of each value's error


class SampledSources:
    """The observations, cut into the frames of `stft`."""

    def __init__(
        self, sources: Sequence[Samples], mix: Complexes | None, frames: int, size: int, hop: int
    ) -> None:
        """`mix` is the STFT of the sources' sum, (frames, bins), or None if that is unknown."""
        self._sources, self._mix, self._window = sources, mix, sine_window(size, hop)
        self._starts = np.arange(frames) * hop + hop - size
        edges = [self._starts, self._starts + size]
        self._spans = np.stack([np.searchsorted(each.times, edges).T for each in sources], axis=1)

    def observe(self, variance: Floats, *, mean_only: bool = False) -> Evidence:
        """Condition `variance` (sources, frames, bins). `mean_only` leaves the precision zero."""
        whitened = np.empty(variance.shape, np.complex64)
        precision = np.zeros(variance.shape, np.float32)
        for n in range(len(self._starts)):
            whitened[:, n], precision[:, n] = self._observe_frame(n, variance[:, n], mean_only)
        return Evidence(variance, whitened, precision)

    def _observe_frame(
        self, n: int, variance: Floats, mean_only: bool
    ) -> tuple[Complexes, Floats | float]:
        variance = variance.astype(np.float64)
        if self._mix is None:
            by_mix = np.zeros(variance.shape[1])
            whitened_mix = by_mix.astype(np.complex128)
        else:
            by_mix = 1 / variance.sum(axis=0)
            whitened_mix = self._mix[n] * by_mix
        samples, counts = self._frame(n)
        if not len(samples.times):
            return whitened_mix, 0.0 if mean_only else by_mix

        share = variance * by_mix
        first, second, pair = signal_pairs(len(variance))
        covariance = -variance[first] * share[second]
        covariance[pair.diagonal()] += variance
        points = Points(samples.times, np.concatenate([[0], counts.cumsum()]))
        matrix = PointCovariance(covariance, points, samples.noise)

        places = np.repeat(np.arange(len(variance)), counts), samples.times
        predicted = scipy.fft.irfft(variance * whitened_mix, norm="ortho")
        weights = np.zeros(predicted.shape)
        weights[places] = matrix.solve(samples.values - predicted[places])
        # What a sample adds to its own source, the mix takes from all of them by their shares.
        own = scipy.fft.rfft(weights, norm="ortho")
        whitened = own + (whitened_mix - (share * own).sum(axis=0))
        if mean_only:
            return whitened, 0.0
        inverse = matrix.invert()[0]
        shared = np.einsum("jkf,kf->jf", inverse[pair], share)
        by_samples = inverse[pair.diagonal()] - 2 * shared + (share * shared).sum(axis=0)
        return whitened, by_mix + by_samples

    def _frame(self, n: int) -> tuple[Samples, Ints]:
        """The frame's windowed samples (equation 10), and how many each source has."""
        parts = [
            (each, slice(*span))
            for each, span in zip(self._sources, self._spans[n].tolist(), strict=True)
        ]
        times = np.concatenate([each.times[span] for each, span in parts]) - self._starts[n]
        window = self._window[times]
        values = np.concatenate([each.values[span] for each, span in parts]) * window
        noise = np.concatenate([each.noise[span] for each, span in parts]) * window**2
        return Samples(times, values, noise), self._spans[n, :, 1] - self._spans[n, :, 0]
