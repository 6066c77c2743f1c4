"""From stems and a mix to a .ciss file: all that surrounds the coding mode."""

import io
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from ciss.audio.files.opening import Source
from ciss.audio.files.sample_writers import AudioWriter
from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.audio.folders.gathering import Song, Stems, gather_song
from ciss.audio.names import printable
from ciss.encoder import lossless_song
from ciss.encoder.aligned_song import (
    AlignedSong,
    align_song,
    check_limits,
    open_mix_file,
    write_mix,
)
from ciss.encoder.carrier_mix import MixOrder
from ciss.encoder.carrier_writer import names_carrier, open_carrier
from ciss.encoder.file_head import make_head
from ciss.encoder.options import (
    DEFAULT_EFFORT,
    DEFAULT_TUNE,
    Options,
    check_options,
)
from ciss.encoder.payload_spool import PayloadSpool
from ciss.encoder.report import EncodeReport
from ciss.encoder.reporting import make_report, size_and_rate_notes
from ciss.errors import CissError
from ciss.modes.contract import CodedSegment, Job
from ciss.modes.registry import load_mode
from ciss.modes.timeline import layout_of, mix_checksum, mix_stretch, on_timeline
from ciss.parallel import single_threaded_blas, thread_count
from ciss_bitstream.container import Head, payload_budget
from ciss_bitstream.header import Header


def encode(
    stems: Stems,
    output: str | os.PathLike[str] | None = None,
    *,
    mix: Source | None = None,
    rate_hz: int | None = None,
    split_channels: int | Sequence[int] | None = None,
    time_stamps: bool = True,
    bitrate: float | None = None,
    sdr: float | None = None,
    lossless: bool = False,
    tune: str = DEFAULT_TUNE,
    effort: int = DEFAULT_EFFORT,
    repeats: int | None = None,
    mode: str = "main",
    density: float | None = None,
    depth: int | None = None,
    mix_bitrate: float | None = None,
    threads: int | None = None,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
) -> EncodeReport:
    """Code a song's stems against its mix, into the file `output` or else the report's `data`.

    `stems` is a folder, a zip, a .stem.mp4, a list of files, or a mapping of names to files or
    arrays. Arrays are (samples, channels) at `rate_hz`. With no `mix` given or among the files, the
    sum of the stems is the mix, and is written beside `output`. `split_channels` cuts a file of
    many channels into stems: of so many channels each, or of those in a list. `time_stamps=False`
    starts all files together, whatever their Broadcast WAV time stamps say.

    An `output` that ends in .opus, .flac, .m4a, .mp3 or .wav plays the mix, and holds the stems
    inside. A mix in another format is coded for it, at `mix_bitrate` kbit/s if that is lossy.

    `bitrate` is the most kbit/s per stem that the whole file may take (default 32). `sdr` instead
    is the least SDR in dB that every stem must reach. `tune` is "listen" or "sdr", and `effort`
    runs from 1 to 9. `mode="cs"` takes `density` and `depth` in place of the last three.

    `lossless` keeps every sample instead, and takes only `effort`. The file is decoded and compared
    with the stems before it gets its name.

    `repeats` is the most other segments that any may be predicted from, directly or not. The
    default is 4, or 0 at effort 1, which turns the search off.
    """
    options = check_options(
        mode=mode,
        bitrate=bitrate,
        sdr=sdr,
        lossless=lossless,
        tune=tune,
        effort=effort,
        repeats=repeats,
        density=density,
        depth=depth,
    )
    threads = thread_count(threads)
    path = None if output is None else Path(output)
    has_carrier = names_carrier(path, mix_bitrate)
    song = gather_song(
        stems,
        mix,
        rate_hz=rate_hz,
        split_channels=split_channels,
        time_stamps=time_stamps,
        threads=threads,
    )
    check_limits(song)
    if lossless:
        lossless_song.require_lossless_mix(song)

    with single_threaded_blas(), ExitStack() as stack:
        outputs = stack.enter_context(StagedOutputs(force=force, inputs=song.inputs))
        if path and has_carrier:
            order = _mix_order(song, path, mix_bitrate, options, threads)
            carrier = stack.enter_context(open_carrier(order, outputs))
            is_sum, song = song.mix is None, replace(song, mix=carrier.mix, mix_has_file=True)
            stream = carrier.side_data
        else:
            carrier, stream = None, io.BytesIO() if path is None else outputs.open(path)
        aligned = align_song(song, path, threads, may_move_stems=options.mode == "main")
        head = make_head(song, aligned, options, threads)
        sum_writer = open_mix_file(outputs, aligned) if song.mix is None else None
        if not song.mix_has_file:
            write_mix(outputs, aligned)
        with _scratch_stream(path) as scratch:
            spool = PayloadSpool(scratch)
            segments = _coded_segments(song, aligned, head, options, threads)
            for fraction in _spool(segments, aligned, head.header, spool, sum_writer):
                if progress:
                    progress(fraction / 2 if lossless else fraction)
            size_bytes = spool.write_file(head, stream)
        carried = carrier.finish() if carrier else None
        if lossless:
            for fraction in _prove(song, aligned, outputs, path, stream, threads):
                if progress:
                    progress((1 + fraction) / 2)

    report = make_report(song, aligned, head, spool, path, size_bytes)
    notes = (*song.notes, *aligned.fit.notes(song.stems), *(carrier.notes if carrier else ()))
    if carried:
        report = replace(report, carrier=carried, mix=replace(report.mix, summed=is_sum))
    notes += tuple(size_and_rate_notes(song, report, options.bitrate))
    data = stream.getvalue() if isinstance(stream, io.BytesIO) else b""
    return replace(report, notes=notes, data=data)


def _mix_order(
    song: Song, path: Path, kbps: float | None, options: Options, threads: int
) -> MixOrder:
    mix = song.mix or align_song(song, None, threads).mix
    return MixOrder(mix, mix.path, path, kbps, exact=options.mode == "lossless")


@contextmanager
def _scratch_stream(path: Path | None) -> Iterator[BinaryIO]:
    if path is None:
        yield io.BytesIO()
        return
    try:
        # Beside the output, since the temporary folder may be held in memory.
        with tempfile.TemporaryFile(dir=path.parent) as stream:
            yield stream
    except OSError as error:
        raise CissError(f"{printable(path)}: cannot be written: {error.strerror}") from error


def _coded_segments(
    song: Song, aligned: AlignedSong, head: Head, options: Options, threads: int
) -> Iterator[CodedSegment]:
    header = head.header
    if options.mode == "lossless":
        effort = options.settings["effort"]
        return lossless_song.exact_segments(header, song.stems, aligned.mix, effort, threads)
    mode, budget = load_mode(options.mode), None
    if options.bitrate is not None:
        file_bytes = int(options.bitrate * 1000 / 8 * header.seconds * len(header.stems))
        budget = payload_budget(head, file_bytes)
    job = Job(layout_of(header), aligned.stems, on_timeline(aligned.mix, header), budget, threads)
    return mode.encode_segments(job, mode.Settings(**options.settings))


def _spool(
    segments: Iterator[CodedSegment],
    aligned: AlignedSong,
    header: Header,
    spool: PayloadSpool,
    sum_writer: AudioWriter | None,
) -> Iterator[float]:
    """Fill the spool, yielding the fraction done. The sum is written while the workers code."""
    for segment in segments:
        count = len(spool)
        spool.add(segment, mix_checksum(aligned.mix, header, segment.index))
        if sum_writer and len(spool) > count:
            sum_writer.write(aligned.mix.read(*mix_stretch(header, count)))
        yield len(spool) / header.segment_count


def _prove(
    song: Song,
    aligned: AlignedSong,
    outputs: StagedOutputs,
    path: Path | None,
    stream: BinaryIO,
    threads: int,
) -> Iterator[float]:
    """Whatever is being written, the mix too, is read back from its temporary file."""
    staged = outputs.complete()
    written = stream.getvalue() if isinstance(stream, io.BytesIO) else staged[path]
    mix = staged.get(aligned.mix_path, aligned.mix)
    return lossless_song.prove_exact(written, mix, song.stems, threads)
