"""The report of a finished encode, and its notes."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from ciss.audio.folders.gathering import Song
from ciss.audio.names import printable
from ciss.encoder import lossless_song
from ciss.encoder.aligned_song import AlignedSong
from ciss.encoder.mix_fit import ratio_db
from ciss.encoder.payload_spool import PayloadSpool
from ciss.encoder.report import EncodeReport, MixReport, StemReport
from ciss_bitstream.container import Head

_RATE_TOLERANCE = 0.03


def make_report(
    song: Song,
    aligned: AlignedSong,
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


def size_and_rate_notes(song: Song, report: EncodeReport, bitrate: float | None) -> Iterator[str]:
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
