"""A track: sound that can be read at any place, wherever it is kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ciss.arrays import Floats
from ciss.audio.names import printable
from ciss.errors import CissError

Subtype = Literal["PCM_16", "PCM_24", "FLOAT"]
# How the source holds its samples.
StoredAs = Literal["PCM_8", "PCM_16", "PCM_24", "FLOAT", "PCM_32", "DOUBLE", "LOSSY"]

BEYOND_FLOAT32: tuple[StoredAs, ...] = ("PCM_32", "DOUBLE")

_ARRAY_STORAGE: dict[str, StoredAs] = {
    "i2": "PCM_16",
    "i4": "PCM_32",
    "f2": "FLOAT",
    "f4": "FLOAT",
}
# Floats scaled like 32-bit integers pass. Far above them, powers would overflow float32.
_MAX_AMPLITUDE = 2.0**32
_MAX_ARRAY_CHANNELS = 64


@dataclass(eq=False, kw_only=True)
class Track(ABC):
    """Full scale is ±1. Reads are repeatable, and safe from threads and after a fork."""

    name: str
    path: Path | None
    rate_hz: int
    channels: int
    length: int  # samples
    subtype: Subtype  # the smallest that holds the original; FLOAT for lossy files and arrays
    stored_as: StoredAs = "FLOAT"
    speaker_mask: int | None = None  # as in WAV; None for the usual speakers, 0 for none
    time_stamp: int | None = None  # Broadcast WAV: samples from midnight to the first one
    channel_names: tuple[str, ...] = ()  # as a recorder wrote them, if it did

    @property
    def label(self) -> str:
        """What a message calls this track."""
        return printable(self.path or self.name)

    def read(self, start: int, stop: int) -> Floats:
        """A new float32 array, (samples, channels), with zeros outside the track."""
        return self._padded(start, stop, np.float32, self._fill)

    def read_exact(self, start: int, stop: int) -> Floats:
        """As `read`, but in float64, which also holds 32-bit integers and doubles exactly."""
        return self._padded(start, stop, np.float64, self._fill_exact)

    def _padded(
        self, start: int, stop: int, dtype: DTypeLike, fill: Callable[[Floats, int], None]
    ) -> Floats:
        start, stop = int(start), int(stop)
        out: Floats = np.zeros((max(stop - start, 0), self.channels), dtype)
        first, last = max(start, 0), min(stop, self.length)
        if first < last:
            fill(out[first - start : last - start], first)
        return out

    def _fill_exact(self, out: Floats, start: int) -> None:
        """As `_fill`. Only a track that holds more than float32 does needs one of its own."""
        out[:] = self.read(start, start + len(out))

    @abstractmethod
    def _fill(self, out: Floats, start: int) -> None:
        """Write the samples from `start` on over the zeros in `out`. All lie inside the track."""


class ArrayTrack(Track):
    """An array, (samples, channels) or (samples,), not copied. int16 and int32 are scaled to ±1."""

    def __init__(self, samples: ArrayLike, rate_hz: int, name: str = "audio") -> None:
        label = printable(name)
        try:
            array = np.asarray(samples)
        except (TypeError, ValueError) as error:
            raise CissError(f"{label}: not an array of samples") from error
        if array.dtype.kind != "f" and array.dtype.str[1:] not in ("i2", "i4"):
            raise CissError(f"{label}: samples must be floats, int16 or int32, not {array.dtype}")
        if array.ndim == 1:
            array = array[:, None]
        if array.ndim != 2 or not 1 <= array.shape[1] <= _MAX_ARRAY_CHANNELS:
            raise CissError(f"{label}: the shape must be (samples, channels), not {array.shape}")
        if not (rate_hz >= 1 and float(rate_hz).is_integer()):
            raise CissError(f"{label}: rate_hz must be a positive whole number, not {rate_hz}")
        super().__init__(
            name=name,
            path=None,
            rate_hz=int(rate_hz),
            channels=array.shape[1],
            length=len(array),
            subtype="FLOAT",
            stored_as=_ARRAY_STORAGE.get(array.dtype.str[1:], "DOUBLE"),
        )
        self._samples = array

    def _fill(self, out: Floats, start: int) -> None:
        samples = self._samples[start : start + len(out)]
        with np.errstate(over="ignore"):
            out[:] = samples
        if samples.dtype.kind == "i":
            out *= 2.0 ** (1 - 8 * samples.itemsize)
        check_samples(out, start, self.rate_hz, self.label)

    _fill_exact = _fill


def subtype_for(stored_as: StoredAs) -> Subtype:
    """The smallest of our output formats that holds such samples, or comes closest."""
    if stored_as in ("PCM_8", "PCM_16"):
        return "PCM_16"
    return "PCM_24" if stored_as == "PCM_24" else "FLOAT"


def channel_map(source_channels: int, target_channels: int) -> Floats:
    """The matrix, (target, source), by which a stem enters a sum of another width.

    Mono goes to every channel. Otherwise channel i goes to channel i, where both exist.
    """
    if source_channels == 1:
        return np.ones((target_channels, 1), np.float32)
    return np.eye(target_channels, source_channels, dtype=np.float32)


def check_samples(samples: Floats, start: int, rate_hz: int, label: str) -> None:
    """Refuse NaN, infinity and absurd values in (samples, channels) that begin at `start`."""
    if not samples.size or (samples.min() >= -_MAX_AMPLITUDE and samples.max() <= _MAX_AMPLITUDE):
        return
    index, channel = np.argwhere(~(np.abs(samples) <= _MAX_AMPLITUDE))[0]
    value = samples[index, channel]
    what = "NaN" if np.isnan(value) else "infinity" if np.isinf(value) else f"the value {value:.3g}"
    raise CissError(
        f"{label}: holds {what} at {(start + index) / rate_hz:.3f} s "
        f"(sample {start + index}, channel {channel + 1})"
    )
