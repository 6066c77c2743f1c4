"""The files that a stem is written as: one, or one for each channel if it was given so."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ciss.audio.names import file_names
from ciss_bitstream.header import TrackRecord


@dataclass(frozen=True)
class StemFile:
    name: str
    record: TrackRecord  # the stem's, but with this file's length, channels and speakers
    channels: slice  # of the stem


def files_by_stem(stems: Sequence[TrackRecord], suffix: str) -> dict[str, list[StemFile]]:
    """Give all of a song's stems, so that no name depends on which are chosen."""
    files = [file for stem in stems for file in _files_of(stem)]
    by_stem: dict[str, list[StemFile]] = {stem.name: [] for stem in stems}
    for file, name in zip(files, file_names((file.name for file in files), suffix), strict=True):
        by_stem[file.record.name].append(replace(file, name=name))
    return by_stem


def _files_of(stem: TrackRecord) -> list[StemFile]:
    mono = replace(stem, channels=1, speaker_mask=None)
    return [
        StemFile(stem.name + file.ending, replace(mono, length=file.length), slice(n, n + 1))
        for n, file in enumerate(stem.channel_files)
    ] or [StemFile(stem.name, stem, slice(None))]
