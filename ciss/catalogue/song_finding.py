"""Finding the songs in a tree of folders, by names alone: nothing is decoded or unpacked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ciss.audio.folders.listing import is_own_output
from ciss.audio.folders.song_folders import Parts, by_home, separate_songs, shared_folder
from ciss.audio.folders.sound_files import has_sound_suffix, is_sound
from ciss.audio.folders.vocabulary import is_named_as_mix, is_stem_file
from ciss.audio.folders.zip_archives import member_names
from ciss.audio.names import folded
from ciss.errors import CissError


@dataclass(frozen=True)
class FoundSong:
    source: Path  # a folder, a zip or a stem file
    bare: Path  # the same without a suffix
    without: frozenset[Path] = frozenset()  # other songs in its folder


def find_songs(root: Path, files_by_folder: Mapping[Path, Sequence[Path]]) -> list[FoundSong]:
    """A song takes the subfolders and zips that hold its parts, as `encode` would."""
    stem_files: list[Path] = []
    sounds: list[Parts] = []
    for files in files_by_folder.values():
        own = [path for path in files if is_sound(path) and not is_own_output(path)]
        if _are_stem_files_and_originals(own):
            stem_files += [path for path in own if is_stem_file(path.name)]
        else:
            sounds += [path.relative_to(root).parts for path in own]
        sounds += [(*path.relative_to(root).parts, *name) for path, name in _zipped_sounds(files)]

    sources = sorted({_source(root, files) for files in _songs(by_home(sounds))})
    songs = [FoundSong(path, path.with_suffix("").with_suffix("")) for path in stem_files]
    for source in sources:
        inner = (other for other in (*sources, *stem_files) if source in other.parents)
        bare = source.with_suffix("") if source.is_file() else source
        songs.append(FoundSong(source, bare, frozenset(inner)))
    # A zip that was unpacked beside itself is the same song.
    return [
        song
        for song in songs
        if song.bare == song.source or song.bare not in sources or song.source in stem_files
    ]


def _are_stem_files_and_originals(sounds: Sequence[Path]) -> bool:
    songs = {folded(Path(path.stem).stem) for path in sounds if is_stem_file(path.name)}
    return all(is_stem_file(path.name) or folded(path.stem) in songs for path in sounds)


def _zipped_sounds(files: Sequence[Path]) -> Iterator[tuple[Path, Parts]]:
    for path in files:
        if path.suffix.lower() == ".zip" and not path.name.startswith(".") and path.is_file():
            try:
                names = member_names(path)
            except CissError:  # it stands for a song, which then fails with the cause
                names = [("unknown.wav",)]
            wanted = (n for n in names if has_sound_suffix(n[-1]) or n[-1].lower().endswith(".zip"))
            yield from ((path, name) for name in wanted)


def _songs(homes: dict[Parts, list[Parts]]) -> list[list[Parts]]:
    """A folder's sound and that of its subfolders are one song, if nothing says otherwise."""
    inner: dict[Parts, list[Parts]] = {home: [] for home in homes}
    for home in homes:
        outer = (home[:depth] for depth in reversed(range(len(home))))
        if (nearest := next((folder for folder in outer if folder in homes), None)) is not None:
            inner[nearest].append(home)
    songs = {home: list(files) for home, files in homes.items()}
    for home in sorted(homes, key=len, reverse=True):
        files = [*homes[home], *(file for each in inner[home] for file in songs[each])]
        has_mix = any(is_named_as_mix(PurePosixPath(file[-1]).stem) for file in homes[home])
        may_be_one = len(inner[home]) == 1 or has_mix
        if may_be_one and not separate_songs(file[len(home) :] for file in files):
            songs[home] = files
            for each in inner[home]:
                del songs[each]
    return list(songs.values())


def _source(root: Path, files: Sequence[Parts]) -> Path:
    """The innermost folder or zip that holds all the files."""
    source = root
    for part in shared_folder([file[:-1] for file in files]):
        if source.is_file():
            break
        source /= part
    return source
