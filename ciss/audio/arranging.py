"""Tracks put together from the channels of others, with every sample left as it is."""

from collections.abc import Sequence
from itertools import groupby
from typing import get_args

from ciss.arrays import Floats
from ciss.audio.track import StoredAs, Subtype, Track

Channel = tuple[Track, int]


def channels_of(track: Track, indices: Sequence[int] | None = None) -> list[Channel]:
    return [(track, index) for index in (range(track.channels) if indices is None else indices)]


def arranged(channels: Sequence[Channel], name: str, speaker_mask: int | None = None) -> Track:
    """These channels, of tracks of one rate, side by side. It is as long as the longest."""
    return _Arranged(channels, name, speaker_mask, 0)


def renamed(track: Track, name: str) -> Track:
    view = _Arranged(channels_of(track), name, track.speaker_mask, 0)
    view.channel_names = track.channel_names
    return view


def after_silence(track: Track, silence_samples: int) -> Track:
    return _Arranged(channels_of(track), track.name, track.speaker_mask, silence_samples)


class _Arranged(Track):
    def __init__(
        self, channels: Sequence[Channel], name: str, speaker_mask: int | None, lead_samples: int
    ) -> None:
        first = channels[0][0]
        super().__init__(
            name=name,
            path=first.path,
            rate_hz=first.rate_hz,
            channels=len(channels),
            length=lead_samples + max(track.length for track, _ in channels),
            subtype=max((track.subtype for track, _ in channels), key=get_args(Subtype).index),
            stored_as=_common_storage({track.stored_as for track, _ in channels}),
            speaker_mask=speaker_mask,
            time_stamp=None if lead_samples else first.time_stamp,
        )
        self._lead = lead_samples
        # Neighbours from one track are read together.
        self._runs = [
            (track, [index for _, index in run])
            for track, run in groupby(channels, key=lambda channel: channel[0])
        ]

    def _fill(self, out: Floats, start: int) -> None:
        first, column = start - self._lead, 0
        for track, indices in self._runs:
            read = track.read if out.itemsize == 4 else track.read_exact
            samples = read(first, first + len(out))
            is_whole = indices == list(range(track.channels))
            out[:, column : column + len(indices)] = samples if is_whole else samples[:, indices]
            column += len(indices)

    _fill_exact = _fill


def _common_storage(kinds: set[StoredAs]) -> StoredAs:
    """The smallest kind that holds the samples of all."""
    if {"FLOAT", "PCM_32"} <= kinds:
        kinds = kinds | {"DOUBLE"}
    return max(kinds, key=get_args(StoredAs).index)
