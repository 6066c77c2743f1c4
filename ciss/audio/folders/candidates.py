"""Sounds that have been opened, and may turn out to be stems, the mix, or neither."""

import os
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from ciss.audio.files.mp4 import stem_box_names
from ciss.audio.files.opening import name_of, needs_pyav, open_file, open_stream, stream_titles
from ciss.audio.files.probing import container_of
from ciss.audio.files.pyav_containers import NEEDS_PYAV, has_pyav
from ciss.audio.folders.listing import Entry, listed
from ciss.audio.folders.vocabulary import is_stem_file
from ciss.audio.spool import SpooledTrack
from ciss.audio.track import Track
from ciss.errors import CissError, CissWarning
from ciss_bitstream.header import ChannelFile

_COPY_SAMPLES = 1 << 17


@dataclass(frozen=True, eq=False)
class Candidate:
    track: Track
    name: str
    label: str  # what a note calls it
    entry: Entry | None = None  # None for an item of a mapping
    is_whole_file: bool = True  # so that a decoder can be given its path
    channel_files: tuple[ChannelFile, ...] = ()
    unplaced: "Candidate | None" = None  # as it was before a time stamp moved it

    @property
    def folder(self) -> tuple[str, ...]:
        return self.entry.parts[:-1] if self.entry else ()

    @property
    def is_named(self) -> bool:
        return self.entry is None or self.entry.is_named

    @property
    def seconds(self) -> float:
        return self.track.length / self.track.rate_hz

    def derived(self, track: Track, **changes: object) -> "Candidate":
        """The same with other sound, which no file holds as it is."""
        return replace(self, track=track, is_whole_file=False, **changes)  # type: ignore[arg-type]


def warn(message: str) -> None:
    warnings.warn(message, CissWarning, stacklevel=2)


def open_entries(entries: Sequence[Entry], threads: int | None) -> list[Candidate]:
    """A candidate for each stream of each file. A stem file gives only its first, the mix."""
    if not has_pyav() and (labels := [e.label for e in entries if needs_pyav(e.location)]):
        raise CissError(f"{listed(labels)}: reading such sound {NEEDS_PYAV}")
    # Lossy files are decoded as they are opened.
    with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        return [candidate for each in pool.map(_open_entry, entries) for candidate in each]


def holds_stems(entry: Entry, *, is_alone: bool = False) -> bool:
    """Whether a file is a whole song: a mix, and then a stream for each stem."""
    if is_stem_file(entry.parts[-1]):
        return True
    if container_of(entry.location) != "mp4":
        return False
    return bool(stem_box_names(entry.location)) or (
        is_alone and len(stream_titles(entry.location)) > 1
    )


def open_stem_streams(entry: Entry, threads: int | None) -> list[Candidate]:
    """All streams of a stem file but the first, named from its stem box."""
    count, names = len(stream_titles(entry.location)), stem_box_names(entry.location)
    if len(names) != count - 1:
        names = [""] * (count - 1)

    def open_stem(index: int) -> Candidate:
        return _open_stream(entry, index, names[index - 1] or f"stem{index}")

    with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        return list(pool.map(open_stem, range(1, count)))


def open_whole(entry: Entry) -> Candidate:
    name = name_of(entry.path)
    track = _lasting(open_file(entry.location, name, shown_as=entry.path), entry)
    return Candidate(track, name, entry.label, entry, is_whole_file=not entry.is_zipped)


def _open_entry(entry: Entry) -> list[Candidate]:
    titles = [""] if holds_stems(entry) else stream_titles(entry.location)
    if len(titles) == 1 or (not titles and entry.is_named):
        return [open_whole(entry)]
    names = [title or f"{name_of(entry.path)}-{n}" for n, title in enumerate(titles, 1)]
    return [_open_stream(entry, index, name) for index, name in enumerate(names)]


def _open_stream(entry: Entry, index: int, name: str) -> Candidate:
    track = _lasting(open_stream(entry.location, index, name), entry)
    label = f"stream {index + 1} of {entry.label}"
    return Candidate(track, name, label, entry, is_whole_file=not index and not entry.is_zipped)


def _lasting(track: Track, entry: Entry) -> Track:
    """An unpacked file is about to be deleted, so its sound goes to a spool, which has no name."""
    if not entry.is_zipped:
        return track
    if not isinstance(track, SpooledTrack):
        track = _spooled(track, entry.path)
    track.path = entry.path
    return track


def _spooled(track: Track, path: Path) -> Track:
    spool = SpooledTrack(
        track.name, path, track.rate_hz, track.channels, track.subtype, track.stored_as
    )
    spool.speaker_mask, spool.time_stamp = track.speaker_mask, track.time_stamp
    spool.channel_names = track.channel_names
    read = track.read if spool.dtype.itemsize == 4 else track.read_exact
    for start in range(0, track.length, _COPY_SAMPLES):
        spool.append(read(start, min(start + _COPY_SAMPLES, track.length)))
    return spool
