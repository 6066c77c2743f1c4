"""How each stem sounds in a mix that is not their plain sum.

Taking a stem out of a mastered mix as it was given leaves its ghost behind. So the mix is modelled
as envelope(t) · Σ filter_j * stem_j + rest: a level, pan and equaliser for each stem, then a gain
envelope for the compressor or limiter. Both are ridge regressions, drawn towards "no change" where
the rest (parts with no stem, reverb, coding noise) leaves the data with little to say.
"""

from itertools import pairwise

import numpy as np

from ciss.arrays import Complexes, Floats, Ints
from ciss.transform.stft import istft, stft

_PLAIN_SUM_ERROR = 1e-7  # of the mix's energy
_EXPLAINED_BY_CHANCE = 0.02
_LEVEL_STRETCHES = 16
_LEVEL_SIGMAS = 2
_FRAME_SECONDS = 0.09
_BANDS = 24
_FILTER_RIDGE = 100.0
_ENVELOPE_STEP_SECONDS = 0.003
_ENVELOPE_RIDGE = 100.0
_TINY = 1e-20


def fit_images(stems: Floats, mix: Floats, rate_hz: int) -> Floats:
    """The share of `mix` (channels, samples) due to each of `stems` (stems, channels, samples)."""
    total = stems.sum(axis=0)
    if _energy(mix - total) <= _PLAIN_SUM_ERROR * _energy(mix):
        return stems
    level = _level(total, mix)
    plain = level * stems
    # The envelope comes first and last, or the filters would take it for a change of balance.
    fitted = _filtered(plain * _envelope(level * total, mix, rate_hz), mix, rate_hz)
    fitted *= _envelope(fitted.sum(axis=0), mix, rate_hz)
    # So many free parameters explain a little of anything. Believe them when they explain more.
    before, after = (_energy(mix - images.sum(axis=0)) + _TINY for images in (plain, fitted))
    explained = max(1 - after / before, 0)
    return plain + (fitted - plain) * (explained**2 / (explained**2 + _EXPLAINED_BY_CHANCE**2))


def _level(total: Floats, mix: Floats) -> float:
    """The gain from the sum to the mix, or 1 unless stretches of time agree that it is not."""
    starts = np.arange(0, mix.shape[-1], max(1, mix.shape[-1] // _LEVEL_STRETCHES))
    power, match = (_sums(total * other, starts) for other in (total, mix - total))
    change = match.sum() / (power.sum() + _TINY)
    variance = _energy(match - change * power) / (power.sum() + _TINY) ** 2
    return float(1 + change * max(1 - _LEVEL_SIGMAS**2 * variance / (change**2 + _TINY), 0))


def _filtered(stems: Floats, mix: Floats, rate_hz: int) -> Floats:
    hop = 1 << round(np.log2(_FRAME_SECONDS * rate_hz / 2))
    spectra, target = stft(stems, 2 * hop, hop), stft(mix, 2 * hop, hop)
    edges = np.unique(np.round(np.geomspace(2, hop + 3, _BANDS + 1)).astype(int) - 2)
    for channel in range(len(mix)):
        for low, high in pairwise(edges):
            band = spectra[:, channel, :, low:high]
            gains = _gains(band.reshape(len(stems), -1), target[channel, :, low:high].ravel())
            band *= gains[:, None, None]
    return istft(spectra, hop, mix.shape[-1])


def _gains(stems: Complexes, mix: Complexes) -> Complexes:
    """The factors that best turn (stems, points) into (points,)."""
    stems, mix = stems.astype(np.complex128), mix.astype(np.complex128)
    gram = stems.conj() @ stems.T
    floor = 1e-9 * gram.trace().real + _TINY  # stems may be silent, or copies of each other
    shortfall = stems.conj() @ (mix - stems.sum(axis=0))

    def solve(ridge: float) -> Complexes:
        return 1 + np.linalg.solve(gram + (ridge + floor) * np.eye(len(gram)), shortfall)

    rest_power = float(np.mean(np.abs(mix - solve(0) @ stems) ** 2))
    return solve(_FILTER_RIDGE * rest_power)


def _envelope(model: Floats, mix: Floats, rate_hz: int) -> Floats:
    """The gain (samples,) that brings `model` closest to `mix`, shared by the channels."""
    length = mix.shape[-1]
    step = max(1, round(_ENVELOPE_STEP_SECONDS * rate_hz))
    starts = np.arange(0, length, step)

    def local(product: Floats) -> Floats:
        return np.convolve(_sums(product, starts), [1.0, 2.0, 1.0])[1:-1]

    power, match = local(model * model) + _TINY, local(model * mix)
    rest = np.maximum(local(mix * mix) - match**2 / power, 0)
    # A few milliseconds match an unknown part by chance, so trust them only if little is unknown.
    ridge = _ENVELOPE_RIDGE * rest * rest.sum() / power.sum()
    gain = (match + ridge) / (power + ridge)
    return np.asarray(np.interp(np.arange(length), starts + step / 2, gain), np.float32)


def _sums(product: Floats, starts: Ints) -> Floats:
    """Over the channels, and over the samples from each start to the next."""
    return np.asarray(np.add.reduceat(product.sum(axis=0, dtype=np.float64), starts))


def _energy(signal: Floats) -> float:
    return float(np.square(signal, dtype=np.float64).sum())
