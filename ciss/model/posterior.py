"""The posterior of independent real Gaussian sources, given mixtures of them. Bit-exact.

These are equations 9-11 of Ozerov et al. 2013 for any mixing matrix, whose noise `b` is here one
more source in each channel. No matrix is inverted: the channels are taken in one after another.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats
from ciss.jit import exact


class Posterior(NamedTuple):
    """At each point, the covariance is `diag(variance) - explained.T @ explained`."""

    gain: Floats  # (sources, channels, points), float32: the mean is gain @ mixture
    explained: Floats  # (channels, sources, points)


def posterior(variance: Floats, mixing: Floats) -> Posterior:
    """`variance` is (sources, points); `mixing` is (channels, sources, points), of full rank."""
    channels, sources, points = mixing.shape
    result = Posterior(np.empty((sources, channels, points), np.float32), np.empty(mixing.shape))
    _condition(np.sqrt(variance), mixing, *result)
    return result


@exact
def _condition(deviation: Floats, mixing: Floats, gain: Floats, rows: Floats) -> None:
    """Gram-Schmidt on the rows of `mixing * deviation`, for all points side by side."""
    channels, sources, points = mixing.shape
    # Row c of `whitening` turns the mixture into channel c's innovation, of unit variance.
    whitening = np.zeros((channels, channels, points))
    dot = np.empty(points)
    for c in range(channels):
        for s in range(sources):
            _multiply(mixing[c, s], deviation[s], rows[c, s])
        whitening[c, c, :] = 1.0
        for earlier in range(c):
            _dot(rows[c], rows[earlier], dot)
            for s in range(sources):
                _subtract_product(dot, rows[earlier, s], rows[c, s])
            for d in range(earlier + 1):
                _subtract_product(dot, whitening[earlier, d], whitening[c, d])
        _dot(rows[c], rows[c], dot)
        for p in range(points):
            dot[p] = 1.0 / np.sqrt(dot[p] + 2.0**-900)
        for s in range(sources):
            _scale(dot, rows[c, s])
        for d in range(c + 1):
            _scale(dot, whitening[c, d])
    for s in range(sources):
        for c in range(channels):
            _scale(deviation[s], rows[c, s])
        for d in range(channels):
            dot[:] = 0.0
            for c in range(d, channels):
                _subtract_product(rows[c, s], whitening[c, d], dot)
            for p in range(points):
                gain[s, d, p] = -dot[p]


@exact
def _dot(a: Floats, b: Floats, out: Floats) -> None:
    out[:] = 0.0
    for s in range(len(a)):
        for p in range(len(out)):
            out[p] += a[s, p] * b[s, p]


@exact
def _multiply(a: Floats, b: Floats, out: Floats) -> None:
    for p in range(len(out)):
        out[p] = a[p] * b[p]


@exact
def _scale(factor: Floats, out: Floats) -> None:
    for p in range(len(out)):
        out[p] *= factor[p]


@exact
def _subtract_product(a: Floats, b: Floats, out: Floats) -> None:
    for p in range(len(out)):
        out[p] -= a[p] * b[p]
