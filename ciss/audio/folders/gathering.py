"""Finding a song's stems and mix among what the user gave."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

from ciss.audio.arranging import renamed
from ciss.audio.files.opening import Source, open_track
from ciss.audio.folders.candidates import (
    Candidate,
    holds_stems,
    open_entries,
    open_stem_streams,
    open_whole,
    warn,
)
from ciss.audio.folders.channel_splitting import Widths, split_by_widths
from ciss.audio.folders.duplicate_files import leave_out_duplicates, likeness_db
from ciss.audio.folders.listing import Entry, Listing, list_given, listed
from ciss.audio.folders.song_folders import Parts, mingled_songs, separate_songs
from ciss.audio.folders.sorting import choose_named_mix, named_mixes, sort_by_content
from ciss.audio.folders.split_files import join_split_files
from ciss.audio.folders.time_stamps import place_by_time_stamps
from ciss.audio.names import distinct_names, folded, printable
from ciss.audio.track import Track
from ciss.errors import CissError
from ciss.parallel import single_threaded_blas
from ciss_bitstream.header import ChannelFile

PathLike = str | os.PathLike[str]
Stems = PathLike | Iterable[PathLike] | Mapping[str, Source]

_MAX_VERSIONS = 3  # more folders of like stems than this are songs, with no need to listen
_ORIGINAL_DB = 3.0  # how like a stem file's mix its original is, whatever the master


@dataclass(frozen=True)
class Song:
    """Rates, lengths and channels may differ, and the mix is not aligned."""

    stems: tuple[Track, ...]  # with distinct names
    mix: Track | None
    notes: tuple[str, ...]  # printable lines on what was taken as what
    inputs: tuple[Path | None, ...] = ()  # also those left out; no output may replace one
    mix_has_file: bool = True  # False if it was zipped or split, so that no listener has it
    channel_files: Mapping[str, tuple[ChannelFile, ...]] = field(default_factory=dict)  # by stem


def gather_song(
    stems: Stems,
    mix: Source | None = None,
    *,
    rate_hz: int | None = None,
    split_channels: Widths | None = None,
    time_stamps: bool = True,
    threads: int | None = None,
) -> Song:
    """Open a folder, a zip, a .stem.mp4, a list of files, or a mapping of names to arrays or files.

    docs/inputs.md says what is taken as what. `rate_hz` is the rate of the arrays.
    """
    notes: list[str] = []
    found_mix, inputs, has_mix = None, [], mix is not None
    if isinstance(stems, Mapping):
        chosen = split_by_widths(_open_mapping(stems, rate_hz, threads), split_channels, notes)
    else:
        given = _as_paths(stems)
        with list_given(given) as listing, single_threaded_blas():
            inputs = listing.inputs
            chosen, mixes = _open_song(given, listing, mix, threads, notes)
            if time_stamps:
                chosen = place_by_time_stamps(chosen, notes)
            chosen = join_split_files(chosen, notes)
            chosen, found_mix = _take_named_mix(chosen, mixes, has_mix, notes)
            chosen = split_by_widths(chosen, split_channels, notes)
            chosen, bounce = sort_by_content(chosen, has_mix or found_mix is not None, notes)
            found_mix = found_mix or bounce
    if not chosen:
        raise CissError("no stems were given")

    names = _stem_names(chosen, notes)
    tracks = [
        each.track if each.track.name == name else renamed(each.track, name)
        for each, name in zip(chosen, names, strict=True)
    ]
    opened_mix = found_mix.track if found_mix else None
    if found_mix and not found_mix.is_whole_file:
        opened_mix = renamed(found_mix.track, found_mix.name)
        opened_mix.path = None
    if mix is not None:
        name = None if isinstance(mix, str | os.PathLike) else "mix"
        opened_mix = open_track(mix, rate_hz=rate_hz, name=name)
    return Song(
        stems=tuple(tracks),
        mix=opened_mix,
        notes=tuple(notes),
        inputs=(*inputs, *(track.path for track in (*tracks, opened_mix) if track)),
        mix_has_file=found_mix is None or found_mix.is_whole_file,
        channel_files={name: each.channel_files for each, name in zip(chosen, names, strict=True)},
    )


def _open_mapping(
    stems: Mapping[str, Source], rate_hz: int | None, threads: int | None
) -> list[Candidate]:
    def open_item(key: str) -> Candidate:
        return Candidate(
            open_track(stems[key], rate_hz=rate_hz, name=str(key)), str(key), printable(key)
        )

    with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        return list(pool.map(open_item, stems))


def _as_paths(stems: PathLike | Iterable[PathLike]) -> list[PathLike]:
    if isinstance(stems, str | os.PathLike):
        return [stems]
    given = list(stems) if isinstance(stems, Iterable) else [stems]
    if not all(isinstance(item, str | os.PathLike) for item in given):
        raise CissError(
            "stems must be a folder, a list of files, or a mapping of names to arrays or files"
        )
    return given


def _open_song(
    given: Sequence[PathLike],
    listing: Listing,
    mix: Source | None,
    threads: int | None,
    notes: list[str],
) -> tuple[list[Candidate], list[Candidate]]:
    """The sounds of one song, each once; and apart from them, the mixes of stem files."""
    _tell_what_is_not_read(listing, notes)
    entries = listing.sounds
    if isinstance(mix, str | os.PathLike):
        entries = [entry for entry in entries if not _same_file(entry.location, mix)] or entries
    stem_files = [entry for entry in entries if holds_stems(entry, is_alone=len(entries) == 1)]
    if len(stem_files) > 1 and not all(entry.is_named for entry in stem_files):
        raise _catalogue_error(given, [entry.parts for entry in stem_files])
    loose = [entry for entry in entries if entry not in stem_files]
    songs = separate_songs([entry.parts for entry in loose], has_mix=mix is not None)
    if len(songs) > _MAX_VERSIONS:
        raise _catalogue_error(given, songs)

    sounds = open_entries(loose, threads)
    opened = {each.entry for each in sounds}
    if mute := [entry.label for entry in loose if entry not in opened]:
        notes.append(f"left out, as video with no sound: {listed(mute)}")
    sounds = leave_out_duplicates(sounds, listing.own_outputs, notes)
    seconds = {each.entry.parts: each.seconds for each in sounds if each.entry}
    if songs := separate_songs(seconds, seconds, has_mix=mix is not None):
        raise _catalogue_error(given, songs)
    if (count := mingled_songs(seconds)) > 1:
        warn(
            f"the files may be of {count} songs, by their lengths and names, but are taken as one; "
            "for ciss batch encode, give each song a folder"
        )
    if len(stem_files) == 1:
        return _with_stem_file(stem_files[0], sounds, mix is not None, threads)
    return sounds, [open_whole(entry) for entry in stem_files]


def _with_stem_file(
    entry: Entry, sounds: list[Candidate], has_mix: bool, threads: int | None
) -> tuple[list[Candidate], list[Candidate]]:
    """Beside stems, a stem file is their mix. Alone, or beside its original, it is the song."""
    if has_mix and not sounds:
        return open_stem_streams(entry, threads), []
    first = replace(open_whole(entry), label=f"the first stream of {entry.label}")
    if any(likeness_db(each.track, first.track, search=True) < _ORIGINAL_DB for each in sounds):
        return sounds, [first]
    return open_stem_streams(entry, threads), sounds or [first]


def _take_named_mix(
    sounds: list[Candidate], mixes: list[Candidate], has_mix: bool, notes: list[str]
) -> tuple[list[Candidate], Candidate | None]:
    mixes = [*named_mixes(sounds), *mixes]
    stems = [each for each in sounds if each not in mixes]
    if mixes and not stems:
        labels = listed([each.label for each in mixes])
        raise CissError(f"{labels}: named as a mix or a whole song, with no stems beside")
    return stems, choose_named_mix(mixes, has_mix, notes)


def _tell_what_is_not_read(listing: Listing, notes: list[str]) -> None:
    reasons = {
        "not sound": listing.not_sound,
        "earlier outputs of ciss": [entry.label for entry in listing.own_outputs],
        "hidden folders": listing.hidden_folders,
    }
    notes += [f"left out, as {why}: {listed(labels)}" for why, labels in reasons.items() if labels]
    if listing.other_archives:
        warn(
            f"{listed(listing.other_archives)}: only zips are read, so any sound in it is left out"
        )


def _catalogue_error(given: Sequence[PathLike], songs: Sequence[Parts]) -> CissError:
    where = printable(os.fspath(given[0])) if len(given) == 1 else "what was given"
    labels = listed([printable("/".join(parts) or ".") for parts in songs])
    return CissError(
        f"{where}: holds several songs ({labels}); use ciss batch encode on a folder of songs, "
        "or name the files one by one if they are of one song"
    )


def _stem_names(stems: Sequence[Candidate], notes: list[str]) -> list[str]:
    """Namesakes in subfolders are told apart by their folders, and the rest by a number."""
    counts = Counter(folded(each.name) for each in stems)
    folders = Counter((folded(each.name), each.folder[-1:]) for each in stems)
    wanted = [
        "-".join([*each.folder[-1:], each.name])
        if counts[folded(each.name)] > folders[folded(each.name), each.folder[-1:]]
        else each.name
        for each in stems
    ]
    names = distinct_names(wanted)
    notes += [
        f"a second stem is called {printable(old)}, and becomes {printable(new)}"
        for old, new in zip(wanted, names, strict=True)
        if old != new
    ]
    return names


def _same_file(first: Path, second: PathLike) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False
