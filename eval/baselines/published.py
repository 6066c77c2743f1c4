"""CISS-NTF as published (Ozerov et al. 2013, section III), with a real range coder.

The paper is about mono songs; here the channels of a stem share one model. Its settings are the
best for each song and rate (the paper's Opt-System), judged on a sample of the points. One
departure: a KLT component whose deviation is under a twelfth of the step is not coded, since it
all but always rounds to zero and the coder cannot make a symbol cost nothing.

Coefficients are real, (points, stems, parts). A part is a channel, or its real or imaginary half.
"""

import struct
from dataclasses import dataclass
from functools import lru_cache

import constriction
import numpy as np
from scipy.special import ndtr

from ciss.arrays import Bools, Floats, Ints
from ciss.model.ntf import Ntf
from ciss.transform.mdct import imdct, mdct
from ciss.transform.stft import istft
from eval.baselines.published_model import decode_model, encode_model
from eval.baselines.wiener_filters import HOP, fit_model, spectra, stft_model
from eval.harness.songs import Coded, Song

_COMPONENTS_PER_STEM = (2, 4, 10)
_MODEL_STEPS = (4.0, 1.8, 0.5)
_SAMPLE_POINTS = 10_000
_KLT_BATCH_POINTS = 2**16  # the covariances of a whole song would take gigabytes
_SMALLEST_DEVIATION = 1 / 12  # steps
_LEAST_PROBABILITY = 2.0**-24  # the range coder's
_LOG_STEP_RANGE = (-20.0, 5.0)
_RESIDUAL_HEADER = struct.Struct("<fI")  # the step, and the largest level


@dataclass(frozen=True)
class _Candidate:
    """One setting of the model, and what it leaves to code at the sampled points."""

    model: bytes
    bases: Floats  # (points, stems, components)
    deviations: Floats  # (points, components, 1)
    residual: Floats  # (points, components, parts)


@dataclass(frozen=True)
class _Analysis:
    shape: tuple[int, ...]  # (stems, frames, bins)
    stems: Floats  # (points, stems, parts)
    mix: Floats  # (points, 1, parts)
    candidates: list[_Candidate]


def ciss_ntf(song: Song, rate_kbps: float, *, transform: str) -> Coded:
    """Code `song` near `rate_kbps`. `transform` is "mdct" or "stft"."""
    analysis = _analyse(song, transform)
    model, step = _choose_settings(analysis, budget_bytes=rate_kbps / song.rate_kbps(1))

    # Encoder and decoder derive the same posterior from the model's bytes, so it is made once.
    variance = _variance(model, analysis.shape)
    gain = _wiener_gain(variance)
    estimate = gain * analysis.mix
    posterior_trace = (variance * (1 - gain[..., 0])).sum(axis=1)
    live = np.flatnonzero(posterior_trace > (step * _SMALLEST_DEVIATION) ** 2)
    bases, deviations = posterior_klt(variance[live])

    residual = bases.mT @ (analysis.stems[live] - estimate[live])  # equation 12
    data = encode_residual(residual, deviations, step)
    estimate[live] += bases @ decode_residual(data, deviations, residual.shape[2])  # equation 14
    return Coded(len(model) + len(data), _synthesise(estimate, analysis.shape, song, transform))


def posterior_klt(variance: Floats) -> tuple[Floats, Floats]:
    """Equation 9's eigenvectors (points, stems, components) and deviations (points, components, 1).

    `variance` is (points, stems). The mix is exact, so one eigenvalue is zero and is left out.
    """
    points, stems = variance.shape
    bases = np.empty((points, stems, stems - 1), np.float32)
    deviations = np.empty((points, stems - 1, 1))
    for start in range(0, points, _KLT_BATCH_POINTS):
        batch = slice(start, start + _KLT_BATCH_POINTS)
        prior = variance[batch].astype(np.float64)
        covariance = (np.eye(stems) - _wiener_gain(prior)) * prior[:, None, :]
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        bases[batch] = eigenvectors[:, :, 1:]
        deviations[batch] = np.sqrt(np.maximum(eigenvalues[:, 1:, None], 0))
    return bases, deviations


def encode_residual(residual: Floats, deviations: Floats, step: float) -> bytes:
    """Quantise uniformly, and code each level under its Gaussian (equation 13)."""
    step = float(np.float32(step))
    coded, scales = _coded_scales(deviations, step, residual.shape[2])
    levels = np.round(residual[coded] / step).astype(np.int32).ravel()
    largest = int(np.abs(levels).max(initial=1))
    encoder = constriction.stream.queue.RangeEncoder()
    encoder.encode(levels, _gaussians(largest), scales)
    return _RESIDUAL_HEADER.pack(step, largest) + bytes(encoder.get_compressed().tobytes())


def decode_residual(data: bytes, deviations: Floats, parts: int) -> Floats:
    step, largest = _RESIDUAL_HEADER.unpack_from(data)
    coded, scales = _coded_scales(deviations, step, parts)
    words = np.frombuffer(data[_RESIDUAL_HEADER.size :], np.uint32)
    levels = constriction.stream.queue.RangeDecoder(words).decode(_gaussians(largest), scales)
    residual = np.zeros((*coded.shape, parts), np.float32)
    residual[coded] = levels.reshape(-1, parts) * step
    return residual


def _coded_scales(deviations: Floats, step: float, parts: int) -> tuple[Bools, Floats]:
    scales = deviations[..., 0] / step
    coded = scales > _SMALLEST_DEVIATION
    return coded, np.repeat(scales[coded], parts)


def _gaussians(largest: int) -> constriction.stream.model.QuantizedGaussian:
    return constriction.stream.model.QuantizedGaussian(-largest, largest, mean=0.0)


def _variance(model: bytes, shape: tuple[int, ...]) -> Floats:
    """(points, stems)."""
    return decode_model(model, shape).variance().reshape(shape[0], -1).T + np.float32(1e-30)


def _wiener_gain(variance: Floats) -> Floats:
    """(points, stems, 1), equation 11."""
    return np.asarray(variance / variance.sum(axis=1, keepdims=True))[..., None]


@lru_cache(maxsize=1)
def _analyse(song: Song, transform: str) -> _Analysis:
    if transform == "mdct":
        parts = np.stack([mdct(stem.T, HOP) for stem in song.stems])
        power = np.square(parts).mean(axis=1)
        models = [fit_model(power, count) for count in _COMPONENTS_PER_STEM]
    else:
        # Scaled so that each half has the variance that the model gives the whole.
        whole = spectra(song.stems) * np.float32(2**0.5)
        parts = np.concatenate([whole.real, whole.imag], axis=1)
        models = [stft_model(song, count) for count in _COMPONENTS_PER_STEM]
    shape = (len(parts), *parts.shape[2:])
    stems = parts.reshape(*parts.shape[:2], -1).transpose(2, 0, 1).copy()
    sample = np.random.default_rng(0).permutation(len(stems))[:_SAMPLE_POINTS]
    candidates = [
        _candidate(model, model_step, stems[sample], sample, shape)
        for model in models
        for model_step in _MODEL_STEPS
    ]
    return _Analysis(shape, stems, stems.sum(axis=1, keepdims=True), candidates)


def _synthesise(points: Floats, shape: tuple[int, ...], song: Song, transform: str) -> Floats:
    parts = points.transpose(1, 2, 0).reshape(shape[0], -1, *shape[1:])
    if transform == "mdct":
        return np.stack([imdct(stem, song.length).T for stem in parts])
    real, imaginary = np.split(parts / np.float32(2**0.5), 2, axis=1)
    return istft(real + 1j * imaginary, HOP, song.length).swapaxes(1, 2)


def _candidate(
    model: Ntf, model_step: float, stems: Floats, sample: Ints, shape: tuple[int, ...]
) -> _Candidate:
    data = encode_model(model, model_step)
    variance = _variance(data, shape)[sample]
    bases, deviations = posterior_klt(variance)
    mean = _wiener_gain(variance) * stems.sum(axis=1, keepdims=True)
    return _Candidate(data, bases, deviations, bases.mT @ (stems - mean))


def _choose_settings(analysis: _Analysis, budget_bytes: float) -> tuple[bytes, float]:
    """The model and the step that promise the best mean SDR within the budget."""
    affordable = [each for each in analysis.candidates if len(each.model) < budget_bytes]
    options = []
    for candidate in affordable or [min(analysis.candidates, key=lambda each: len(each.model))]:
        sampled_share = len(candidate.residual) / len(analysis.stems)
        step = _step_for(candidate, 8 * (budget_bytes - len(candidate.model)) * sampled_share)
        coded = candidate.deviations > step * _SMALLEST_DEVIATION
        error = candidate.residual - coded * np.round(candidate.residual / step) * step
        error_energy = np.square(candidate.bases @ error).sum(axis=(0, 2))
        options.append((np.log(error_energy + 1e-30).sum(), candidate.model, step))
    return min(options)[1:]


def _step_for(candidate: _Candidate, bits: float) -> float:
    """Bisect on the code length of equation 13."""
    fine, coarse = _LOG_STEP_RANGE
    for _ in range(12):
        middle = (fine + coarse) / 2
        step = np.exp(middle)
        coded, scales = _coded_scales(candidate.deviations, step, candidate.residual.shape[2])
        sizes = np.abs(np.round(candidate.residual[coded] / step)).ravel()
        probability = ndtr((0.5 - sizes) / scales) - ndtr((-0.5 - sizes) / scales)
        too_long = -np.log2(np.maximum(probability, _LEAST_PROBABILITY)).sum() > bits
        fine, coarse = (middle, coarse) if too_long else (fine, middle)
    return float(np.exp(coarse))
