"""Gaussian sequences that are seen through short filters, one for each frequency bin.

Their precision is a banded matrix, so the exact posterior costs time linear in the frames. A
sequence has `order` more entries than frames, at its start: frame t of a filter's output is the sum
of `taps[k] * sequence[t + k]`, and so the last tap is that of the present.

A Hermitian band is stored as (entries, order + 1), with [n, d] the matrix's entry (n + d, n).
"""

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.jit import fast


@fast
def observe(
    precision: Complexes, pull: Complexes, taps: Complexes, weights: Floats, values: Complexes
) -> None:
    """Add the evidence that `taps` (bins, order + 1) give `values` (bins, frames), in place.

    `weights` are the inverse variances of the errors. `precision` is (bins, entries, order + 1),
    and `pull` (bins, entries) is the precision times the mean.
    """
    width = taps.shape[1]
    for f in range(len(taps)):
        for k in range(width):
            if taps[f, k] == 0:
                continue
            for t in range(weights.shape[1]):
                pull[f, t + k] += weights[f, t] * values[f, t] * taps[f, k].conjugate()
            for d in range(width - k):
                product = taps[f, k + d].conjugate() * taps[f, k]
                for t in range(weights.shape[1]):
                    precision[f, t + k, d] += weights[f, t] * product


@fast
def solve(precision: Complexes, pull: Complexes) -> float:
    """Turn `precision` into the covariance's band, and `pull` into the mean, in place.

    An LDL factorisation, then Takahashi's recursion. Gives the precisions' total log-determinant.
    """
    bins, entries, width = precision.shape
    column = np.empty(width, np.complex128)
    log_determinant = 0.0
    for f in range(bins):
        band, vector = precision[f], pull[f]
        for n in range(entries):
            pivot = band[n, 0].real
            log_determinant += np.log(pivot)
            reach = min(width, entries - n)
            for d in range(1, reach):
                factor = band[n, d] * (1 / pivot)
                vector[n + d] -= factor * vector[n]
                for e in range(d, reach):
                    band[n + d, e - d] -= band[n, e] * factor.conjugate()
        for n in range(entries - 1, -1, -1):
            inverse = 1 / band[n, 0].real
            reach = min(width, entries - n)
            vector[n] *= inverse
            for d in range(1, reach):
                column[d] = band[n, d] * inverse
                vector[n] -= column[d].conjugate() * vector[n + d]
            for d in range(1, reach):
                total = 0j
                for e in range(1, d):
                    total += band[n + e, d - e] * column[e]
                for e in range(d, reach):
                    total += band[n + d, e - d].conjugate() * column[e]
                band[n, d] = -total
                inverse += (total * column[d].conjugate()).real
            band[n, 0] = inverse
    return log_determinant


@fast
def add_mean(covariance: Complexes, mean: Complexes) -> None:
    """Turn the covariance's band into the second moments', in place."""
    bins, entries, width = covariance.shape
    for f in range(bins):
        for n in range(entries):
            for d in range(min(width, entries - n)):
                covariance[f, n, d] += mean[f, n + d] * mean[f, n].conjugate()


@fast
def normal_matrices(moments: Complexes, weights: Floats) -> Complexes:
    """(bins, order + 1, order + 1): N, where cᴴ N c is the frame-weighted energy after taps c."""
    bins, _, width = moments.shape
    matrices = np.empty((bins, width, width), np.complex128)
    for f in range(bins):
        for k in range(width):
            for d in range(width - k):
                total = 0j
                for t in range(len(weights)):
                    total += weights[t] * moments[f, t + k, d]
                matrices[f, k, k + d] = total
                matrices[f, k + d, k] = total.conjugate()
    return matrices


@fast
def output_power(moments: Complexes, taps: Complexes) -> Floats:
    """(bins, frames): the expected power of the filters' output."""
    bins, entries, width = moments.shape
    power = np.zeros((bins, entries - width + 1))
    for f in range(bins):
        for k in range(width):
            for d in range(width - k):
                product = taps[f, k + d] * taps[f, k].conjugate() * (2 if d else 1)
                for t in range(power.shape[1]):
                    power[f, t] += (product * moments[f, t + k, d]).real
    return power
