"""What the mixer page is made of and told, whether it is served or published."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ciss.audio.files.opening import name_of
from ciss.audio.files.wav import wav_header
from ciss.audio.speakers import speakers_in, stereo_fold
from ciss.audio.tags.tag_files import read_tags
from ciss.audio.track import Track
from ciss.errors import CissWarning
from ciss.mixing.parts import Parts

_WAVEFORM_POINTS = 4096  # at most, over the whole song
_PAGE_SUFFIXES = (".css", ".html", ".js", ".json", ".svg", ".ts", ".wasm")


def page_files(folder: str = "") -> dict[str, bytes]:
    """The files right inside one folder of the page, by their paths from the top of the page."""
    return {
        folder + file.name: file.read_bytes()
        for file in (files(__package__) / "static" / folder).iterdir()
        if file.name.endswith(_PAGE_SUFFIXES)
    }


def song_title(source: Path, mix: Track) -> str:
    """The artist and title in the mix's tags, or else the name of the file that was opened."""
    tags = read_tags(mix.path)
    if title := tags.first("title"):
        return " – ".join(filter(None, (tags.first("artist"), title)))
    return name_of(source)


@contextmanager
def noting_warnings(notices: list[str]) -> Iterator[None]:
    """Add each `CissWarning` to `notices`, whatever the filters say, and then give it as usual."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    finally:
        for warning in caught:
            if issubclass(warning.category, CissWarning):
                notices.append(str(warning.message))
            warnings.warn(warning.message, stacklevel=4)


def warn_of_unmutable_stems(parts: Parts) -> None:
    if caveat := parts.mute_caveat(parts.names):
        warnings.warn(caveat, CissWarning, stacklevel=3)


def describe(parts: Parts, title: str, notices: Iterable[str]) -> dict[str, Any]:
    """The contents of song.json. Lengths count samples of the mix.

    `downmix` is the matrix, (2, channels), by which the mix is heard: browsers fold only 4 and 6
    channels themselves, and drop the centre of others. `notices` are warnings for the listener.
    """
    mix = parts.mix
    return {
        "title": title,
        "names": parts.names,
        "rate_hz": mix.rate_hz,
        "channels": mix.channels,
        "length": mix.length,
        "block_length": parts.block_length,
        "peak_length": peak_length(parts),
        "channel_maps": [matrix.tolist() for matrix in parts.channel_maps],
        "downmix": stereo_fold(speakers_in(mix.channels, mix.speaker_mask)).tolist(),
        "notices": list(dict.fromkeys(notices)),
    }


def remix_header(mix: Track) -> bytes:
    """All that comes before the samples in the WAV file that the page saves."""
    return wav_header(mix.rate_hz, mix.channels, mix.length, "FLOAT", mix.speaker_mask)


def peak_length(parts: Parts) -> int:
    """The samples behind one point of a waveform: a power of two, so that it divides a block."""
    return min(1 << (parts.mix.length // _WAVEFORM_POINTS).bit_length(), parts.block_length)


def waveforms(parts: Parts, index: int) -> dict[str, list[list[float]]]:
    """The "peaks" and "rms" of each stem in block `index`, both (stems, points)."""
    power, step = np.square(parts.block(index)[:-1]), peak_length(parts)
    starts = np.arange(0, power.shape[-1], step)
    peaks = np.maximum.reduceat(power, starts, axis=-1).max(axis=1)
    means = np.add.reduceat(power, starts, axis=-1).mean(axis=1) / step
    return {"peaks": np.sqrt(peaks).tolist(), "rms": np.sqrt(means).tolist()}
