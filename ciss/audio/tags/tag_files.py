"""Reading a sound file's tags, and writing them into another.

mutagen is under the GPL, so it is an extra. Without it, libsndfile reads the commonest tags, and
none are written.
"""

import os
import warnings
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import soundfile

from ciss.audio.files.descriptors import DescriptorSoundFile
from ciss.audio.files.probing import container_of
from ciss.audio.lossy.lossy_formats import INSTALL_HINT
from ciss.audio.names import printable
from ciss.audio.tags.song_tags import Tags
from ciss.errors import CissError, CissWarning
from ciss_bitstream.carriage import flac_blocks
from ciss_bitstream.carriage.byte_ranges import Bytes

_SUFFIXES: dict[str | None, str] = {"flac": ".flac", "mp3": ".mp3", "mp4": ".mp4"}
_WITH_OWN_TEXT_CHUNKS = ("wav", "aiff", "caf")  # mutagen reads only their ID3 chunk


def has_mutagen() -> bool:
    return find_spec("mutagen") is not None


def read_tags(path: Path | None) -> Tags:
    """A sound file's tags. Those that cannot be read give a warning, and stop no job."""
    if path is None:
        return Tags()
    container = container_of(path)
    if not has_mutagen():
        return _read_by_libsndfile(path)
    from ciss.audio.tags.mutagen_files import read_file

    tags = Tags()
    try:
        with path.open("rb") as stream:
            # mutagen would hold all of a FLAC file's side data in memory.
            view = flac_blocks.without_side_data(Bytes.in_stream(stream))
            tags = read_file(view.as_stream(), _SUFFIXES.get(container))
    except Exception as error:  # a malformed tag can raise anything in mutagen
        _warn(path, f"its tags cannot be read, and are left out: {error}")
    if container in _WITH_OWN_TEXT_CHUNKS:
        return replace(tags, texts=_read_by_libsndfile(path).texts | tags.texts)
    return tags


def write_tags(tags: Tags, file: Path, label: Path) -> None:
    """Add tags to `file`, which is in the format of `label`'s suffix. Messages name `label`."""
    suffix = label.suffix.lower()
    if suffix == ".opus":  # it has gains of its own kind, and forbids the others
        tags = tags.without_replay_gain()
    if not tags:
        return
    if not has_mutagen():
        _warn(label, f"gets no tags or cover, since writing them needs mutagen: {INSTALL_HINT}")
        return
    from mutagen import MutagenError

    from ciss.audio.tags.mutagen_files import write_file

    try:
        with file.open("r+b") as stream:
            if suffix == ".wav" and stream.read(4) != b"RIFF":
                _warn(label, "gets no tags or cover, since it is RF64")
                return
            stream.seek(0)
            write_file(tags, stream, suffix)
    except (MutagenError, OSError, ValueError) as error:
        raise CissError(printable(f"{label}: its tags cannot be written: {error}")) from error


def _read_by_libsndfile(path: Path) -> Tags:
    with suppress(soundfile.LibsndfileError, OSError):
        descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        with DescriptorSoundFile(descriptor) as sound:
            return Tags.gather(sound.copy_metadata().items())
    return Tags()


def _warn(path: Path, message: str) -> None:
    warnings.warn(printable(f"{path}: {message}"), CissWarning, stacklevel=3)
