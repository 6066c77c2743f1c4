"""Writing a track as Opus, MP3, Vorbis or AAC."""

import os
from pathlib import Path

import numpy as np
import soundfile

from ciss.audio.files.descriptors import DescriptorSoundFile
from ciss.audio.files.ogg_checks import VORBIS_SPEAKERS
from ciss.audio.files.opening import open_track
from ciss.audio.lossy.lossy_formats import AAC, MP3, OPUS, LossyFormat
from ciss.audio.lossy.mp4_writing import write_mp4
from ciss.audio.matching.opus_bass import BassRestored
from ciss.audio.names import printable
from ciss.audio.speakers import wav_order
from ciss.audio.spool import no_room
from ciss.audio.track import Track
from ciss.audio.views import resampled
from ciss.errors import CissError

_BLOCK_SAMPLES = 1 << 14  # libvorbis puts what it is given on the stack
# libvorbis's nominal kbit/s for each channel of stereo, at qualities 0, 0.1 ... 1.
_VORBIS_KBPS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 250)


def write_lossy(track: Track, file: Path, form: LossyFormat, kbps: float, label: Path) -> Track:
    """Code `track` into `file`, at a rate that the format has, and return it as decoded.

    `kbps` is from `form.checked_kbps`. Messages name `label`.
    """
    track = resampled(track, form.rate_for(track.rate_hz))
    if form is OPUS:  # beforehand, so that every decoder gives the bass in phase
        track = BassRestored(track)
    incomplete = CissError(f"{printable(label)}: cannot be written in full; is the disk full?")
    try:
        if form is AAC:
            write_mp4([track], file, kbps=kbps, label=label)
        else:
            _write_by_libsndfile(track, file, form, kbps)
    except (soundfile.LibsndfileError, AssertionError) as error:  # it asserts on short writes
        raise incomplete from error
    # libsndfile does not report a failure to write the last frames, so look for them.
    try:
        decoded = open_track(file)
    except CissError as error:
        if isinstance(error.__cause__, OSError):  # the temporary folder's fault, not the file's
            raise no_room(label, error.__cause__) from error
        raise incomplete from error
    if decoded.length < track.length:
        raise incomplete
    return decoded


def _write_by_libsndfile(track: Track, file: Path, form: LossyFormat, kbps: float) -> None:
    container, codec = ("MP3", "MPEG_LAYER_III") if form is MP3 else ("OGG", form.codec.upper())
    speakers = VORBIS_SPEAKERS.get(track.channels, "").split()
    order = np.argsort(wav_order(speakers)) if speakers else slice(None)
    flags = os.O_RDWR | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
    with DescriptorSoundFile(
        os.open(file, flags, 0o666),
        "w",
        track.rate_hz,
        track.channels,
        codec,
        format=container,
        compression_level=_compression_level(form, kbps, track.channels),
        bitrate_mode="CONSTANT" if form is MP3 else None,
    ) as sound:
        for start in range(0, track.length, _BLOCK_SAMPLES):
            sound.write(track.read(start, min(start + _BLOCK_SAMPLES, track.length))[:, order])


def _compression_level(form: LossyFormat, kbps: float, channels: int) -> float:
    """libsndfile takes no bit rate, but a level from 0 (the codec's highest) to 1 (its lowest)."""
    if form is MP3 or form is OPUS:
        each_kbps = kbps / (2 if form is MP3 else channels)
        level = (form.most_kbps - each_kbps) / (form.most_kbps - form.least_kbps)
        return min(level, 0.9999)  # LAME takes 1 for an invalid quality
    return float(np.interp(kbps / channels, _VORBIS_KBPS, np.linspace(1, 0, len(_VORBIS_KBPS))))
