"""Sound that libsndfile reads.

Lossless files are read in place. Lossy files, and those that do not state their length, are decoded
once into a spool, because seeking in them does not give the same samples twice.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ciss.arrays import Floats
from ciss.audio.files.descriptors import DescriptorSoundFile
from ciss.audio.files.findings import FileFaultError
from ciss.audio.spool import SpooledTrack
from ciss.audio.track import StoredAs, Track, check_samples, subtype_for
from ciss.errors import CissError
from ciss_bitstream.carriage import flac_blocks
from ciss_bitstream.carriage.byte_ranges import Bytes

_LOSSLESS: dict[str, StoredAs] = {
    **dict.fromkeys(("PCM_S8", "PCM_U8"), "PCM_8"),
    **dict.fromkeys(("PCM_16", "ULAW", "ALAW", "ALAC_16"), "PCM_16"),
    **dict.fromkeys(("PCM_24", "ALAC_20", "ALAC_24"), "PCM_24"),
    **dict.fromkeys(("PCM_32", "ALAC_32"), "PCM_32"),
    "FLOAT": "FLOAT",
    "DOUBLE": "DOUBLE",
}
_UNKNOWN_LENGTH = 2**48  # libsndfile reports a huge number
_BLOCK_SAMPLES = 1 << 16


def open_in_place(path: Path, name: str) -> Track:
    """Raises `LibsndfileError` if the library cannot open the file."""
    with open_sound(path) as sound:
        if sound.subtype not in _LOSSLESS or sound.frames >= _UNKNOWN_LENGTH:
            return _spooled(sound, name, path, None)
        track = _FileTrack(name, path, sound)
    track.read(track.length - 1, track.length)  # only this shows that a FLAC file is cut short
    return track


def spool_copy(
    copy: BinaryIO, name: str, path: Path, earlier: SpooledTrack | None = None, lead_in: int = 0
) -> SpooledTrack:
    """Decode a temporary copy of `path`, less `lead_in` samples, onto the end of `earlier`."""
    copy.flush()
    os.lseek(copy.fileno(), 0, os.SEEK_SET)
    with _SoundFile(os.dup(copy.fileno())) as sound:
        sound.read(lead_in)
        return _spooled(sound, name, path, earlier)


class _Sequential(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which slows FLAC and puts clicks into MP3.
        return False


class _SoundFile(_Sequential, DescriptorSoundFile):
    pass


class _FileTrack(Track):
    """Each read opens the file anew, so threads and forked processes share no position."""

    def __init__(self, name: str, path: Path, sound: _Sequential) -> None:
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
        first = 0
        try:
            with open_sound(self._location) as sound:
                if _format_of(sound) != self._format:
                    raise CissError(f"{self.label}: changed while it was being read")
                sound.seek(start)
                for first in range(0, len(out), _BLOCK_SAMPLES):
                    self._read_block(sound, out[first : first + _BLOCK_SAMPLES], start + first)
        except soundfile.LibsndfileError as error:
            stop = start + min(first + _BLOCK_SAMPLES, len(out))
            raise self._damaged(start + first, stop) from error
        except OSError as error:
            raise CissError(f"{self.label}: cannot be read: {error.strerror}") from error

    _fill_exact = _fill

    def _read_block(self, sound: _Sequential, out: Floats, start: int) -> None:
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


@contextmanager
def open_sound(path: Path) -> Iterator[_Sequential]:
    """The file, for reading in order after any one seek."""
    with path.open("rb") as stream:
        whole = Bytes.in_stream(stream)
        # libsndfile loads all of a FLAC file's metadata whenever it opens one: 1 ms for each MB.
        bare = flac_blocks.without_side_data(whole)
        if bare is not whole:
            with _Sequential(bare.as_stream()) as sound:
                yield sound
            return
    with _SoundFile(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))) as sound:
        yield sound


def _format_of(sound: _Sequential) -> tuple[int, int, int, str]:
    return sound.samplerate, sound.channels, sound.frames, sound.subtype


def _spooled(sound: _Sequential, name: str, path: Path, track: SpooledTrack | None) -> SpooledTrack:
    stored_as, form = _LOSSLESS.get(sound.subtype, "LOSSY"), (sound.samplerate, sound.channels)
    track = track or SpooledTrack(name, path, *form, subtype_for(stored_as), stored_as)
    start = track.length
    if (*form, stored_as) != (track.rate_hz, track.channels, track.stored_as):
        raise FileFaultError(
            f"changes its rate, channels or depth at {start / track.rate_hz:.2f} s"
        )
    try:
        # Reading on after the last sample would take a tag for damage.
        while size := min(_BLOCK_SAMPLES, start + sound.frames - track.length):
            block = sound.read(size, track.dtype.name, always_2d=True)
            if not len(block):
                break
            track.append(block)
    except soundfile.LibsndfileError as error:
        seconds = track.length / track.rate_hz
        raise FileFaultError(f"is damaged or truncated after {seconds:.2f} s") from error
    if sound.format in ("OGG", "FLAC") and track.length - start < sound.frames < _UNKNOWN_LENGTH:
        seconds = (start + sound.frames - track.length) / track.rate_hz
        raise FileFaultError(f"is damaged or truncated: {seconds:.2f} s of it cannot be decoded")
    return track
