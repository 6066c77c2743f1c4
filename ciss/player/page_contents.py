"""What the mixer page is made of and told, whether it is served or published."""

from collections.abc import Iterable
from importlib.resources import files
from typing import Any

import numpy as np

from ciss.mixing.parts import Parts
from ciss.player.downmix import listening_downmix

_WAVEFORM_POINTS = 4096  # at most, over the whole song
_PAGE_SUFFIXES = (".css", ".html", ".js", ".json", ".svg", ".ts", ".wasm")


def page_files(folder: str = "") -> dict[str, bytes]:
    """The files right inside one folder of the page, by their paths from the top of the page."""
    return {
        folder + file.name: file.read_bytes()
        for file in (files(__package__) / "static" / folder).iterdir()
        if file.name.endswith(_PAGE_SUFFIXES)
    }


def describe(parts: Parts, title: str, notices: Iterable[str]) -> dict[str, Any]:
    """The contents of song.json. Lengths count samples of the mix.

    `downmix` is a matrix, (loudspeakers, channels). `notices` are warnings for the listener.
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
        "downmix": listening_downmix(mix).tolist(),
        "notices": list(dict.fromkeys(notices)),
    }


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
