"""Informed separation by Wiener filtering alone, as in section IV-A of Ozerov et al. 2013.

The paper is about mono songs. Here the channels of a stem share one model.
"""

import io
import lzma
from functools import lru_cache

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.model.ntf import Ntf, fit_ntf, random_ntf
from ciss.model.wiener import infer
from ciss.transform.stft import istft, stft
from eval.harness.songs import Coded, Song

FRAME, HOP = 2048, 1024
# The rounding noise of 16 bits. The Itakura-Saito cost of digital silence has no minimum.
POWER_FLOOR = 2.0**-30 / 12
_NTF_ITERATIONS = 30
_FOREIGN_SHARE = 1e-6
_LINEAR_LEVELS = 2**16
_JPEG_RANGE_DB = 100
_JPEG_LEVEL_BYTES = 4  # each image's peak level


def spectra(sound: Floats) -> Complexes:
    """(..., samples, channels) to (..., channels, frames, bins)."""
    return stft(sound.swapaxes(-1, -2), FRAME, HOP)


def stem_powers(stems: Floats) -> Floats:
    """(stems, channels, frames, bins), equation 5."""
    return np.asarray(np.abs(spectra(stems)) ** 2)


def wiener_filter(mix: Floats, variance: Floats) -> Floats:
    """Equation 10: share `mix` out by `variance` (stems, channels or 1, frames, bins)."""
    stems, _, _, bins = variance.shape
    unit_gain = np.ones((stems, 1, 1, bins), np.complex64)
    channels = []
    for index, channel in enumerate(spectra(mix)):
        own_variance = variance[:, index % variance.shape[1]] + POWER_FLOOR / 1000
        posterior = infer(channel[None], own_variance, unit_gain, POWER_FLOOR / 1e9)
        images = np.concatenate([posterior.image(stem) for stem in range(stems)])
        channels.append(istft(images, HOP, len(mix)))
    return np.stack(channels, axis=-1)


def fit_model(power: Floats, components_per_stem: int) -> Ntf:
    """Equations 17-20 on (stems, frames, bins), scaled so that W and Q peak at one."""
    power = power + np.float32(POWER_FLOOR)
    model = fit_ntf(power, _start(power, components_per_stem), iterations=_NTF_ITERATIONS)
    q_peak, w_peak = model.q.max(axis=0), model.w.max(axis=0)
    return Ntf(model.q / q_peak, model.w / w_peak, model.h * q_peak * w_peak)


def _start(power: Floats, components_per_stem: int) -> Ntf:
    """Each component starts in one stem, near its mean spectrum: better than a wholly random start.

    The paper does not say how it starts.
    """
    random = random_ntf(power, components_per_stem * len(power), np.random.default_rng(0))
    owners = np.repeat(np.eye(len(power), dtype=power.dtype), components_per_stem, axis=1)
    mean_spectra = power.mean(axis=1).T @ owners / components_per_stem
    return Ntf(owners + _FOREIGN_SHARE, random.w / random.w.mean() * mean_spectra, random.h)


@lru_cache(maxsize=4)
def stft_model(song: Song, components_per_stem: int) -> Ntf:
    return fit_model(stem_powers(song.stems).mean(axis=1), components_per_stem)


def oracle_wiener(song: Song, _: float) -> Coded:
    """The filter that knows each stem's true power (footnote 8). Nothing is sent."""
    return Coded(0, wiener_filter(song.mix, stem_powers(song.stems)))


def wiener_ntf(song: Song, components_per_stem: float) -> Coded:
    """The factors are quantised linearly with a small step, to 16 bits, and packed by LZMA."""
    model = stft_model(song, round(components_per_stem))
    size_bytes, factors = 0, []
    for factor in (model.q, model.w, model.h):
        steps = factor.max(axis=0) / (_LINEAR_LEVELS - 1)
        levels = np.floor(factor / steps).astype(np.uint16)
        byte_planes = levels.T.copy().view(np.uint8).reshape(-1, 2).T
        size_bytes += len(lzma.compress(byte_planes.tobytes(), lzma.FORMAT_ALONE)) + steps.nbytes
        factors.append((levels + np.float32(0.5)) * steps)
    return Coded(size_bytes, wiener_filter(song.mix, Ntf(*factors).variance()[:, None]))


def wiener_jpeg(song: Song, quality: float) -> Coded:
    """Each stem's log-spectrogram is sent as a grey JPEG image."""
    from PIL import Image

    size_bytes, variances = 0, []
    for power in stem_powers(song.stems).mean(axis=1):
        level_db = 10 * np.log10(power + POWER_FLOOR)
        black_db = level_db.max() - _JPEG_RANGE_DB
        grey = np.round(255 * np.maximum(level_db - black_db, 0) / _JPEG_RANGE_DB)
        file = io.BytesIO()
        Image.fromarray(grey.astype(np.uint8)).save(
            file, "JPEG", quality=round(quality), optimize=True
        )
        size_bytes += file.tell() + _JPEG_LEVEL_BYTES
        decoded_db = np.asarray(Image.open(file), np.float32) * _JPEG_RANGE_DB / 255 + black_db
        variances.append(10 ** (decoded_db / 10))
    return Coded(size_bytes, wiener_filter(song.mix, np.stack(variances)[:, None]))
