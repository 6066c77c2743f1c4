"""How well some tracks add up to another, judged on short windows spread over the song."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.audio.track import Track

# A whole number of samples at every usual rate, so that bins agree without resampling.
_WINDOW_SECONDS = 0.04
_WINDOWS = 96
# A seek in FLAC can cost as much as decoding a second, so windows come in runs, and are read so.
_RUN_WINDOWS = 3
_MAX_GAP_WINDOWS = 25
# In bins of 25 Hz, up to 16 kHz.
_BAND_EDGES = (1, 4, 6, 9, 13, 18, 25, 35, 50, 70, 100, 140, 200, 280, 400, 520, 640)
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_BAND_FLOOR = 1e-3  # of the mean band's energy
_MAX_BAND_GAIN = 2.0  # of a mastering equaliser
_RIDGE = 1e-7  # tracks may be copies of each other
_INDEPENDENT_SHARE = 0.85
_BEST_MATCH = 1e-6
MIN_SECONDS = 8 * _WINDOW_SECONDS  # less than this matches by chance


@dataclass(frozen=True)
class Fit:
    """A target as a sum of sources, with gains of one sign and then a gentle equaliser."""

    target: Track
    sources: tuple[Track, ...]
    gains: tuple[Floats, ...]  # for each source, (its channels, the target's)
    shares: Floats  # of the target's energy that each source gives
    energies: Floats  # of each source at a gain of one, likewise
    plain_db: float  # the target over what the sum leaves of it
    match_db: float  # the same, or less if it is less with all bands weighted alike

    @property
    def levels(self) -> Floats:
        """Each source's gain, all channels together."""
        return np.sqrt(self.shares / self.energies)


class BandProducts:
    """The products of all pairs of channels, summed over each band, from `start` to `stop` s."""

    def __init__(
        self, tracks: Sequence[Track], start: float, stop: float, windows: int = _WINDOWS
    ) -> None:
        places = _window_places(start, stop, windows)
        spectra = np.concatenate([_spectra(track, places) for track in tracks])
        ends = accumulate(track.channels for track in tracks)
        self._rows = {
            t: np.arange(end - t.channels, end) for t, end in zip(tracks, ends, strict=True)
        }
        bands = (
            spectra[:, low:high].reshape(len(spectra), -1) for low, high in pairwise(_BAND_EDGES)
        )
        exact = (band.astype(np.complex128) for band in bands)
        self._products: Complexes = np.stack([band @ band.conj().T for band in exact])

    def energies(self, track: Track) -> Floats:
        """The energy in each band, as a mean over the channels."""
        rows = self._rows[track]
        return np.asarray(self._products[:, rows, rows].real.mean(axis=1))

    def dependent_tracks(self) -> set[Track]:
        """Those that the others might explain, with any gains. One inversion spares most fits."""
        gram = self._products.real.sum(axis=0)
        scale = np.sqrt(gram.diagonal()) + np.finfo(np.float32).tiny
        gram = gram / np.outer(scale, scale) + _RIDGE * np.eye(len(gram))
        inverse = np.linalg.inv(gram)
        return {
            track
            for track, rows in self._rows.items()
            if np.linalg.inv(inverse[rows[:, None], rows]).trace()
            < _INDEPENDENT_SHARE * gram[rows, rows].sum()
        }

    def fit(self, target: Track, sources: Sequence[Track], *, inverted: bool = False) -> Fit:
        """The target and every source must have energy."""
        own, rows = self._rows[target], np.concatenate([self._rows[each] for each in sources])
        among = self._products[:, rows[:, None], rows]
        across = self._products[:, rows[:, None], own] * (-1 if inverted else 1)
        energies = self._products[:, own, own].real
        total = energies.sum(axis=1)
        # All bands count alike, but for those that a codec or a resampler has emptied.
        weights = total / (total + _BAND_FLOOR * total.mean()) ** 2
        gram, wanted = (np.tensordot(weights, part.real, 1) for part in (among, across))
        gains = np.stack([_nonnegative_solution(gram, column) for column in wanted.T], axis=1)

        # What is left in each band and channel, after the best complex gain within reach.
        cross = np.abs((across * gains).sum(axis=1))
        power = ((among.real @ gains) * gains).sum(axis=1)
        gain = np.minimum(cross / np.maximum(power, np.finfo(float).tiny), _MAX_BAND_GAIN)
        left = (energies - 2 * gain * cross + gain**2 * power).sum(axis=1)
        plain, weighted = left.sum() / total.sum(), (weights @ left) / (weights @ total)

        edges = [0, *accumulate(each.channels for each in sources)]
        spans = [slice(*span) for span in pairwise(edges)]
        parts = np.array([np.sum(gains[s] * (gram[s, s] @ gains[s])) for s in spans])
        alone = np.array([gram[s, s].diagonal().mean() for s in spans]) * target.channels
        return Fit(
            target=target,
            sources=tuple(sources),
            gains=tuple(gains[span] * (-1 if inverted else 1) for span in spans),
            shares=np.maximum(parts, 0) / (weights @ total),
            energies=alone / (weights @ total),
            plain_db=_decibels_below(plain),
            match_db=_decibels_below(max(plain, weighted)),
        )


def _window_places(start: float, stop: float, windows: int) -> list[int]:
    """Counted in windows, and irregular, so as not to fall in step with the beat."""
    first, last = int(np.ceil(start / _WINDOW_SECONDS)), int(stop / _WINDOW_SECONDS)
    if last - first <= windows:
        return list(range(first, max(last, first + 1)))
    runs = np.arange(windows // _RUN_WINDOWS)
    starts = first + (runs + runs * _GOLDEN_RATIO % 1) * (last - first - _RUN_WINDOWS) / len(runs)
    return sorted({int(start) + step for start in starts for step in range(_RUN_WINDOWS)})


def _spectra(track: Track, places: Sequence[int]) -> Complexes:
    """(channels, bins, windows), with zeros above the track's Nyquist frequency."""
    size = round(_WINDOW_SECONDS * track.rate_hz)
    windows = np.stack(list(_read_windows(track, places, size)))
    taper = (np.hanning(size + 1)[:-1, None] / size).astype(np.float32)
    bins = np.fft.rfft(windows * taper, axis=1)[:, : _BAND_EDGES[-1]]
    spectra = np.zeros((track.channels, _BAND_EDGES[-1], len(places)), np.complex64)
    spectra[:, : bins.shape[1]] = bins.T
    return spectra


def _read_windows(track: Track, places: Sequence[int], size: int) -> Iterator[Floats]:
    for near in np.split(np.array(places), np.flatnonzero(np.diff(places) > _MAX_GAP_WINDOWS) + 1):
        starts = np.rint(near * _WINDOW_SECONDS * track.rate_hz).astype(int)
        samples = track.read(starts[0], starts[-1] + size)
        yield from (samples[start : start + size] for start in starts - starts[0])


def _nonnegative_solution(gram: Floats, wanted: Floats) -> Floats:
    """Least squares without whatever comes out negative: a stem is the mix less the others too.

    scipy's exact solver takes longer to import than all of this takes to run.
    """
    gram = gram + np.diag(_RIDGE * gram.diagonal())
    solution, kept = np.zeros(len(wanted)), np.flatnonzero(gram.diagonal() > 0)
    while len(kept):
        gains = np.linalg.solve(gram[kept[:, None], kept], wanted[kept])
        sizes = gains * np.sqrt(gram.diagonal()[kept])
        if sizes.min() >= 0:
            solution[kept] = gains
            break
        kept = kept[sizes > sizes.min() / 2]  # the worst first, as they may push others under
    return solution


def _decibels_below(ratio: float) -> float:
    return float(-10 * np.log10(max(ratio, _BEST_MATCH)))
