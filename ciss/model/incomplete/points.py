"""The covariance of stationary signals at scattered points of one frame.

Within a frame the model is circulant, so the covariance of two points is a look-up by their lag in
the inverse FFT of a cross-spectrum. In the other direction, the diagonal in frequency of the
matrix's inverse is the FFT of its entries summed by lag.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft

from ciss import jit
from ciss.arrays import Floats, Ints
from ciss.model.incomplete import cholesky

# Added to the diagonal, relative to it. The first that gives a positive definite matrix is used.
_LOADINGS = (1e-13, 1e-9, 1e-5, 1e-1)


@dataclass(frozen=True)
class Points:
    """Places in a frame, in order of signal. None occurs twice."""

    times: Ints  # int64
    bounds: Ints  # int64: the points of signal j are bounds[j]:bounds[j + 1]

    @classmethod
    def of_one_signal(cls, times: Ints) -> "Points":
        return cls(times, np.array([0, len(times)]))


@cache
def signal_pairs(signals: int) -> tuple[Ints, Ints, Ints]:
    """Both members of each unordered pair, and the table (signals, signals) of pair numbers."""
    first, second = np.tril_indices(signals)
    numbers = np.empty((signals, signals), np.int64)
    numbers[first, second] = numbers[second, first] = np.arange(len(first))
    return first, second, numbers


class PointCovariance:
    """The factorised covariance matrix of at least one point."""

    def __init__(self, spectra: Floats, points: Points, noise: Floats | float = 0.0) -> None:
        """`spectra` is (pairs, bins): real cross-spectra. The frame's size is a power of two."""
        lags = scipy.fft.irfft(spectra)
        self._points, self._shape = points, lags.shape
        self._matrix = np.empty((len(points.times),) * 2)
        diagonal = self._matrix.reshape(-1)[:: len(points.times) + 1]
        for loading in _LOADINGS:
            _look_up(lags, points.times, points.bounds, self._matrix)
            diagonal += noise + loading * diagonal
            if cholesky.factorise(self._matrix):
                return
        raise FloatingPointError("the model's covariance is not positive definite")

    def solve(self, values: Floats) -> Floats:
        """The inverse times `values`, one for each point."""
        return cholesky.solve(self._matrix, values)

    def invert(self) -> tuple[Floats, Floats]:
        """The inverse's real cross-spectra (pairs, bins) and its diagonal. Uses up the factor."""
        matrix = self._matrix
        del self._matrix
        cholesky.invert(matrix)
        sums = np.zeros(self._shape)
        _sum_by_lag(matrix, self._points.times, self._points.bounds, sums)
        return scipy.fft.rfft(sums, norm="forward").real, matrix.diagonal()


@jit.fast
def _look_up(lags: Floats, times: Ints, bounds: Ints, matrix: Floats) -> None:
    wrap = np.uint64(lags.shape[1] - 1)  # unsigned indices spare numba's test for negative ones
    for j in range(len(bounds) - 1):
        for row in range(bounds[j], bounds[j + 1]):
            time, entries = times[row], matrix[row]
            for k in range(j + 1):
                table = lags[j * (j + 1) // 2 + k]
                for column in range(np.uint64(bounds[k]), np.uint64(min(bounds[k + 1], row + 1))):
                    entries[column] = table[np.uint64(time - times[column]) & wrap]


@jit.fast
def _sum_by_lag(matrix: Floats, times: Ints, bounds: Ints, sums: Floats) -> None:
    wrap = np.uint64(sums.shape[1] - 1)
    for j in range(len(bounds) - 1):
        for row in range(bounds[j], bounds[j + 1]):
            time, entries = times[row], matrix[row]
            for k in range(j + 1):
                table = sums[j * (j + 1) // 2 + k]
                copies = 2.0 if k == j else 1.0  # the upper triangle is not stored
                for column in range(np.uint64(bounds[k]), np.uint64(min(bounds[k + 1], row))):
                    table[np.uint64(time - times[column]) & wrap] += copies * entries[column]
            sums[j * (j + 3) // 2, 0] += entries[row]
