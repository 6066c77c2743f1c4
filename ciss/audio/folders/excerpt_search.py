"""Finding where in a song a preview was cut, or how late a bounce starts."""

from collections.abc import Iterator, Sequence

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.audio.views import resampled, shifted, summed

MAX_SEARCH_SECONDS = 1200

_OUTLINE_RATE_HZ = 3000
_BLOCK_POINTS = 1 << 14
_MIN_PROMINENCE = 8.0  # of a peak over the root mean square; chance gives about 5
_MAX_PLACES = 3  # music made of loops fits in several
_REFINING_POINTS = 2048
_WHITENING = 0.8  # all the way would give the empty bands' noise a full vote


class ExcerptSearch:
    """Looks for tracks in the sum of `stems`, which is read once, at a low rate.

    Only the time from `start` to `stop` s counts, of the stems and of the tracks.
    """

    def __init__(
        self, stems: Sequence[Track], start: float = 0, stop: float = MAX_SEARCH_SECONDS
    ) -> None:
        rates = [stem.rate_hz for stem in stems]
        self._rate_hz = max(rates, key=rates.count)
        self._skipped = round(start * self._rate_hz)
        self._most_samples = round(min(stop - start, MAX_SEARCH_SECONDS) * self._rate_hz)
        self._stems = {stem: self._view_of(stem) for stem in stems}
        self._step = max(self._rate_hz // _OUTLINE_RATE_HZ, 1)
        self._outline = self._outline_of(summed(list(self._stems.values())))

    def placings(self, track: Track) -> Iterator[tuple[Track, float]]:
        """The track moved to each likely place, best first, and its start there in seconds.

        If it is one of the stems, it is looked for in the others.
        """
        own = self._stems.get(track) or self._view_of(track)
        others = summed([view for stem, view in self._stems.items() if stem is not track])
        outline, song = self._outline_of(own), self._outline.copy()
        if track in self._stems:
            song[: len(outline)] -= outline
        scores = _correlation(song, outline)
        least = _MIN_PROMINENCE * np.sqrt(np.mean(scores**2))
        for _ in range(_MAX_PLACES):
            peak = int(scores.argmax())
            if scores[peak] <= least:
                return
            scores[max(peak - _OUTLINE_RATE_HZ // 50, 0) : peak + _OUTLINE_RATE_HZ // 50] = 0
            start = self._refined(own, outline, others, peak - len(outline), len(song))
            yield shifted(resampled(track, self._rate_hz), start), start / self._rate_hz

    def _view_of(self, track: Track) -> Track:
        return shifted(resampled(track, self._rate_hz), -self._skipped)

    def _outline_of(self, track: Track) -> Floats:
        """Mono, as the mean of each `_step` samples."""
        points = -(-min(max(track.length, 1), self._most_samples) // self._step)
        weights = np.full(self._step * track.channels, 1 / track.channels, np.float32)
        blocks = (
            track.read(start * self._step, min(start + _BLOCK_POINTS, points) * self._step)
            for start in range(0, points, _BLOCK_POINTS)
        )
        return np.concatenate([block.reshape(-1, len(weights)) @ weights for block in blocks])

    def _refined(self, own: Track, outline: Floats, song: Track, lag: int, song_points: int) -> int:
        """The lag to the sample, from the loudest stretch that lies within the song."""
        starts = range(max(-lag, 0), min(len(outline), song_points - lag), _REFINING_POINTS)
        loudest = max(starts, key=lambda at: outline[at : at + _REFINING_POINTS].var(), default=0)
        start, size, reach = loudest * self._step, _REFINING_POINTS * self._step, 2 * self._step
        ours = own.read(start, start + size).mean(axis=1)
        theirs = song.read(start + lag * self._step, start + lag * self._step + size).mean(axis=1)
        scores = _correlation(theirs, ours * np.hanning(size))[size - reach : size + reach + 1]
        return lag * self._step + int(scores.argmax()) - reach


def _correlation(song: Floats, excerpt: Floats) -> Floats:
    """Whitened, and without its sign. Item n is for the excerpt starting at n - len(excerpt)."""
    count = len(song) + len(excerpt)
    unit = 1 << max(count.bit_length() - 3, 0)
    size = -(-count // unit) * unit  # quick to transform
    product = np.fft.rfft(song, size) * np.fft.rfft(excerpt, size).conj()
    magnitudes = np.abs(product)
    product /= (magnitudes + 1e-6 * magnitudes.mean() + 1e-30) ** _WHITENING
    scores: Floats = np.roll(np.abs(np.fft.irfft(product, size)), len(excerpt))[:count]
    return scores
