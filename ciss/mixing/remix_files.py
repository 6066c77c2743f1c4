"""Writing a remix to a file: in the format that its name asks for, with the song's tags."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from ciss.arrays import Floats
from ciss.audio.files.sample_writers import AudioFormat
from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.audio.files.track_writing import decibels_over, write_lossless
from ciss.audio.lossy.lossy_formats import LOSSY_FORMATS
from ciss.audio.lossy.lossy_writing import write_lossy
from ciss.audio.names import printable
from ciss.audio.spool import SpooledTrack
from ciss.audio.tags.tag_files import read_tags, write_tags
from ciss.audio.track import Subtype, Track
from ciss.errors import CissError

_LOSSLESS_SUFFIXES = (".wav", ".flac")


def check_output(path: Path | None, subtype: Subtype | None, bitrate: float | None) -> None:
    """`path` is None for a stream or an array."""
    suffix = ".wav" if path is None else path.suffix.lower()
    if suffix not in (*_LOSSLESS_SUFFIXES, *LOSSY_FORMATS):
        *others, last = *_LOSSLESS_SUFFIXES, *LOSSY_FORMATS
        raise CissError(f"{printable(path)}: the name must end in {', '.join(others)} or {last}")
    if subtype is not None and suffix in LOSSY_FORMATS:
        raise CissError(f"subtype is for an output that ends in {' or '.join(_LOSSLESS_SUFFIXES)}")
    if bitrate is not None and suffix not in LOSSY_FORMATS:
        raise CissError(f"bitrate is for an output that ends in {', '.join(LOSSY_FORMATS)}")


def write_remix(
    outputs: StagedOutputs,
    path: Path,
    blocks: Iterable[Floats],
    form: AudioFormat,
    mix: Track,
    subtype: Subtype | None,
    bitrate: float | None,
) -> float:
    """Return the peak. It decides the subtype, so the remix first goes to a temporary file."""
    lossy = LOSSY_FORMATS.get(path.suffix.lower())
    kbps = lossy.checked_kbps(bitrate, form.channels, path) if lossy else 0
    file = outputs.reserve(path)
    tags = read_tags(mix.path).without_replay_gain()
    spool = SpooledTrack("remix", path, form.rate_hz, form.channels, "FLOAT")
    spool.speaker_mask = form.speaker_mask
    peak = pour(blocks, spool.append)
    if lossy:
        write_lossy(spool, file, lossy, kbps, path)
    else:
        write_lossless(spool, file, _subtype_for(path, subtype, mix.subtype, peak), path)
    write_tags(tags, file, path)
    return peak


def pour(blocks: Iterable[Floats], write: Callable[[Floats], None]) -> float:
    """Write every block, and return the highest peak."""
    peak = 0.0
    for block in blocks:
        write(block)
        peak = max(peak, block_peak(block))
    return peak


def block_peak(samples: Floats) -> float:
    return float(np.abs(samples).max())


def excess(peak: float) -> str:
    return f"the remix peaks {decibels_over(peak)} dB above full scale; lower --volume by that much"


def _subtype_for(path: Path, asked: Subtype | None, mix_subtype: Subtype, peak: float) -> Subtype:
    if asked is None and path.suffix.lower() == ".flac":
        asked = "PCM_16" if mix_subtype == "PCM_16" else "PCM_24"
    subtype = asked or ("FLOAT" if peak > 1 else mix_subtype)
    if peak > 1 and subtype != "FLOAT":
        raise CissError(f"{printable(path)}: {excess(peak)}, or write float WAV")
    return subtype
