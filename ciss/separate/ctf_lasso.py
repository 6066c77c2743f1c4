"""Sparse sources behind known filters: the CTF Lasso, solved by FISTA (Li et al. 2017).

In each STFT bin, a room is a short convolution along the frames: its convolutive transfer
function (CTF). Where we differ from the paper:

- Frames overlap by three quarters, and the CTF is divided by that of a unit impulse, which
  equation 4 leaves as a low-pass filter. Both shrink the model's error.
- The misfit is measured after whitening by the filters. That bounds the Lipschitz constant by
  one, so no power iteration is needed, and FISTA takes far fewer steps.
- λ follows each bin's level, and comes down from a high start.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ciss.arrays import Complexes, Floats
from ciss.separate.convolution import unit_filters
from ciss.separate.grid import unit_power
from ciss.transform.stft import istft, sine_window, split_frames, stft

ITERATIONS = 80

_HOP_SECONDS = 0.012
_OVERLAP = 4
_PENALTY = 0.01  # λ, for a bin whose sources have unit power
_WHITENING_FLOOR = 0.2
_DEAD_BAND = 1e-4  # a band that the filters pass more weakly than this is not boosted back
_POINTS_PER_BATCH = 8192  # bins are solved a few at a time, to stay in the cache
_TINY = 1e-20


@dataclass(frozen=True)
class Lasso:
    """Equation 8 for some bins. Convolutions are products after a DFT along the frames."""

    mix: Complexes  # (channels, bins, frames), after that DFT
    response: Complexes  # (sources, channels, bins, frames): A
    whitening: Complexes  # (channels, channels, bins, frames): the misfit's metric
    level: Floats  # (bins, 1): the sources' expected magnitude

    def residual(self, sources: Complexes) -> Complexes:
        spectra = scipy.fft.fft(sources, norm="ortho")
        return np.asarray(self.mix - (self.response * spectra[:, None]).sum(axis=0))

    def cost(self, sources: Complexes) -> float:
        """What `fista` lowers, for `sources` (sources, bins, frames)."""
        residual = self.residual(sources)
        misfit = np.vdot(residual, (self.whitening * residual).sum(axis=1)).real
        return float(misfit / 2 + _PENALTY * np.sum(self.level * np.abs(sources)))


def separate_ctf_lasso(
    mix: Floats,
    filters: Floats,
    *,
    rate_hz: int,
    iterations: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Floats:
    """The dry (sources, samples) in `mix` (channels, samples), given (sources, channels, taps)."""
    hop = scipy.fft.next_fast_len(max(round(_HOP_SECONDS * rate_hz), 1), real=True)
    mix, level = unit_power(mix)
    filters, gains = unit_filters(filters, mix.shape[1])
    spectra = stft(mix, _OVERLAP * hop, hop)
    ctf = convolutive_transfer_function(filters, hop)
    impulse = convolutive_transfer_function(np.ones(1, np.float32), hop)
    _, frames, bins = spectra.shape
    dry = np.empty((len(filters), frames, bins), np.complex64)
    batch = max(_POINTS_PER_BATCH // (frames + ctf.shape[2]), 1)
    for first in range(0, bins, batch):
        band = np.s_[..., first : first + batch]
        lasso = pose_lasso(spectra[band], ctf[band], impulse[band])
        solution = fista(lasso, ITERATIONS if iterations is None else iterations)
        dry[band] = solution[..., :frames].swapaxes(1, 2)
        if progress:
            progress(min(first + batch, bins) / bins)
    return istft(dry, hop, mix.shape[1]) * (level / gains).astype(np.float32)


def convolutive_transfer_function(filters: Floats, hop: int) -> Complexes:
    """Equations 4 and 5: (..., taps) to (..., lags, bins), from a lag of `1 - _OVERLAP` frames."""
    size = _OVERLAP * hop
    window = np.abs(scipy.fft.rfft(sine_window(size, hop), 2 * size)) ** 2
    kernel = scipy.fft.fftshift(scipy.fft.irfft(window / hop)).astype(filters.dtype)
    frames = split_frames(filters, 2 * size, hop) * kernel
    return np.asarray(scipy.fft.rfft(frames[..., :size] + frames[..., size:]))


def pose_lasso(spectra: Complexes, ctf: Complexes, impulse: Complexes) -> Lasso:
    """The problem for a mix (channels, frames, bins) and a CTF (sources, channels, lags, bins).

    `impulse` (lags, bins) is the CTF of a unit impulse.
    """
    channels, frames, _ = spectra.shape
    length = scipy.fft.next_fast_len(frames + ctf.shape[2])
    # The division also takes out the delay of the CTF's first lags.
    unit = scipy.fft.fft(impulse.T, length)
    inverse = unit.conj() / (np.abs(unit) ** 2 + 1e-7)
    response = scipy.fft.fft(ctf.swapaxes(2, 3), length) * inverse
    response = np.ascontiguousarray(response)
    gain = np.mean(np.abs(response) ** 2, axis=(0, 1, 3))[:, None] + _DEAD_BAND
    gram = np.einsum("jafn,jbfn->fnab", response, response.conj())
    floor = _WHITENING_FLOOR * len(ctf) * gain[..., None, None] * np.eye(channels, dtype=np.float32)
    return Lasso(
        mix=np.ascontiguousarray(scipy.fft.fft(spectra.swapaxes(1, 2), length, norm="ortho")),
        response=response,
        whitening=np.ascontiguousarray(np.linalg.inv(gram + floor).transpose(2, 3, 0, 1)),
        level=np.sqrt(np.mean(np.abs(spectra) ** 2, axis=(0, 1))[:, None] / gain),
    )


def fista(lasso: Lasso, iterations: int) -> Complexes:
    """Algorithm 2, from silence: (sources, bins, frames)."""
    adjoint = (lasso.response.conj()[:, :, None] * lasso.whitening).sum(axis=1)
    sources = ahead = np.zeros_like(lasso.response[:, 0])
    momentum = 1.0
    for step in range(1, iterations + 1):
        descent = (adjoint * lasso.residual(ahead)).sum(axis=1)
        moved = ahead + scipy.fft.ifft(descent, norm="ortho", overwrite_x=True)
        # λ falls from one, and rests at its final value for the last 30% of the steps.
        threshold = lasso.level * _PENALTY ** min(step / (0.7 * iterations), 1)
        moved *= np.maximum(1 - threshold / (np.abs(moved) + _TINY), 0)  # equation 11
        previous, momentum = momentum, (1 + (1 + 4 * momentum**2) ** 0.5) / 2
        ahead = moved + (previous - 1) / momentum * (moved - sources)
        sources = moved
    return sources
