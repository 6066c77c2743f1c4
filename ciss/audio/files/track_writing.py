"""Writing a whole track as WAV or FLAC, into a file that is complete when the call returns."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from ciss.arrays import Floats
from ciss.audio.files.sample_writers import AudioFormat, AudioWriter, FlacWriter, WavWriter
from ciss.audio.names import printable
from ciss.audio.track import Subtype, Track
from ciss.errors import CissError

_BLOCK_SAMPLES = 1 << 17


def write_lossless(track: Track, file: Path, subtype: Subtype, label: Path) -> None:
    """The suffix of `label` names the format, and messages name `label`."""
    form = AudioFormat(
        rate_hz=track.rate_hz,
        channels=track.channels,
        length=track.length,
        subtype=subtype,
        speaker_mask=track.speaker_mask,
    )
    try:
        with file.open("wb") as stream, ExitStack() as stack:
            writer: AudioWriter
            if label.suffix.lower() == ".wav":
                writer = WavWriter(stream, form, str(label))
            else:
                writer = stack.enter_context(closing(FlacWriter(file, form, str(label))))
            for block in blocks_of(track):
                writer.write(block)
            writer.finish()
    except OSError as error:
        raise CissError(f"{printable(label)}: cannot be written: {error.strerror}") from error


def blocks_of(track: Track) -> Iterator[Floats]:
    """The whole track, as consecutive (samples, channels)."""
    for start in range(0, track.length, _BLOCK_SAMPLES):
        yield track.read(start, min(start + _BLOCK_SAMPLES, track.length))


def peak_of(track: Track) -> float:
    return max(float(np.abs(block).max()) for block in blocks_of(track))


def decibels_over(peak: float) -> float:
    """How far a peak is above full scale, rounded up to a tenth."""
    return math.ceil(200 * math.log10(peak)) / 10
