"""The benchmarks' inputs: 16-bit WAV stems, summed from the 26 of "Francium" in the corpus."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from ciss.audio.folders.gathering import gather_song
from ciss.audio.track import Track
from ciss.audio.views import summed

SOURCE = Path("long", "eif_francium")

_GROUP_WORDS = {
    "vocals": ("VOX",),
    "synth": ("SYNTH",),
    "other": ("MELODY", "MICROCOSM", "SINE", "TEXTURE"),
    "drums": ("",),  # the rest
}
_BLOCK = 1 << 20
_FULL_SCALE = 2**15


def four_stems(corpus: Path, folder: Path) -> Path:
    """The long song. Each of these functions makes its folder only if it is not there."""
    if not folder.exists():
        groups: dict[str, list[Track]] = {}
        for track in _source_stems(corpus):
            groups.setdefault(group_of(track.name), []).append(track)
        _write({name: summed(tracks) for name, tracks in groups.items()}, folder)
    return folder


def repeated(song: Path, folder: Path, times: int) -> Path:
    if not folder.exists():
        _write({track.name: track for track in gather_song(song).stems}, folder, times=times)
    return folder


def excerpt(song: Path, folder: Path, seconds: float) -> Path:
    if not folder.exists():
        _write({track.name: track for track in gather_song(song).stems}, folder, seconds=seconds)
    return folder


def regrouped(corpus: Path, folder: Path, count: int, seconds: float) -> Path:
    """The middle of the song, with its stems dealt out in turn to `count` sums."""
    if not folder.exists():
        tracks = _source_stems(corpus)
        sums = {f"{index:02}": summed(tracks[index::count]) for index in range(count)}
        _write(sums, folder, seconds=seconds)
    return folder


def group_of(stem_name: str) -> str:
    return next(
        group for group, words in _GROUP_WORDS.items() if any(word in stem_name for word in words)
    )


@cache
def _source_stems(corpus: Path) -> Sequence[Track]:
    return gather_song(corpus / SOURCE).stems


def _write(
    stems: Mapping[str, Track], folder: Path, *, times: int = 1, seconds: float | None = None
) -> None:
    unfinished = folder.with_name(f"{folder.name}.part")
    unfinished.mkdir(parents=True, exist_ok=True)
    whole = max(track.length for track in stems.values())
    for name, track in stems.items():
        length = whole if seconds is None else min(whole, round(seconds * track.rate_hz))
        first = (whole - length) // 2
        path = unfinished / f"{name}.wav"
        with soundfile.SoundFile(path, "w", track.rate_hz, track.channels, "PCM_16") as file:
            for start in [*range(first, first + length, _BLOCK)] * times:
                block = track.read(start, min(start + _BLOCK, first + length)) * _FULL_SCALE
                file.write(np.clip(block.round(), -_FULL_SCALE, _FULL_SCALE - 1).astype(np.int16))
    unfinished.rename(folder)
