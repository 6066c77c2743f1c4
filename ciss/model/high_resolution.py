"""Multichannel high-resolution NMF (Badeau and Plumbley 2013), with one component.

In each STFT bin, a latent sequence z is autoregressive, driven by noise whose variance is a
spectrum times an activation. Each channel hears z through a short filter, plus noise. Where we
differ from the paper:

- The STFT is complex and redundant, so that no terms across bins are needed.
- The posterior of each bin is exact. The paper's mean field crosses a long hole very slowly, and
  damps the resonances that it learns.
- Each bin has its own noise, and the fit starts from linear prediction.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ciss.arrays import Bools, Complexes, Floats
from ciss.model import banded

_TINY = 1e-12  # for spectra of unit power
_START_NOISE = 1e-2
_LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class HrNmf:
    """The parameters of equation 1. Filters have their oldest tap first."""

    predictor: Complexes  # (bins, order + 1): a, whose last tap is one
    filters: Complexes  # (channels, bins, order + 1): b
    spectrum: Floats  # (bins, 1)
    activation: Floats  # (frames,)
    noise: Floats  # (bins, 1)


@dataclass(frozen=True)
class Latent:
    """The posterior of z, in the layout of `banded`."""

    mean: Complexes  # (bins, order + frames)
    moments: Complexes  # (bins, order + frames, order + 1)
    log_likelihood: float  # of the known frames, less a constant

    def windows(self) -> Complexes:
        """(bins, frames, order + 1): the part of the mean that each frame hears."""
        return sliding_window_view(self.mean, self.moments.shape[2], axis=1)


def predictable(known: Bools, order: int) -> Bools:
    """Which frames are known together with the `order` before them."""
    return np.asarray(sliding_window_view(np.pad(known, (order, 0)), order + 1).all(axis=1))


def start_model(spectra: Complexes, known: Bools, order: int) -> HrNmf:
    """A start for `spectra` (channels, bins, frames), which are zero outside the `known` frames.

    Each bin has unit power, and some frame is `predictable`.
    """
    channels, bins, frames = spectra.shape
    _, directions = np.linalg.eigh(np.einsum("aft,bft->fab", spectra, spectra.conj()))
    filters = np.zeros((channels, bins, order + 1), complex)
    filters[..., -1] = directions[..., -1].T
    principal = np.einsum("af,aft->ft", filters[..., -1].conj(), spectra)
    seen = np.flatnonzero(predictable(known, order))
    windows = sliding_window_view(principal, order + 1, axis=1)[:, seen - order]
    level = np.ones(len(seen))
    # Weighing frames by their prediction error keeps an attack from swamping the resonances.
    for _ in range(3):
        normal = (windows.conj() / level[:, None]).swapaxes(1, 2) @ windows
        predictor = _best_predictor(normal, loading=1e-3)
        error = np.abs(np.einsum("ftk,fk->ft", windows, predictor)) ** 2 + _LEAST_NOISE
        spectrum = np.mean(error / level, axis=1, keepdims=True)
        level = np.mean(error / spectrum, axis=0)
    activation = np.exp(np.interp(np.arange(frames), seen, np.log(level)))
    return HrNmf(predictor, filters, spectrum, activation, np.full((bins, 1), _START_NOISE))


def infer(model: HrNmf, spectra: Complexes, known: Bools) -> Latent:
    """The E-step. Before the first frame, z is white with the power of the spectra."""
    bins, width = model.predictor.shape
    frames = spectra.shape[2]
    precision = np.zeros((bins, frames + width - 1, width), complex)
    precision[:, : width - 1, 0] = 1
    pull = np.zeros(precision.shape[:2], complex)
    drive, trust = 1 / (model.spectrum * model.activation), known / model.noise
    banded.observe(precision, pull, model.predictor, drive, np.zeros(drive.shape, complex))
    for taps, channel in zip(model.filters, spectra, strict=True):
        banded.observe(precision, pull, taps, trust, channel)

    mean = pull.copy()
    log_determinant = banded.solve(precision, mean)
    banded.add_mean(precision, mean)
    misfit = np.sum(trust * np.abs(spectra) ** 2) - np.vdot(pull, mean).real
    volume = len(spectra) * np.sum(known * np.log(model.noise)) - np.log(drive).sum()
    return Latent(mean, precision, -float(misfit + volume + log_determinant))


def maximise(model: HrNmf, latent: Latent, spectra: Complexes, known: Bools) -> HrNmf:
    """The M-step (table 2), solving for each filter's taps together."""
    normal = banded.normal_matrices(latent.moments, 1 / model.activation)
    predictor = _best_predictor(normal, loading=1e-10)
    drive = np.maximum(banded.output_power(latent.moments, predictor), _TINY)
    spectrum = np.mean(drive / model.activation, axis=1, keepdims=True)
    activation = np.mean(drive / spectrum, axis=0)

    channels, _, taps = model.filters.shape
    normal = banded.normal_matrices(latent.moments, known.astype(float))
    cross = latent.windows().conj().swapaxes(1, 2) @ spectra.transpose(1, 2, 0)
    filters = np.linalg.solve(normal + _TINY * np.eye(taps), cross)
    explained = np.sum(cross.conj() * filters, axis=(1, 2)).real
    error = np.sum(np.abs(spectra) ** 2, axis=(0, 2)) - explained
    noise = np.maximum(error / (channels * known.sum()), _LEAST_NOISE)[:, None]
    return HrNmf(predictor, filters.transpose(2, 0, 1), spectrum, activation, noise)


def predict(model: HrNmf, latent: Latent) -> Complexes:
    """(channels, bins, frames): what the channels hear of the latent mean."""
    return np.asarray(np.einsum("ftk,afk->aft", latent.windows(), model.filters))


def _best_predictor(normal: Complexes, *, loading: float) -> Complexes:
    """The taps that end in one and give the least energy."""
    past = normal[:, :-1, :-1]
    ridge = (loading * past[:, :1, :1].real + _TINY) * np.eye(past.shape[1])
    taps = -np.linalg.solve(past + ridge, normal[:, :-1, -1:])[..., 0]
    return np.pad(taps, [(0, 0), (0, 1)], constant_values=1)
