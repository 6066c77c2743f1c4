"""The mix that a carrier holds."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from ciss.audio.files.opening import Source, open_track
from ciss.audio.files.track_writing import blocks_of
from ciss.audio.spool import SpooledTrack, no_room
from ciss.audio.track import Track
from ciss.decoder.ciss_file import CissFile
from ciss.errors import CissError


def wants_own_mix(file: CissFile, mix: Source | None) -> bool:
    """Whether the file is a carrier, and no other copy of its mix is given."""
    if file.carrier is None or mix is None:
        return file.carrier is not None
    with suppress(OSError, ValueError):
        return isinstance(mix, str | os.PathLike) and bool(file.path and file.path.samefile(mix))
    return False


def open_own_mix(file: CissFile) -> Track:
    try:
        return _open_from_memory(file) if file.path is None else open_track(file.path)
    except CissError:
        # In Opus, damage to the side data is also damage to the sound around it. Name the first.
        file.check_size()
        file.check_segments(range(file.header.segment_count))
        raise


def _open_from_memory(file: CissFile) -> Track:
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"data.{file.carrier}")
            with path.open("wb") as stream:
                stream.writelines(file.whole.blocks())
            track = open_track(path)
            form = track.rate_hz, track.channels, track.subtype
            spool = SpooledTrack(file.label, None, *form)
            spool.stored_as, spool.speaker_mask = track.stored_as, track.speaker_mask
            for block in blocks_of(track):
                spool.append(block)
            return spool
    except OSError as error:
        raise no_room(file.label, error) from error
