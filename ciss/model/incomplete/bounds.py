"""The E-step for a clipped mix: covariance projection by matching moments.

The paper pins a sample that falls short of its level to that level. But such a sample is only
known to lie beyond it, so its true posterior is a truncated Gaussian, whose mean is further out.
Here each bound is replaced by the noisy observation that gives the same mean and variance as the
truncation (expectation propagation). These observations are refined once in each E-step.
"""

import numpy as np
from scipy.special import erfcx

from ciss.arrays import Floats
from ciss.model.incomplete.gaps import GappedMix, circular_filter, evidence_of_mix
from ciss.model.incomplete.gem import Evidence
from ciss.model.incomplete.points import PointCovariance, Points

# Neighbouring samples all move at once, and would overshoot with whole steps.
_STEP = 0.7
_LEAST_SHRINKAGE = 1e-4


class BoundedMix:
    """A mix whose missing samples all have a direction, and the stand-ins for their bounds."""

    def __init__(self, mix: GappedMix) -> None:
        self._mix = mix
        self._weight = np.zeros(mix.values.shape)  # a stand-in's inverse variance
        self._pull = np.zeros(mix.values.shape)  # its value, times that

    def observe(self, variance: Floats) -> Evidence:
        """Condition `variance` (sources, frames, bins) on the mix."""
        missing = self._mix.missing
        precision = 1 / variance.sum(axis=0, dtype=np.float64)
        filled = np.where(missing, 0, self._mix.values).astype(np.float64)
        pull = self._pull - circular_filter(filled, precision)
        uncertainty = np.zeros(filled.shape)
        for n in np.flatnonzero(missing.any(axis=1)):
            times = np.flatnonzero(missing[n])
            points = Points.of_one_signal(times)
            matrix = PointCovariance(precision[n : n + 1], points, self._weight[n, times])
            filled[n, times] = matrix.solve(pull[n, times])
            spectra, uncertainty[n, times] = matrix.invert()
            precision[n] *= 1 - precision[n] * spectra[0]
        self._refine(filled[missing], uncertainty[missing])
        return evidence_of_mix(variance, filled, precision)

    def _refine(self, mean: Floats, variance: Floats) -> None:
        missing = self._mix.missing
        weight, pull = self._weight[missing], self._pull[missing]
        level, direction = self._mix.values[missing], self._mix.direction[missing]
        # What all else says of each sample, without its own bound.
        prior_weight = np.maximum(1 / variance - weight, 1e-9 / variance)
        prior_mean = (mean / variance - pull) / prior_weight
        shift, shrinkage = _truncate(direction * (prior_mean - level) * np.sqrt(prior_weight))
        bounded_mean = prior_mean + direction * shift / np.sqrt(prior_weight)
        bounded_weight = prior_weight / shrinkage
        self._weight[missing] += _STEP * (bounded_weight - prior_weight - weight)
        self._pull[missing] += _STEP * (
            bounded_mean * bounded_weight - prior_mean * prior_weight - pull
        )


def _truncate(margin: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a standard normal variable that is known to exceed `-margin`."""
    mean = np.sqrt(2 / np.pi) / erfcx(-margin / np.sqrt(2))
    return mean, np.clip(1 - mean * (mean + margin), _LEAST_SHRINKAGE, 1)
