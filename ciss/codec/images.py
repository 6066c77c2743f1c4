"""How each stem sounds in a mix that is not their plain sum.

Taking a stem out of a mastered mix as it was given leaves its ghost behind. So the mix is modelled
as ride(t) · Σ filter_j * stem_j + rest: a level, pan and equaliser for each stem, then one moving
gain for the compressor or limiter. Both are ridge regressions, drawn towards "no change" where the
rest (parts with no stem, reverb, coding noise) leaves the data with little to say.
"""

from itertools import pairwise

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.transform.stft import istft, stft

_PLAIN_SUM_ERROR = 1e-7  # of the mix's energy
_FRAME_SECONDS = 0.09
_BANDS = 24
_FILTER_RIDGE = 300.0
_RIDE_STEP_SECONDS = 0.003
_RIDE_RIDGE = 100.0
_TINY = 1e-20


def fit_images(stems: Floats, mix: Floats, rate_hz: int) -> Floats:
    """The share of `mix` (channels, samples) due to each of `stems` (stems, channels, samples)."""
    total = stems.sum(axis=0)
    if np.square(mix - total).sum() <= _PLAIN_SUM_ERROR * np.square(mix).sum():
        return stems
    level = float(_gains(total.reshape(1, -1), mix.ravel())[0].real)
    # The ride comes first as well as last, or the filters would take it for a change of balance.
    images = _filtered(stems * (level * _ride(level * total, mix, rate_hz)), mix, rate_hz)
    return images * _ride(images.sum(axis=0), mix, rate_hz)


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


def _gains(stems: Floats | Complexes, mix: Floats | Complexes) -> Complexes:
    """The factors that best turn (stems, points) into (points,)."""
    stems, mix = stems.astype(np.complex128), mix.astype(np.complex128)
    gram = stems.conj() @ stems.T
    floor = 1e-9 * gram.trace().real + _TINY  # stems may be silent, or copies of each other
    shortfall = stems.conj() @ (mix - stems.sum(axis=0))

    def solve(ridge: float) -> Complexes:
        return 1 + np.linalg.solve(gram + (ridge + floor) * np.eye(len(gram)), shortfall)

    rest_power = float(np.mean(np.abs(mix - solve(0) @ stems) ** 2))
    return solve(_FILTER_RIDGE * rest_power)


def _ride(model: Floats, mix: Floats, rate_hz: int) -> Floats:
    """The gain (samples,) that brings `model` closest to `mix`, shared by the channels."""
    length = mix.shape[-1]
    step = max(1, round(_RIDE_STEP_SECONDS * rate_hz))
    starts = np.arange(0, length, step)

    def local(product: Floats) -> Floats:
        sums = np.add.reduceat(product.sum(axis=0, dtype=np.float64), starts)
        return np.convolve(sums, [1.0, 2.0, 1.0])[1:-1]

    power, match = local(model * model) + _TINY, local(model * mix)
    rest = np.maximum(local(mix * mix) - match**2 / power, 0)
    # A few milliseconds match an unknown part by chance, so trust them only if little is unknown.
    ridge = _RIDE_RIDGE * rest * rest.sum() / power.sum()
    gain = (match + ridge) / (power + ridge)
    return np.asarray(np.interp(np.arange(length), starts + step / 2, gain), np.float32)
