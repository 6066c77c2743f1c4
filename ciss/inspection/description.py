"""What a .ciss file says of itself. Needs neither the mix nor numpy."""

from dataclasses import dataclass, replace
from pathlib import Path

from ciss.decoder.ciss_file import CissFile, FileSource
from ciss_bitstream.container import VERSION
from ciss_bitstream.header import TrackRecord


@dataclass(frozen=True)
class StoredMix:
    name: str
    rate_hz: int
    length: int
    channels: int
    subtype: str
    delay_seconds: float


@dataclass(frozen=True)
class CarrierInfo:
    """The sound file that holds the side data."""

    format: str  # its usual suffix: "opus"
    size_bytes: int


@dataclass(frozen=True)
class FileInfo:
    """The fields are the keys of `ciss info --json`."""

    path: Path | None
    format_version: int
    mode: str
    tune: str | None
    effort: int | None
    seconds: float
    size_bytes: int
    bitrate_kbps: float
    rate_hz: int
    length: int
    segment_length: int
    segment_count: int
    stems: tuple[TrackRecord, ...]
    mix: StoredMix
    carrier: CarrierInfo | None  # if there is one, the sizes above are the side data's
    repeats: int  # the most other segments that any needs
    predicted_percents: tuple[int, ...]  # of each stem's energy; empty with no repeats


def describe(source: FileSource) -> FileInfo:
    """Refuses a damaged file: checksums cost far less than starting Python."""
    file = CissFile(source)
    file.check_size()
    header, mix = file.header, file.header.mix
    file.check_segments(range(header.segment_count))
    delay_seconds = header.mix_delay / header.rate_hz
    exact_formats = zip(file.stems, file.head.sample_formats, strict=False)
    return FileInfo(
        path=file.path,
        format_version=VERSION,
        mode=header.mode,
        tune=file.head.tune,
        effort=file.head.effort,
        seconds=header.seconds,
        size_bytes=file.container.size_bytes,
        bitrate_kbps=header.bitrate_kbps(file.container.size_bytes),
        rate_hz=header.rate_hz,
        length=header.song_length,
        segment_length=header.segment_length,
        segment_count=header.segment_count,
        stems=tuple(replace(stem, subtype=kind) for stem, kind in exact_formats) or file.stems,
        mix=StoredMix(mix.name, mix.rate_hz, mix.length, mix.channels, mix.subtype, delay_seconds),
        carrier=CarrierInfo(file.carrier, file.whole.size_bytes) if file.carrier else None,
        repeats=file.container.references.most_needed,
        predicted_percents=file.container.references.predicted_percents,
    )
