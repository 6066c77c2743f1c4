"""The mix that a carrier holds."""

import os
import tempfile
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ciss.audio.files.opening import Source, open_track
from ciss.audio.files.opus_seeking import open_opus
from ciss.audio.files.track_writing import blocks_of
from ciss.audio.spool import SpooledTrack, no_room
from ciss.audio.track import Track
from ciss.decoder.ciss_file import CissFile
from ciss.errors import CissError, CissWarning
from ciss_bitstream.carriage import opus_padding
from ciss_bitstream.carriage.byte_ranges import Bytes


def wants_own_mix(file: CissFile, mix: Source | None) -> bool:
    """Whether the file is a carrier, and no other copy of its mix is given."""
    if file.carrier is None or mix is None:
        return file.carrier is not None
    with suppress(OSError, ValueError):
        return isinstance(mix, str | os.PathLike) and bool(file.path and file.path.samefile(mix))
    return False


def open_own_mix(file: CissFile, *, salvage: bool = False) -> Track:
    """In Opus, damage to the side data also fails the checksum of the page that it shares with
    sound. It is named for what it is, and `salvage` reads the sound on such pages too."""
    try:
        if file.path is None:
            return _open_copy(file, file.whole.blocks())
        return open_opus(file.path) if file.carrier == "opus" else open_track(file.path)
    except CissError as error:
        if not (salvage and file.carrier == "opus"):
            if not salvage:
                file.check_segments(range(file.header.segment_count))
            raise
        message = f"{error}; its sound is used as it is"
    with file.naming_faults():
        track = _open_copy(file, opus_padding.embed(file.whole, Bytes.in_memory(b"")))
    warnings.warn(message, CissWarning, stacklevel=2)
    return track


def _open_copy(file: CissFile, blocks: Iterable[bytes]) -> Track:
    """The sound of a file with these bytes, under the name of `file`."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"copy.{file.carrier}")
            with path.open("wb") as stream:
                stream.writelines(blocks)
            try:
                return _spooled(open_track(path), file)
            except CissError as error:
                raise CissError(str(error).replace(str(path), file.label)) from error
    except OSError as error:
        raise no_room(file.label, error) from error


def _spooled(track: Track, file: CissFile) -> Track:
    form = track.rate_hz, track.channels, track.subtype, track.stored_as
    spool = SpooledTrack(file.label, file.path, *form)
    spool.speaker_mask = track.speaker_mask
    for block in blocks_of(track):
        spool.append(block)
    return spool
