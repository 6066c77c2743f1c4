"""Exact convolutive mixing of MDCT-domain sources, by FFT (Leglaive et al. 2017, section 3).

The paper's sums over atoms become products of spectra once an atom's autocorrelation is taken as
its window's times a cosine, which holds for all but the outermost bins.
"""

import numpy as np
import scipy.fft

from ciss.arrays import Complexes, Floats, Ints
from ciss.model.conjugate_gradient import conjugate_gradient
from ciss.transform.stft import sine_window


class Room:
    """Mixing by `filters` (sources, channels, taps). What follows `length` samples is unheard."""

    def __init__(self, filters: Floats, length: int) -> None:
        self._length = length
        self._size = scipy.fft.next_fast_len(length + filters.shape[2], real=True)
        self._response: Complexes = scipy.fft.rfft(filters, self._size)

    def mix(self, dry: Floats) -> Floats:
        """(sources, length) to (channels, length)."""
        spectra = (self._response * scipy.fft.rfft(dry, self._size)[:, None]).sum(axis=0)
        return np.asarray(scipy.fft.irfft(spectra, self._size)[:, : self._length])

    def adjoint(self, mix: Floats) -> Floats:
        """(channels, length) to (sources, length)."""
        spectra = (self._response * scipy.fft.rfft(mix, self._size).conj()).sum(axis=1).conj()
        return np.asarray(scipy.fft.irfft(spectra, self._size)[:, : self._length])


def unit_filters(filters: Floats, length: int) -> tuple[Floats, Floats]:
    """The taps that matter within `length` samples, with each source's mean energy scaled to one.

    Also gives the (sources, 1) gains that undo the scaling.
    """
    energy = np.square(filters, dtype=float).sum(axis=2).mean(axis=1, keepdims=True)
    gains = np.sqrt(np.where(energy > 0, energy, 1))
    return (filters[..., :length] / gains[..., None]).astype(np.float32), gains


def atom_energies(filters: Floats, hop: int) -> Floats:
    """(sources, bins): each MDCT atom's energy after the filters, summed over the channels."""
    size = scipy.fft.next_fast_len(filters.shape[2] + 2 * hop, real=True)
    power = np.sum(np.abs(scipy.fft.rfft(filters.astype(float), size)) ** 2, axis=1)
    lagged = scipy.fft.irfft(power, size)[:, : 2 * hop] * _window_correlation(hop)
    energies = 2 * scipy.fft.rfft(lagged, 4 * hop)[:, 1::2].real - lagged[:, :1]
    return np.asarray(energies, np.float32)


def refit_filters(
    mix: Floats,
    dry: Floats,
    spread: Floats,
    *,
    start: Floats,
    anchor: Floats,
    stiffness: float,
    steps: int,
) -> Floats:
    """Equation 27 for all sources at once, plus `stiffness` times the squared way from `anchor`.

    `dry` is the sources' posterior mean, and `spread` (sources, frames, bins) the posterior
    variance of their MDCT. The unheard tail is taken to be what the filters `start` predict.
    """
    sources, _, taps = start.shape
    lags = np.r_[:taps, 1 - taps : 0]
    unresolved = _autocorrelation(spread.sum(axis=1), taps)[:, np.abs(lags)]
    residual = mix - Room(start, mix.shape[1]).mix(dry)
    slope = _correlations(dry, residual, lags[:taps]) - stiffness * (start - anchor)
    slope -= _convolve(_circulant(unresolved)[:, None], start)

    gram, own = _correlations(dry, dry, lags), np.diag_indices(sources)
    gram[own] += unresolved + stiffness * (lags == 0)
    system = _circulant(gram)
    # The taper makes each source's own spectrum positive, as a preconditioner must be.
    inverse = 1 / _circulant(gram[own] * (1 - np.abs(lags) / taps)).real[:, None]
    step = conjugate_gradient(
        lambda step: np.array([_convolve(row[:, None], step).sum(axis=0) for row in system]),
        slope,
        start=np.zeros_like(slope),
        precondition=lambda slope: _convolve(inverse, slope),
        steps=steps,
    )
    return start + step.astype(start.dtype)


def _correlations(first: Floats, second: Floats, lags: Ints) -> Floats:
    """(rows of `first`, rows of `second`, lags): the sums over t of first(t) second(t + lag)."""
    size = scipy.fft.next_fast_len(first.shape[1] + int(lags.max()), real=True)
    left, right = scipy.fft.rfft(first, size).conj(), scipy.fft.rfft(second, size)
    return np.array([scipy.fft.irfft(row * right, size)[:, lags] for row in left], float)


def _autocorrelation(power: Floats, taps: int) -> Floats:
    """(sources, taps): that of atoms with the total `power` (sources, bins)."""
    sources, hop = power.shape
    lines = np.zeros((sources, 2 * hop + 1))
    lines[:, 1::2] = power * 2 * hop
    lagged = scipy.fft.irfft(lines)[:, : 2 * hop] * _window_correlation(hop)
    return np.asarray(np.pad(lagged, [(0, 0), (0, taps)])[:, :taps])


def _window_correlation(hop: int) -> Floats:
    """The MDCT window's autocorrelation at the lags from 0, where it is one."""
    power = np.abs(scipy.fft.rfft(sine_window(2 * hop, hop), 4 * hop)) ** 2
    return np.asarray(scipy.fft.irfft(power)[: 2 * hop] / hop)


def _circulant(correlation: Floats) -> Complexes:
    """The spectrum by which `_convolve` applies a Toeplitz matrix. Negative lags come last."""
    taps = (correlation.shape[-1] + 1) // 2
    embedded = np.zeros((*correlation.shape[:-1], 2 * scipy.fft.next_fast_len(taps, real=True)))
    embedded[..., np.r_[:taps, 1 - taps : 0]] = correlation
    return np.asarray(scipy.fft.rfft(embedded))


def _convolve(spectrum: Floats | Complexes, filters: Floats) -> Floats:
    size = 2 * (spectrum.shape[-1] - 1)
    product = spectrum * scipy.fft.rfft(filters, size)
    return np.asarray(scipy.fft.irfft(product)[..., : filters.shape[-1]])
