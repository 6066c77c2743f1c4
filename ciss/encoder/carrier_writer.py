"""Writing a carrier: a sound file that plays the mix, with the side data inside."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ciss.audio.arranging import renamed
from ciss.audio.files.opening import open_track
from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.audio.files.track_writing import blocks_of
from ciss.audio.names import printable
from ciss.audio.track import Track
from ciss.encoder.carrier_mix import CarrierMix, MixOrder, make_carrier_mix
from ciss.encoder.report import CarrierReport
from ciss.errors import CissError
from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.carriage.carriers import CARRIAGES, Carriage
from ciss_bitstream.errors import FormatError

CARRIER_SUFFIXES = tuple(f".{name}" for name in CARRIAGES)

# Bare side data under one of these names would pass for a song, and play nowhere.
_OTHER_SOUND_SUFFIXES = (".ogg", ".oga", ".mp4", ".aac", ".aif", ".aiff", ".caf", ".wv", ".webm")
_LOSSY_SUFFIXES = (".opus", ".mp3", ".m4a")


def names_carrier(path: Path | None, mix_bitrate: float | None = None) -> bool:
    """Whether an output's name asks for a carrier. Refuses what cannot be meant."""
    name, suffix = ("", "") if path is None else (path.name.lower(), path.suffix.lower())
    if name.endswith((".stem.mp4", ".stem.m4a")):
        raise CissError(f"{printable(path)}: encode to another name, then use ciss export")
    if suffix in _OTHER_SOUND_SUFFIXES:
        raise CissError(
            f"{printable(path)}: {suffix} cannot carry stems; "
            f"the name must end in .ciss or {', '.join(CARRIER_SUFFIXES)}"
        )
    if mix_bitrate is not None and suffix not in _LOSSY_SUFFIXES:
        raise CissError(f"mix_bitrate is for an output that ends in {', '.join(_LOSSY_SUFFIXES)}")
    return suffix in CARRIER_SUFFIXES


@dataclass(frozen=True)
class CarrierWriter:
    """Code the stems against `mix` into `side_data`, then `finish`."""

    mix: Track  # as decoded from the carrier, and with its path
    side_data: BinaryIO
    _made: CarrierMix
    _path: Path
    _outputs: StagedOutputs

    @property
    def notes(self) -> tuple[str, ...]:
        return self._made.notes

    def finish(self) -> CarrierReport:
        """Write the file, and read it back before it gets its name."""
        carriage = CARRIAGES[self._path.suffix.lower()[1:]]
        side_data, output = Bytes.in_stream(self.side_data), self._outputs.open(self._path)
        try:
            with self._made.file.open("rb") as stream:
                output.writelines(carriage.embed(Bytes.in_stream(stream), side_data))
            output.flush()
            written = Bytes.in_stream(output)
            self._prove(carriage, written, side_data)
        except FormatError as error:
            raise CissError(printable(f"{self._path}: cannot be written: {error}")) from error
        mix_bits = 8 * (written.size_bytes - side_data.size_bytes)
        return CarrierReport(
            format=carriage.name,
            size_bytes=written.size_bytes,
            mix_bitrate_kbps=mix_bits / 1000 * self.mix.rate_hz / self.mix.length,
            mix_copied=self._made.copied,
            mix_gain_db=20 * math.log10(self._made.gain),
        )

    def _prove(self, carriage: Carriage, written: Bytes, side_data: Bytes) -> None:
        found = written.joined(carriage.side_data(written))
        if found.size_bytes != side_data.size_bytes or any(
            ours != theirs for ours, theirs in zip(side_data.blocks(), found.blocks(), strict=True)
        ):
            raise FormatError("its side data does not read back as it was written")
        try:
            is_same = _same_samples(self.mix, open_track(self._outputs.reserve(self._path)))
        except CissError as error:
            raise FormatError(f"its mix cannot be read back: {error}") from error
        if not is_same:
            raise FormatError("its mix does not read back as it was coded against")


@contextmanager
def open_carrier(order: MixOrder, outputs: StagedOutputs) -> Iterator[CarrierWriter]:
    """Make the mix's file. It and the side data wait beside the output, on the same disk."""
    path = order.output
    outputs.reserve(path)
    try:
        with (
            tempfile.TemporaryDirectory(".part", ".ciss-", path.parent) as folder,
            tempfile.TemporaryFile(dir=folder) as side_data,
        ):
            made = make_carrier_mix(order, Path(folder))
            mix = renamed(made.decoded, order.mix.name)
            mix.path = path
            yield CarrierWriter(mix, side_data, made, path, outputs)
    except FormatError as error:
        raise CissError(f"{order.mix.label}: cannot carry stems: {printable(error)}") from error
    except OSError as error:
        raise CissError(f"{printable(path)}: cannot be written: {error.strerror}") from error


def _same_samples(first: Track, second: Track) -> bool:
    is_alike = (first.rate_hz, first.length) == (second.rate_hz, second.length)
    return is_alike and all(map(np.array_equal, blocks_of(first), blocks_of(second)))
