"""Stems that a mix holds a little early or late, as a plug-in's latency leaves them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ciss.arrays import Complexes
from ciss.audio.matching.correlation import correlation_by_lag, read_mono
from ciss.audio.track import Track

_REACH_SECONDS, _MOST_REACH = 0.05, 1 << 13
_LEAST_SECONDS = 2  # in less, chance explains too much
_WINDOWS, _WINDOW_SECONDS, _PROBE_SAMPLES = 6, 0.6, 2048

_CHUNKS, _FRAMES_PER_CHUNK, _FRAME_SECONDS = 48, 3, 0.046
_BANDS = 8  # octaves below half the Nyquist frequency: few bits are spent above
_WIDTH_EXPONENT = 0.25  # a wider band has more bins, but fewer bits in each
_NEIGHBOURS = 3  # bins on either side whose power weighs a bin
_RIDGE, _FAINT, _TINY = 1e-6, 1e-6, 1e-20
_FLOOR = 1e-3  # of the mix: a remainder below this costs few bits anyway
# By how much the remainder must fall, for one stem and for all. The first release cannot read such
# delays, so they must give about 0.5 dB of SDR: see `python -m eval.mixes.real_masters`.
_LEAST_STEP_DB, _LEAST_GAIN_DB = 0.1, 0.4


def stem_delays(mix: Track, stems: Sequence[Track]) -> list[int]:
    """How many samples late `mix`, which is in step with their sum, holds each stem.

    All are 0 unless that explains clearly more of the mix.
    """
    delays = [0] * len(stems)
    if max(stem.length for stem in stems) < _LEAST_SECONDS * mix.rate_hz:
        return delays
    regression = _Regression(mix, max(stem.length for stem in stems))
    spectra = np.stack([regression.spectra(stem, 0) for stem in stems])
    first_db = best_db = regression.remainder_db(spectra)
    if first_db < 10 * np.log10(_FLOOR) + _LEAST_GAIN_DB:
        return delays
    for index, stem in enumerate(stems):
        if delay := _own_delay(mix, stem):
            before, spectra[index] = spectra[index].copy(), regression.spectra(stem, delay)
            if (found_db := regression.remainder_db(spectra)) < best_db - _LEAST_STEP_DB:
                delays[index], best_db = delay, found_db
            else:
                spectra[index] = before
    return delays if best_db < first_db - _LEAST_GAIN_DB else [0] * len(stems)


def _own_delay(mix: Track, stem: Track) -> int:
    """From the loudest of many windows, as a stem may rest for most of the song."""
    width = round(_WINDOW_SECONDS * mix.rate_hz)
    middles = np.unique(np.linspace(0, stem.length, _CHUNKS, dtype=int)).tolist()
    middles.sort(key=lambda middle: -read_mono(stem, middle, middle + _PROBE_SAMPLES).var())
    windows = [range(middle - width // 2, middle + width // 2) for middle in middles[:_WINDOWS]]
    reach = min(round(_REACH_SECONDS * mix.rate_hz), _MOST_REACH)
    scores = correlation_by_lag(mix, stem, windows, range(-reach, reach + 1))
    return int(scores.argmax()) - reach if scores.any() else 0


class _Regression:
    """The mix from the stems, with a real gain for each stem and octave, much as a segment has."""

    def __init__(self, mix: Track, length: int) -> None:
        self._frame = 1 << round(np.log2(_FRAME_SECONDS * mix.rate_hz))
        size = _FRAMES_PER_CHUNK * self._frame
        self._starts = np.linspace(0, length - size, min(_CHUNKS, length // size), dtype=int)
        self._edges = np.unique([self._frame >> down for down in range(2, _BANDS + 3)])
        self._weights = np.ones(1, np.float32)
        mixed = self.spectra(mix, 0)
        power = np.square(np.abs(mixed)).mean(axis=1, keepdims=True)
        shifts = range(-_NEIGHBOURS, _NEIGHBOURS + 1)
        power = np.mean([np.roll(power, shift, axis=-1) for shift in shifts], axis=0)
        self._weights = 1 / np.sqrt(power + _FAINT * power.mean() + _TINY)
        self._mix = mixed * self._weights

    def spectra(self, track: Track, delay: int) -> Complexes:
        """(chunks, frames, bins), with the mix's loud bins held down."""
        from scipy.fft import rfft

        size = _FRAMES_PER_CHUNK * self._frame
        sound = np.stack([read_mono(track, start, start + size) for start in self._starts - delay])
        frames = sound.reshape(len(sound), -1, self._frame) * np.hanning(self._frame).astype("f4")
        return np.asarray(rfft(frames)[..., : self._edges[-1]] * self._weights)

    def remainder_db(self, stems: Complexes) -> float:
        """What the stems' spectra leave of the mix: a mean over bands in dB, as bits are."""
        shares = []
        for low, high in pairwise(self._edges):
            band = np.concatenate([stems[..., low:high], self._mix[None, ..., low:high]])
            rows = band.reshape(len(band), -1).astype(complex).view(float)
            gram = rows @ rows.T
            among, with_mix = gram[:-1, :-1], gram[:-1, -1]
            gains = np.linalg.solve(among + np.diag(_RIDGE * among.diagonal() + _TINY), with_mix)
            shares.append(max(1 - gains @ with_mix / (gram[-1, -1] + _TINY), 0))
        levels_db = 10 * np.log10(np.array(shares) + _FLOOR)
        return float(np.average(levels_db, weights=np.diff(self._edges) ** _WIDTH_EXPONENT))
