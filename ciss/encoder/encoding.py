"""From stems and a mix to a .ciss file: all that surrounds the coding mode."""

import io
import math
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from ciss.audio.files.opening import Source
from ciss.audio.files.sample_writers import AudioWriter
from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.audio.folders.gathering import Song, Stems, gather_song
from ciss.audio.matching.signature import make_signature, make_timing
from ciss.audio.names import as_text, printable
from ciss.audio.speakers import mask_of_sum, on_speakers
from ciss.audio.track import Track
from ciss.audio.views import resampled, shifted
from ciss.encoder import lossless_song
from ciss.encoder.carrier_mix import MixOrder
from ciss.encoder.carrier_writer import names_carrier, open_carrier
from ciss.encoder.mix_fit import MixFit, exceeds_full_scale, fit_mix, ratio_db, render_sum
from ciss.encoder.options import (
    DEFAULT_BITRATE,
    DEFAULT_EFFORT,
    DEFAULT_TUNE,
    Options,
    check_options,
)
from ciss.encoder.payload_spool import PayloadSpool
from ciss.encoder.report import EncodeReport, MixReport, StemReport
from ciss.errors import CissError
from ciss.modes.contract import CodedSegment, Job
from ciss.modes.registry import load_mode
from ciss.modes.timeline import layout_of, mix_checksum, mix_stretch, on_timeline
from ciss.parallel import single_threaded_blas, thread_count
from ciss_bitstream.container import Head, payload_budget
from ciss_bitstream.errors import FormatError
from ciss_bitstream.header import Header, TrackRecord, check_tracks, coding_rate_hz

_COPY_SAMPLES = 1 << 18
_RATE_TOLERANCE = 0.03
_MAX_PLAIN_FLAC_RATE_HZ = 65535  # above it, a FLAC frame states its rate in tens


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
    _check_limits(song)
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
        aligned = _align(song, path, threads, may_move_stems=options.mode == "main")
        head = _make_head(song, aligned, options, threads)
        sum_writer = _open_sum(outputs, aligned) if song.mix is None else None
        if not song.mix_has_file:
            _write_mix(outputs, aligned)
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

    report = _make_report(song, aligned, head, spool, path, size_bytes)
    notes = (*song.notes, *aligned.fit.notes(song.stems), *(carrier.notes if carrier else ()))
    if carried:
        report = replace(report, carrier=carried, mix=replace(report.mix, summed=is_sum))
    notes += tuple(_notes(song, report, options.bitrate))
    data = stream.getvalue() if isinstance(stream, io.BytesIO) else b""
    return replace(report, notes=notes, data=data)


@dataclass(frozen=True)
class _Aligned:
    stems: Sequence[Track]  # at the coding rate
    mix: Track  # at its own rate and place
    mix_path: Path | None
    fit: MixFit


def _check_limits(song: Song) -> None:
    stems = tuple(_record(stem, stem.name) for stem in song.stems)
    mix = song.mix or max(song.stems, key=lambda stem: stem.length / stem.rate_hz)
    try:
        check_tracks(_record(mix, mix.path.name if mix.path else ""), stems)
    except FormatError as error:
        raise CissError(f"the song cannot be encoded: {printable(error)}") from error


def _mix_order(
    song: Song, path: Path, kbps: float | None, options: Options, threads: int
) -> MixOrder:
    mix = song.mix or _align(song, None, threads).mix
    return MixOrder(mix, mix.path, path, kbps, exact=options.mode == "lossless")


def _align(
    song: Song, path: Path | None, threads: int, *, may_move_stems: bool = False
) -> _Aligned:
    rate_hz = coding_rate_hz(tuple(_record(stem, stem.name) for stem in song.stems))
    stems = [resampled(stem, rate_hz) for stem in song.stems]
    in_mix = [resampled(stem, rate_hz) for stem in on_speakers(song.stems, song.mix)]
    if song.mix is not None:
        mix_path = song.mix.path if song.mix_has_file else _mix_path_beside(path, song.mix)
        fit = fit_mix(song.mix, in_mix, may_move_stems=may_move_stems)
        if fit.starts:
            stems = [shifted(stem, start) for stem, start in zip(stems, fit.starts, strict=True)]
        return _Aligned(stems, song.mix, mix_path, fit)
    mix = render_sum(in_mix, threads)
    mix.speaker_mask = mask_of_sum(song.stems)
    return _Aligned(stems, mix, _mix_path_beside(path, mix), MixFit())


def _mix_path_beside(path: Path | None, mix: Track) -> Path | None:
    rate_hz = mix.rate_hz
    fits_flac = mix.subtype != "FLOAT" and (rate_hz <= _MAX_PLAIN_FLAC_RATE_HZ or rate_hz % 10 == 0)
    suffix = ".mix.flac" if fits_flac else ".mix.wav"
    return path and path.with_name(path.stem + suffix)


def _make_head(song: Song, aligned: _Aligned, options: Options, threads: int) -> Head:
    starts = aligned.fit.starts or [0] * len(song.stems)
    header = Header(
        mode=options.mode,
        segment_length=_segment_length(aligned.stems, options),
        mix=_record(aligned.mix, as_text(aligned.mix_path.name) if aligned.mix_path else ""),
        mix_delay=aligned.fit.delay_samples,
        stems=tuple(
            replace(
                _record(stem, stem.name),
                above_full_scale=exceeds_full_scale(stem, threads),
                channel_files=song.channel_files[stem.name],
                start=start,
            )
            for stem, start in zip(song.stems, starts, strict=True)
        ),
    )
    settings = options.settings
    file_bytes = (options.bitrate or DEFAULT_BITRATE) * 1000 / 8 * header.seconds * len(song.stems)
    signature = make_signature(aligned.mix, file_bytes)
    formats = lossless_song.sample_formats(song.stems) if options.mode == "lossless" else ()
    timing = make_timing(aligned.mix, signature, file_bytes)
    return Head(header, signature, settings.get("tune"), settings.get("effort"), formats, timing)


def _segment_length(stems: Sequence[Track], options: Options) -> int:
    if options.mode == "lossless":
        return lossless_song.segment_length(stems, options.settings["effort"])
    channels = tuple(stem.channels for stem in stems)
    mode, length = load_mode(options.mode), max(stem.length for stem in stems)
    settings = mode.Settings(**options.settings)
    return mode.segment_length(length, stems[0].rate_hz, channels, settings)


def _record(track: Track, name: str) -> TrackRecord:
    return TrackRecord(
        name,
        track.rate_hz,
        track.length,
        track.channels,
        track.subtype,
        speaker_mask=track.speaker_mask,
    )


def _open_sum(outputs: StagedOutputs, aligned: _Aligned) -> AudioWriter | None:
    if aligned.mix_path is None:
        return None
    mix = aligned.mix
    return outputs.open_audio(
        aligned.mix_path,
        rate_hz=mix.rate_hz,
        channels=mix.channels,
        length=mix.length,
        subtype=mix.subtype,
        speaker_mask=mix.speaker_mask,
    )


def _write_mix(outputs: StagedOutputs, aligned: _Aligned) -> None:
    """A mix that was zipped, or split into files, needs a file that a decoder can be given."""
    if writer := _open_sum(outputs, aligned):
        for start in range(0, aligned.mix.length, _COPY_SAMPLES):
            writer.write(aligned.mix.read(start, min(start + _COPY_SAMPLES, aligned.mix.length)))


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
    song: Song, aligned: _Aligned, head: Head, options: Options, threads: int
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
    aligned: _Aligned,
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
    aligned: _Aligned,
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


def _make_report(
    song: Song,
    aligned: _Aligned,
    head: Head,
    spool: PayloadSpool,
    path: Path | None,
    size_bytes: int,
) -> EncodeReport:
    header, fit, mix = head.header, aligned.fit, aligned.mix
    known_db = math.inf if header.mode == "lossless" else None
    sdrs_db: Sequence[float | None] = [known_db] * len(song.stems)
    if spool.energies is not None:
        sdrs_db = [ratio_db(signal, error) for signal, error in spool.energies.T.tolist()]
    summed = song.mix is None
    return EncodeReport(
        path=path,
        mode=header.mode,
        tune=head.tune,
        effort=head.effort,
        seconds=header.seconds,
        size_bytes=size_bytes,
        bitrate_kbps=header.bitrate_kbps(size_bytes),
        model_bytes=spool.model_bytes,
        residual_bytes=spool.payload_bytes - spool.model_bytes,
        container_bytes=size_bytes - spool.payload_bytes,
        stems=tuple(
            StemReport(s.name, s.path, s.rate_hz, s.length, s.channels, s.subtype, sdr_db)
            for s, sdr_db in zip(song.stems, sdrs_db, strict=True)
        ),
        mix=MixReport(
            path=aligned.mix_path,
            summed=summed,
            delay_seconds=fit.delay_samples / header.rate_hz,
            gain_db=fit.gain_db,
            match_db=fit.match_db,
            samples=mix.read(0, mix.length)
            if (summed or not song.mix_has_file) and path is None
            else None,
        ),
        notes=(),
    )


def _notes(song: Song, report: EncodeReport, bitrate: float | None) -> Iterator[str]:
    if report.mode == "lossless":
        yield from lossless_song.lossless_notes(song)
    else:
        yield from _resampling_notes(song, report)
    if report.mix.path and not song.mix_has_file:
        yield f"the mix has no file of its own, so is written as {printable(report.mix.path)}"
    if bitrate is None:
        return
    if report.bitrate_kbps > bitrate:
        yield f"{bitrate:g} kbit/s per stem cannot hold this song, so the file is the smallest one"
    elif report.bitrate_kbps < (1 - _RATE_TOLERANCE) * bitrate:
        yield f"the stems have no use for all of {bitrate:g} kbit/s per stem"


def _resampling_notes(song: Song, report: EncodeReport) -> Iterator[str]:
    rate_hz = max(stem.rate_hz for stem in song.stems)
    for stem in song.stems:
        if stem.rate_hz != rate_hz:
            yield (
                f"{printable(stem.name)} is resampled from {stem.rate_hz} to {rate_hz} Hz "
                "for coding, and comes back at its own rate"
            )
    if song.mix is not None and song.mix.rate_hz != rate_hz and not report.carrier:
        yield f"the mix is resampled from {song.mix.rate_hz} to {rate_hz} Hz for coding"
