"""Reading and checking the sound that a separation needs. Arrays leave as (channels, samples)."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ciss.arrays import Floats
from ciss.audio.files.opening import Source, open_track
from ciss.audio.folders.sound_files import is_sound
from ciss.audio.names import printable
from ciss.audio.track import Track
from ciss.audio.views import resampled
from ciss.errors import CissError, CissWarning

MAX_CHANNELS = 8
# Of samples × channels × sources. Everything is held in memory, at up to 60 bytes for each.
MAX_SIZE = 64_000_000
_SAME_DIRECTION = 1e-7  # 70 dB


class Inputs:
    """The mix, and the recordings that are read to suit it."""

    def __init__(self, mix: Source, rate_hz: int | None) -> None:
        self.mix = open_track(mix, rate_hz=rate_hz, name="mix")
        self.paths = [self.mix.path]
        self._array_rate_hz = rate_hz or self.mix.rate_hz
        self._example_samples = 0
        if self.mix.channels > MAX_CHANNELS:
            raise CissError(
                f"{self.mix.label}: has {self.mix.channels} channels; the limit is {MAX_CHANNELS}"
            )

    def read_mix(self, sources: int, *, taps: int = 0) -> Floats:
        """The whole mix, unless the job is too large."""
        mix = self.mix
        longest = MAX_SIZE // (mix.channels * max(sources, mix.channels, 2)) - taps
        if mix.length > longest:
            raise CissError(
                f"{mix.label}: lasts {mix.length / mix.rate_hz:.0f} s; with {sources} sources in "
                f"{mix.channels} channels at {mix.rate_hz} Hz the limit is "
                f"{max(longest, 0) // mix.rate_hz} s. Separate an excerpt, or lower the rate"
            )
        return _whole(mix)

    def require_directions(self, mix: Floats, remedy: str) -> None:
        """Refuse a mix in which all sound comes from one direction."""
        strengths = np.linalg.eigvalsh(np.einsum("at,bt->ab", mix, mix, dtype=np.float64))
        if len(mix) == 1 or strengths[-2] < _SAME_DIRECTION * strengths[-1]:
            what = "is mono" if len(mix) == 1 else "has one and the same signal in its channels"
            raise CissError(
                f"{self.mix.label}: {what}, so sources cannot be told apart by direction; {remedy}"
            )

    def read_examples(self, source: Source, name: str) -> list[Floats]:
        """A recording, or those of a folder."""
        examples = []
        for each in _recordings(source):
            track = self._open(each, f"example of {name}")
            view = resampled(track, self.mix.rate_hz)
            self._example_samples += view.length * view.channels
            if self._example_samples > MAX_SIZE:
                raise CissError(
                    f"{track.label}: takes the examples past their limit, "
                    f"{MAX_SIZE // view.rate_hz} s in all, counting each channel"
                )
            examples.append(_audible(_whole(view), track))
        return examples

    def open_filters(self, sources: Sequence[Source]) -> list[Track]:
        """One impulse response per source, with a channel for each of the mix's."""
        tracks = [self._open(source, f"source{n}") for n, source in enumerate(sources, 1)]
        for track in tracks:
            if track.channels != self.mix.channels:
                raise CissError(
                    f"{track.label}: has {track.channels} channel(s) and the mix has "
                    f"{self.mix.channels}; a filter needs one channel for each of the mix's"
                )
            if track.rate_hz != self.mix.rate_hz:
                message = f"{track.label}: resampled from {track.rate_hz} Hz to the mix's rate"
                warnings.warn(message, CissWarning, stacklevel=2)
        return tracks

    def taps_of(self, filters: Sequence[Track]) -> int:
        """Taps beyond the mix's length reach none of its samples."""
        longest = max(resampled(track, self.mix.rate_hz).length for track in filters)
        return min(longest, self.mix.length)

    def read_filters(self, filters: Sequence[Track]) -> Floats:
        """(sources, channels, taps)."""
        rate_hz, taps = self.mix.rate_hz, self.taps_of(filters)
        # A filter's gain goes with its number of taps a second.
        return np.stack(
            [
                _audible(resampled(track, rate_hz).read(0, taps).T, track) * track.rate_hz / rate_hz
                for track in filters
            ]
        )

    def _open(self, source: Source, array_name: str) -> Track:
        name = None if isinstance(source, str | os.PathLike) else array_name
        track = open_track(source, rate_hz=self._array_rate_hz, name=name)
        self.paths.append(track.path)
        return track


def _recordings(source: Source) -> Sequence[Source]:
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):  # noqa: PTH112
        return [source]
    try:
        files = sorted(path for path in Path(source).iterdir() if path.is_file() and is_sound(path))
    except OSError as error:
        raise CissError(f"{printable(source)}: cannot be read: {error.strerror}") from error
    if not files:
        raise CissError(f"{printable(source)}: holds no sound files")
    return files


def _whole(track: Track) -> Floats:
    return np.ascontiguousarray(track.read(0, track.length).T)


def _audible(sound: Floats, track: Track) -> Floats:
    if not sound.any():
        raise CissError(f"{track.label}: is silent, and so says nothing about its source")
    return sound
