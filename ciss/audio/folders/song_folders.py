"""Whether folders hold the parts of one song, or several songs, for `encode` and `batch` alike."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, takewhile
from pathlib import PurePosixPath

from ciss.audio.folders.vocabulary import families_in, is_named_as_mix, names_a_group, names_a_kind

Parts = tuple[str, ...]  # folders, and then a file's name if it is a file's

_FAMILIES_OF_A_BAND = 3
_SAME_LENGTH_SECONDS = 0.1


def shared_folder(folders: Sequence[Parts]) -> Parts:
    """The innermost folder that is, or holds, each of these."""
    levels = takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))
    return tuple(names[0] for names in levels)


def by_home(files: Iterable[Parts]) -> dict[Parts, list[Parts]]:
    """The files under the nearest folder that may be a song, as "drums" and "stems" are not."""
    beside: dict[Parts, list[Parts]] = defaultdict(list)
    for file in files:
        beside[file[:-1]].append(file)
    homes: dict[Parts, list[Parts]] = defaultdict(list)
    for folder, own in beside.items():
        # A song may be called "Piano", but then it has other instruments too.
        is_band = len(_families(own)) >= _FAMILIES_OF_A_BAND
        is_group = names_a_kind if is_band else names_a_group
        home = folder
        while home and is_group(home[-1]):
            home = home[:-1]
        homes[home] += own
    return dict(homes)


def separate_songs(
    files: Iterable[Parts], seconds: Mapping[Parts, float] | None = None, *, has_mix: bool = False
) -> list[Parts]:
    """The folders that are songs of their own, or none if the files may be of one song.

    `seconds` has the files' lengths, if known. A mix for all the files speaks for one song.
    """
    homes = by_home(files)
    has_mix = has_mix or any(_has_mix([file]) for file in homes.get((), ()) if len(file) == 1)
    songs = set()
    for (one, ours), (other, theirs) in combinations(homes.items(), 2):
        is_vouched_for = has_mix and one and other
        both_have_mixes = _has_mix(ours) and _has_mix(theirs) and _are_bands(ours, theirs)
        if both_have_mixes or (not is_vouched_for and _are_two_songs(ours, theirs, seconds)):
            songs |= {one, other}
    return sorted(songs)


def mingled_songs(seconds: Mapping[Parts, float]) -> int:
    """How many sets of equally long files there are, each with the same few instruments."""
    by_length: dict[float, list[Parts]] = defaultdict(list)
    for file, length in seconds.items():
        by_length[round(length / _SAME_LENGTH_SECONDS)].append(file)
    bands = [_families(files) for files in by_length.values() if len(files) > 1]
    return sum(sum(len(band & other) >= 2 for other in bands) > 1 for band in bands)


def _are_two_songs(
    ours: Sequence[Parts], theirs: Sequence[Parts], seconds: Mapping[Parts, float] | None
) -> bool:
    """Each song has its own bass and drums, and its own length."""
    shared = len(_names(ours) & _names(theirs))
    if len(_families(ours) & _families(theirs)) >= 2 or (_has_mix(ours) and _has_mix(theirs)):
        return True
    if shared >= 2 and 2 * shared >= min(len(ours), len(theirs)):
        return True
    if seconds is None or (not shared and min(len(ours), len(theirs)) < 2):
        return False
    one, other = ([seconds[file] for file in files] for files in (ours, theirs))
    return _are_alike(one) and _are_alike(other) and not _are_alike([*one, *other])


def _are_bands(*folders: Sequence[Parts]) -> bool:
    return all(len(_families(files)) >= 2 for files in folders)


def _are_alike(seconds: Sequence[float]) -> bool:
    return max(seconds) - min(seconds) <= _SAME_LENGTH_SECONDS


def _names(files: Iterable[Parts]) -> set[str]:
    return {PurePosixPath(file[-1]).stem.casefold() for file in files}


def _has_mix(files: Iterable[Parts]) -> bool:
    return any(map(is_named_as_mix, _names(files)))


def _families(files: Iterable[Parts]) -> set[str]:
    """By each file's name, or else by its folder's, as in drums/1.wav."""
    families: set[str] = set()
    for *folders, name in files:
        group = folders[-1] if folders and names_a_group(folders[-1]) else ""
        families |= families_in(PurePosixPath(name).stem) or families_in(group)
    return families
