"""The multichannel Wiener filter, and what the mix says about the model behind it.

Each point x of the mix's STFT is Gaussian, with covariance Σ = sum_j v_j R_j + noise I
(Ozerov et al. 2012, equation 2). Every EM or multiplicative update of that model is a function of
y = Σ⁻¹x and Σ⁻¹, so one pass over the frames gathers all that they need and keeps no matrix per
point.

Inside, a Hermitian matrix is packed as the real matrix Re + Im. The trace of a product is then a
plain dot product, and the loops are real.
"""

from dataclasses import dataclass

import numpy as np

from ciss import jit
from ciss.arrays import Complexes, Floats


@dataclass(frozen=True)
class Posterior:
    """The sources given the mix.

    The cost's slope along a variance is `expected - observed`, so `observed / expected` is the
    multiplicative update. The spatial pair does the same for R.
    """

    variance: Floats  # (sources, frames, bins): v
    spatial: Complexes  # (sources, channels, channels, bins): R
    whitened: Complexes  # (channels, frames, bins): y
    observed: Floats  # (sources, frames, bins): yᴴ R y
    expected: Floats  # (sources, frames, bins): tr(Σ⁻¹ R)
    observed_spatial: Complexes  # like `spatial`: the sum over frames of v y yᴴ
    expected_spatial: Complexes  # like `spatial`: the sum over frames of v Σ⁻¹
    coupling: Complexes  # (sources, sources, channels, channels, bins): of v_j v_k (y yᴴ - Σ⁻¹)
    determinant: Floats  # (frames, bins): of Σ
    misfit: float  # the sum of xᴴ Σ⁻¹ x

    def cost(self) -> float:
        """The negative log-likelihood of the mix, less a constant."""
        return self.misfit + float(np.log(self.determinant).sum())

    def image(self, source: int) -> Complexes:
        """(channels, frames, bins): one source's mean, as the channels hear it."""
        spatial = self.spatial[source]
        image = np.einsum("abf,bnf->anf", spatial, self.whitened) * self.variance[source]
        return np.asarray(image, np.complex64)

    def point_sources(self, mixing: Complexes) -> Complexes:
        """(sources, frames, bins): the means before `mixing`, where `spatial` is its `rank_one`."""
        projected = np.einsum("jaf,anf->jnf", mixing.conj(), self.whitened)
        return np.asarray(projected * self.variance, np.complex64)

    def power(self, source: int, rank: int) -> Floats:
        """(frames, bins): the E-step's expected power of a source whose R has that rank."""
        variance = self.variance[source]
        unresolved = np.maximum(rank - variance * self.expected[source], 0)
        return np.asarray(variance * (variance * self.observed[source] + unresolved) / rank)


def rank_one(mixing: Complexes) -> Complexes:
    """The spatial covariances of point sources, from their (sources, channels, bins) responses."""
    return np.asarray(mixing[:, :, None] * mixing[:, None].conj())


def infer(
    mix: Complexes,
    variance: Floats,
    spatial: Complexes,
    noise: Floats | float,
    *,
    coupled: bool = False,
) -> Posterior:
    """Condition the model on `mix` (channels, frames, bins).

    `noise` is one variance or one per bin, and must be positive. `coupling` is gathered only if
    `coupled`, and is empty otherwise.
    """
    channels, frames, bins = mix.shape
    sources = len(variance)
    if variance.shape[1:] != (frames, bins) or spatial.shape != (sources, channels, channels, bins):
        raise ValueError("the model's shape does not match the mix")
    variance = np.ascontiguousarray(variance, np.float32)
    whitened = np.empty(mix.shape, np.complex64)
    traces = np.empty((2, *variance.shape), np.float32)
    sums = np.zeros((2, sources, channels**2, bins))
    pairs = sources if coupled else 0
    coupling = np.zeros((pairs, pairs, channels**2, bins))
    determinant = np.empty((frames, bins))
    misfit = _gather(
        np.ascontiguousarray(mix, np.complex64),
        variance,
        _pack(spatial),
        np.full(bins, noise, np.float64),
        whitened,
        traces,
        sums,
        coupling,
        determinant,
    )
    for source in range(pairs):
        coupling[:source, source] = coupling[source, :source]
    return Posterior(
        variance=variance,
        spatial=spatial,
        whitened=whitened,
        observed=traces[0],
        expected=traces[1],
        observed_spatial=_unpack(sums[0], channels),
        expected_spatial=_unpack(sums[1], channels),
        coupling=_unpack(coupling, channels),
        determinant=determinant,
        misfit=misfit,
    )


def _pack(matrices: Complexes) -> Floats:
    packed = np.ascontiguousarray(matrices.real + matrices.imag, np.float64)
    return packed.reshape(len(matrices), -1, matrices.shape[-1])


def _unpack(packed: Floats, channels: int) -> Complexes:
    square = packed.reshape(*packed.shape[:-2], channels, channels, packed.shape[-1])
    return np.asarray(square * (0.5 + 0.5j) + square.swapaxes(-2, -3) * (0.5 - 0.5j))


@jit.fast
def _gather(
    mix: Complexes,
    variance: Floats,
    spatial: Floats,
    noise: Floats,
    whitened: Complexes,
    traces: Floats,
    sums: Floats,
    coupling: Floats,
    determinant: Floats,
) -> float:
    """Fill the last five arguments frame by frame, so that the matrices stay in the cache."""
    channels, frames, bins = mix.shape
    sources, entries, _ = spatial.shape
    matrix, outer = np.empty((entries, bins)), np.empty((entries, bins))
    observed, expected = np.empty(bins), np.empty(bins)
    misfit = 0.0
    for n in range(frames):
        for e in range(entries):
            on_diagonal = e % (channels + 1) == 0
            for f in range(bins):
                matrix[e, f] = noise[f] * on_diagonal
            for j in range(sources):
                for f in range(bins):
                    matrix[e, f] += variance[j, n, f] * spatial[j, e, f]
        if channels == 2:
            misfit += _solve_stereo(mix, n, matrix, outer, whitened, determinant)
        else:
            misfit += _solve(mix, n, matrix, outer, whitened, determinant)
        for j in range(sources):
            observed[:] = 0.0
            expected[:] = 0.0
            for e in range(entries):
                for f in range(bins):
                    observed[f] += spatial[j, e, f] * outer[e, f]
                    expected[f] += spatial[j, e, f] * matrix[e, f]
                for f in range(bins):
                    sums[0, j, e, f] += variance[j, n, f] * outer[e, f]
                    sums[1, j, e, f] += variance[j, n, f] * matrix[e, f]
            for f in range(bins):
                traces[0, j, n, f] = max(observed[f], 0.0)
                traces[1, j, n, f] = max(expected[f], 0.0)
        for j in range(len(coupling)):
            for k in range(j + 1):
                for e in range(entries):
                    for f in range(bins):
                        excess = outer[e, f] - matrix[e, f]
                        coupling[j, k, e, f] += excess * variance[j, n, f] * variance[k, n, f]
    return misfit


@jit.fast
def _solve_stereo(
    mix: Complexes, n: int, matrix: Floats, outer: Floats, whitened: Complexes, determinant: Floats
) -> float:
    """`_solve` in closed form."""
    misfit = 0.0
    for f in range(matrix.shape[1]):
        cross = complex(matrix[1, f] + matrix[2, f], matrix[1, f] - matrix[2, f]) * 0.5
        determinant[n, f] = matrix[0, f] * matrix[3, f] - cross.real**2 - cross.imag**2
        scale = 1 / determinant[n, f]
        matrix[0, f], matrix[3, f] = matrix[3, f] * scale, matrix[0, f] * scale
        matrix[1, f] *= -scale
        matrix[2, f] *= -scale
        left = matrix[0, f] * mix[0, n, f] - scale * cross * mix[1, n, f]
        right = matrix[3, f] * mix[1, n, f] - scale * cross.conjugate() * mix[0, n, f]
        product = left * right.conjugate()
        outer[0, f] = left.real**2 + left.imag**2
        outer[1, f] = product.real + product.imag
        outer[2, f] = product.real - product.imag
        outer[3, f] = right.real**2 + right.imag**2
        whitened[0, n, f], whitened[1, n, f] = left, right
        misfit += (left * mix[0, n, f].conjugate() + right * mix[1, n, f].conjugate()).real
    return misfit


@jit.fast
def _solve(
    mix: Complexes, n: int, matrix: Floats, outer: Floats, whitened: Complexes, determinant: Floats
) -> float:
    """For frame `n`, turn `matrix` from Σ into Σ⁻¹, and write y, y yᴴ and Σ's determinant."""
    channels = len(mix)
    inverse = np.empty((channels, channels), np.complex128)
    solution = np.empty(channels, np.complex128)
    misfit = 0.0
    for f in range(matrix.shape[1]):
        for a in range(channels):
            for b in range(channels):
                upper, lower = matrix[a * channels + b, f], matrix[b * channels + a, f]
                inverse[a, b] = complex(upper + lower, upper - lower) * 0.5
        determinant[n, f] = _invert(inverse)
        for a in range(channels):
            solution[a] = 0.0
            for b in range(channels):
                solution[a] += inverse[a, b] * mix[b, n, f]
            whitened[a, n, f] = solution[a]
            misfit += (solution[a] * mix[a, n, f].conjugate()).real
        for a in range(channels):
            for b in range(channels):
                product = solution[a] * solution[b].conjugate()
                outer[a * channels + b, f] = product.real + product.imag
                matrix[a * channels + b, f] = inverse[a, b].real + inverse[a, b].imag
    return misfit


@jit.fast
def _invert(matrix: Complexes) -> float:
    """Gauss-Jordan in place; a positive definite matrix needs no pivots. Gives the determinant."""
    determinant = 1.0
    for pivot in range(len(matrix)):
        value = matrix[pivot, pivot].real
        determinant *= value
        matrix[pivot, pivot] = 1.0
        for column in range(len(matrix)):
            matrix[pivot, column] *= 1 / value
        for row in range(len(matrix)):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]
    return determinant
