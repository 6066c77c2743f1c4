"""Decoding into a folder of sound files, in flat memory."""

import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from ciss.arguments import require_choice
from ciss.arrays import Floats
from ciss.audio.files.sample_writers import AudioWriter
from ciss.audio.files.staged_outputs import PathLike, StagedOutputs
from ciss.audio.files.wav import SAMPLE_BYTES, SampleFormat
from ciss.audio.names import printable
from ciss.audio.track import Subtype
from ciss.decoder.ciss_file import Span
from ciss.decoder.decoding import Decoder, Progress
from ciss.decoder.exact_formats import exact_format, warn_if_rounded
from ciss.decoder.stem_file_names import StemFile, files_by_stem
from ciss.errors import CissError, CissWarning
from ciss.parallel import ordered_map
from ciss_bitstream.header import SUBTYPES, TrackRecord

FORMATS = ("wav", "flac")


@dataclass(frozen=True)
class WrittenStem:
    name: str
    path: Path
    rate_hz: int
    length: int
    channels: int
    subtype: SampleFormat


@dataclass(frozen=True)
class UsedMix:
    path: Path | None
    identical: bool  # to the encoder's, wherever it was used


@dataclass(frozen=True)
class DecodeReport:
    """The fields are the keys of `ciss decode --json`."""

    path: Path | None
    start_seconds: float
    seconds: float
    stems: tuple[WrittenStem, ...]
    mix: UsedMix
    lost_seconds: tuple[Span, ...]


def export_stems(
    decoder: Decoder,
    folder: PathLike,
    *,
    file_format: str = "wav",
    subtype: str | None = None,
    start: float = 0.0,
    duration: float | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> DecodeReport:
    """Write each of the decoder's stems as `folder`/name.`file_format`: all of them, or none."""
    require_choice("format", file_format, FORMATS)
    first, last = decoder.excerpt(start, duration)
    decoder.check_segments(first, last)
    planned = _plan(decoder, Path(folder), file_format, subtype, first, last)

    with StagedOutputs(force=force, inputs=[decoder.file.path, decoder.mix.copy.path]) as outputs:
        writers = [
            _FileWriter(
                file,
                stem.length,
                outputs.open_audio(
                    stem.path,
                    rate_hz=stem.rate_hz,
                    channels=stem.channels,
                    length=stem.length,
                    subtype=stem.subtype,
                    saturate=not file.record.above_full_scale,
                    speaker_mask=file.record.speaker_mask,
                ),
            )
            for stem, file in planned.items()
        ]
        if file_format == "wav":
            _check_room(Path(folder), tuple(planned))
        # Writing WAV keeps pace with the decoding threads. Compressing FLAC does not.
        threads = decoder.threads if file_format == "flac" else 1
        for pieces in decoder.stream(first, last, progress):
            _write(writers, pieces, threads)
        lost = decoder.report_losses(first, last)

    return DecodeReport(
        path=decoder.file.path,
        start_seconds=first / decoder.header.rate_hz,
        seconds=(last - first) / decoder.header.rate_hz,
        stems=tuple(planned),
        mix=UsedMix(decoder.mix.copy.path, not decoder.channels.watch.differs),
        lost_seconds=tuple(lost),
    )


def _plan(
    decoder: Decoder, folder: Path, file_format: str, subtype: str | None, first: int, last: int
) -> dict[WrittenStem, StemFile]:
    files = files_by_stem(decoder.file.stems, f".{file_format}")
    exact_formats = dict(zip(files, decoder.file.head.sample_formats, strict=False))
    planned = {}
    for file in (file for stem in decoder.stems for file in files[stem.name]):
        stem = file.record
        path, length = folder / file.name, len(decoder.own_span(stem, first, last))
        if length:
            kind = _subtype_for(stem, path, subtype, exact_formats.get(stem.name))
            planned[WrittenStem(stem.name, path, stem.rate_hz, length, stem.channels, kind)] = file
        else:
            message = f"{printable(stem.name)}: has no samples in the excerpt, and gets no file"
            warnings.warn(message, CissWarning, stacklevel=3)
    return planned


def _subtype_for(
    stem: TrackRecord, path: Path, subtype: str | None, exact: str | None
) -> SampleFormat:
    """`exact` is the stem's own format, if the file is lossless."""
    if exact and subtype is None:
        return exact_format(exact, path)
    if subtype is None:
        subtype = "PCM_24" if (path.suffix, stem.subtype) == (".flac", "FLOAT") else stem.subtype
    require_choice("subtype", subtype, SUBTYPES)
    if stem.above_full_scale and subtype != "FLOAT":
        raise CissError(
            f"{printable(path)}: the stem goes above full scale, which {subtype} cannot hold; "
            "use --format wav --subtype FLOAT"
        )
    if exact:
        warn_if_rounded(exact, subtype, path)
    return cast(Subtype, subtype)


def _check_room(folder: Path, planned: tuple[WrittenStem, ...]) -> None:
    needed = sum(stem.length * stem.channels * SAMPLE_BYTES[stem.subtype] for stem in planned)
    if not needed:
        return
    usage = shutil.disk_usage(folder)
    # Some network file systems report no size at all.
    if usage.total and needed > usage.free:
        raise CissError(
            f"{printable(folder)}: the stems need {needed / 1e6:.1f} MB, "
            f"and the disk has {usage.free / 1e6:.1f} MB free"
        )


@dataclass
class _FileWriter:
    file: StemFile
    samples_left: int  # one side of a split stem may end before the other
    writer: AudioWriter

    def write(self, pieces: dict[str, Floats]) -> None:
        piece = pieces[self.file.record.name][: self.samples_left, self.file.channels]
        self.writer.write(piece)
        self.samples_left -= len(piece)


def _write(writers: list[_FileWriter], pieces: dict[str, Floats], threads: int) -> None:
    for _ in ordered_map(lambda writer: writer.write(pieces), writers, threads):
        pass
