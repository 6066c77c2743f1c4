"""A song's stems at one rate, and the mix that they are coded against."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ciss.audio.files.sample_writers import AudioWriter
from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.audio.folders.gathering import Song
from ciss.audio.names import printable
from ciss.audio.speakers import mask_of_sum, on_speakers
from ciss.audio.track import Track
from ciss.audio.views import resampled, shifted
from ciss.encoder.mix_fit import MixFit, fit_mix, render_sum
from ciss.errors import CissError
from ciss_bitstream.errors import FormatError
from ciss_bitstream.header import TrackRecord, check_tracks, coding_rate_hz

_COPY_SAMPLES = 1 << 18
_MAX_PLAIN_FLAC_RATE_HZ = 65535  # above it, a FLAC frame states its rate in tens


@dataclass(frozen=True)
class AlignedSong:
    stems: Sequence[Track]  # at the coding rate
    mix: Track  # at its own rate and place
    mix_path: Path | None
    fit: MixFit


def check_limits(song: Song) -> None:
    stems = tuple(track_record(stem, stem.name) for stem in song.stems)
    mix = song.mix or max(song.stems, key=lambda stem: stem.length / stem.rate_hz)
    try:
        check_tracks(track_record(mix, mix.path.name if mix.path else ""), stems)
    except FormatError as error:
        raise CissError(f"the song cannot be encoded: {printable(error)}") from error


def align_song(
    song: Song, path: Path | None, threads: int, *, may_move_stems: bool = False
) -> AlignedSong:
    """With no mix, the stems are summed. One that has no file is to be written beside `path`."""
    rate_hz = coding_rate_hz(tuple(track_record(stem, stem.name) for stem in song.stems))
    stems = [resampled(stem, rate_hz) for stem in song.stems]
    in_mix = [resampled(stem, rate_hz) for stem in on_speakers(song.stems, song.mix)]
    if song.mix is not None:
        mix_path = song.mix.path if song.mix_has_file else _mix_path_beside(path, song.mix)
        fit = fit_mix(song.mix, in_mix, may_move_stems=may_move_stems)
        if fit.starts:
            stems = [shifted(stem, start) for stem, start in zip(stems, fit.starts, strict=True)]
        return AlignedSong(stems, song.mix, mix_path, fit)
    mix = render_sum(in_mix, threads)
    mix.speaker_mask = mask_of_sum(song.stems)
    return AlignedSong(stems, mix, _mix_path_beside(path, mix), MixFit())


def _mix_path_beside(path: Path | None, mix: Track) -> Path | None:
    rate_hz = mix.rate_hz
    fits_flac = mix.subtype != "FLOAT" and (rate_hz <= _MAX_PLAIN_FLAC_RATE_HZ or rate_hz % 10 == 0)
    suffix = ".mix.flac" if fits_flac else ".mix.wav"
    return path and path.with_name(path.stem + suffix)


def track_record(track: Track, name: str) -> TrackRecord:
    return TrackRecord(
        name,
        track.rate_hz,
        track.length,
        track.channels,
        track.subtype,
        speaker_mask=track.speaker_mask,
    )


def open_mix_file(outputs: StagedOutputs, aligned: AlignedSong) -> AudioWriter | None:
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


def write_mix(outputs: StagedOutputs, aligned: AlignedSong) -> None:
    """A mix that was zipped, or split into files, needs a file that a decoder can be given."""
    if writer := open_mix_file(outputs, aligned):
        for start in range(0, aligned.mix.length, _COPY_SAMPLES):
            writer.write(aligned.mix.read(start, min(start + _COPY_SAMPLES, aligned.mix.length)))
