"""Songs in memory, and what a system makes of one."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ciss.arrays import Floats
from ciss.audio.folders.gathering import gather_song
from ciss.audio.track import channel_map
from ciss.demo_song import RATE_HZ, demo_song
from ciss.errors import CissError
from eval.harness.measures import rate_kbps

DEMO_NAME = "demo"


@dataclass(frozen=True, eq=False)
class Song:
    """Stems of one shape. Equal only to itself, so that it can key a cache."""

    name: str
    rate_hz: int
    stems: Floats  # (stems, samples, channels)

    @cached_property
    def mix(self) -> Floats:
        """(samples, channels): the exact sum."""
        return np.asarray(self.stems.sum(axis=0))

    @property
    def length(self) -> int:
        return int(self.stems.shape[1])

    def rate_kbps(self, size_bytes: float) -> float:
        return rate_kbps(size_bytes, self.length / self.rate_hz, len(self.stems))


@dataclass(frozen=True)
class Coded:
    size_bytes: int
    stems: Floats  # (stems, samples, channels), as decoded


def song_folders(root: Path) -> list[Path]:
    """The songs of a corpus, in order of name."""
    paths = sorted(root.iterdir()) if root.is_dir() else []
    folders = [path for path in paths if path.is_dir() and not path.name.startswith(".")]
    if not folders:
        raise CissError(f"{root}: expected a folder that holds a folder of stems for each song")
    return folders


def song_name(folder: Path | None) -> str:
    return DEMO_NAME if folder is None else folder.name


def load_song(folder: Path | None) -> Song:
    """A folder's stems, padded to one length and width, without its mix. None is the demo song."""
    if folder is None:
        return Song(DEMO_NAME, RATE_HZ, np.stack(list(demo_song().values())))
    tracks = gather_song(folder).stems
    if len({track.rate_hz for track in tracks}) > 1:
        raise CissError(f"{folder}: the stems must share one sample rate to be compared")
    length = max(track.length for track in tracks)
    channels = max(track.channels for track in tracks)
    stems = [track.read(0, length) @ channel_map(track.channels, channels).T for track in tracks]
    if not any(stem.any() for stem in stems):
        raise CissError(f"{folder}: every stem is silent")
    return Song(folder.name, tracks[0].rate_hz, np.stack(stems))
