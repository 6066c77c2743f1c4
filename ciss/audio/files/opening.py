"""Opening a file or an array as a track.

Lossless files are read in place. Lossy files, and those that do not state their length, are decoded
once into a spool, because seeking in them does not give the same samples twice.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from ciss.arrays import Floats
from ciss.audio.arranging import renamed
from ciss.audio.files import mp3, mp4
from ciss.audio.files.descriptors import DescriptorSoundFile
from ciss.audio.files.probing import check_whole, container_of
from ciss.audio.names import printable
from ciss.audio.spool import SpooledTrack, no_room
from ciss.audio.track import ArrayTrack, StoredAs, Track, check_samples, subtype_for
from ciss.errors import CissError

Source = str | os.PathLike[str] | ArrayLike | Track

_LOSSLESS: dict[str, StoredAs] = {
    **dict.fromkeys(("PCM_S8", "PCM_U8"), "PCM_8"),
    **dict.fromkeys(("PCM_16", "ULAW", "ALAW", "ALAC_16"), "PCM_16"),
    **dict.fromkeys(("PCM_24", "ALAC_20", "ALAC_24"), "PCM_24"),
    **dict.fromkeys(("PCM_32", "ALAC_32"), "PCM_32"),
    "FLOAT": "FLOAT",
    "DOUBLE": "DOUBLE",
}
# Vorbis and Opus order surround channels their own way, and libsndfile leaves them so.
_OGG_TO_WAV_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
_UNKNOWN_LENGTH = 2**48  # libsndfile reports a huge number
_BLOCK_SAMPLES = 1 << 16


def open_track(source: Source, *, rate_hz: int | None = None, name: str | None = None) -> Track:
    """Open a sound file, or wrap an array, (samples, channels) or (samples,), at `rate_hz`.

    A file has its own rate, whatever `rate_hz` says. A .stem.mp4 gives its mix. A track
    passes through.
    """
    if isinstance(source, Track):
        return source if name is None else renamed(source, name)
    track: Track
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        track = _open_file(path, name_of(path) if name is None else name)
    elif rate_hz is None:
        raise CissError(f"{printable(name or 'audio')}: an array needs rate_hz")
    else:
        track = ArrayTrack(source, rate_hz, "audio" if name is None else name)
    if track.length == 0:
        raise CissError(f"{track.label}: holds no samples")
    return track


def name_of(path: Path) -> str:
    """A file's name without its suffix, as valid Unicode."""
    raw = os.fsencode(path.stem)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


class _SoundFile(DescriptorSoundFile):
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which slows FLAC and puts clicks into MP3.
        return False


class _FileTrack(Track):
    """Each read opens the file anew, so threads and forked processes share no position."""

    def __init__(self, name: str, path: Path, sound: _SoundFile) -> None:
        super().__init__(
            name=name,
            path=path,
            rate_hz=sound.samplerate,
            channels=sound.channels,
            length=sound.frames,
            subtype=subtype_for(_LOSSLESS[sound.subtype]),
            stored_as=_LOSSLESS[sound.subtype],
        )
        self._location = path.absolute()
        self._format = _format_of(sound)

    def _fill(self, out: Floats, start: int) -> None:
        try:
            with _open_sound(self._location) as sound:
                if _format_of(sound) != self._format:
                    raise CissError(f"{self.label}: changed while it was being read")
                sound.seek(start)
                for first in range(0, len(out), _BLOCK_SAMPLES):
                    self._read_block(sound, out[first : first + _BLOCK_SAMPLES], start + first)
        except soundfile.LibsndfileError as error:
            raise self._damaged(start, start + len(out)) from error
        except OSError as error:
            raise CissError(f"{self.label}: cannot be read: {error.strerror}") from error

    _fill_exact = _fill

    def _read_block(self, sound: _SoundFile, out: Floats, start: int) -> None:
        if self.subtype == "PCM_16":
            # numpy converts several times faster than libsndfile.
            samples = sound.read(len(out), "int16", always_2d=True)
            np.multiply(samples, np.float32(2**-15), out=out[: len(samples)])
        else:
            samples = sound.read(len(out), out=out)
        if len(samples) < len(out):
            raise self._damaged(start, start + len(out))
        if self.subtype == "FLOAT":
            check_samples(out, start, self.rate_hz, self.label)

    def _damaged(self, start: int, stop: int) -> CissError:
        first, last = (f"{sample / self.rate_hz:.2f} s" for sample in (start, stop))
        place = f"at {first}" if stop - start == 1 else f"between {first} and {last}"
        return CissError(f"{self.label}: is damaged or truncated: no sound can be read {place}")


def _open_file(path: Path, name: str) -> Track:
    container = container_of(path)
    check_whole(path, container)
    if container in ("mp4", "aac"):
        return mp4.decode_stream(path, container, 0, name)
    try:
        # Junk before the first frame hides an MP3 file's kind.
        is_mp3 = container == "mp3" or (container is None and path.suffix.lower() == ".mp3")
        if is_mp3 and (decoded := _decode_mp3(name, path)):
            return decoded
        with _open_sound(path) as sound:
            if sound.subtype not in _LOSSLESS or sound.frames >= _UNKNOWN_LENGTH:
                return _spooled(name, path, sound)
            track = _FileTrack(name, path, sound)
    except soundfile.LibsndfileError as error:
        cause = "is damaged, or coded in a way that is not supported"
        raise CissError(
            f"{printable(path)}: {cause if container else 'is not sound in a known format'}"
        ) from error
    track.read(track.length - 1, track.length)  # only this shows that a FLAC file is cut short
    return track


def _open_sound(path: Path) -> _SoundFile:
    return _SoundFile(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))


def _format_of(sound: _SoundFile) -> tuple[int, int, int, str]:
    return sound.samplerate, sound.channels, sound.frames, sound.subtype


def _decode_mp3(name: str, path: Path) -> Track | None:
    try:
        with path.open("rb") as source, tempfile.TemporaryFile() as frames:
            lead_in = mp3.copy_frames(source, frames)
            if lead_in is None:
                return None
            frames.flush()
            os.lseek(frames.fileno(), 0, os.SEEK_SET)
            with _SoundFile(os.dup(frames.fileno())) as sound:
                sound.read(lead_in)
                return _spooled(name, path, sound)
    except OSError as error:
        raise no_room(path, error) from error


def _spooled(name: str, path: Path, sound: _SoundFile) -> Track:
    stored_as = _LOSSLESS.get(sound.subtype, "LOSSY")
    track = SpooledTrack(
        name, path, sound.samplerate, sound.channels, subtype_for(stored_as), stored_as
    )
    is_ogg = sound.format == "OGG"
    order = _OGG_TO_WAV_ORDER.get(sound.channels) if is_ogg else None
    try:
        while len(block := sound.read(_BLOCK_SAMPLES, track.dtype.name, always_2d=True)):
            track.append(block[:, order] if order else block)
    except soundfile.LibsndfileError as error:
        seconds = track.length / track.rate_hz
        raise CissError(f"{track.label}: is damaged or truncated after {seconds:.2f} s") from error
    # The decoder steps over a damaged page, which would put all that follows out of time.
    if is_ogg and track.length < sound.frames < _UNKNOWN_LENGTH:
        seconds = (sound.frames - track.length) / track.rate_hz
        raise CissError(f"{track.label}: is damaged: {seconds:.2f} s of it cannot be decoded")
    return track
