"""Finding a song's stems and mix among what the user gave."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ciss.audio.files import mp4
from ciss.audio.files.opening import Source, name_of, open_track
from ciss.audio.files.probing import check_whole, container_of, stem_box_names
from ciss.audio.names import distinct_names, printable
from ciss.audio.track import Track
from ciss.errors import CissError

PathLike = str | os.PathLike[str]
Stems = PathLike | Iterable[PathLike] | Mapping[str, Source]

_MIX_NAMES = ("mixture", "mix", "master")
_SOUND_SUFFIX = re.compile(
    r"\.(wave?|bwf|rf64|w64|aif[cf]?|au|caf|flac|og[ag]|opus|mp[34]|m4a|aac)", re.IGNORECASE
)
_MAX_LISTED_FILES = 5


@dataclass(frozen=True)
class Song:
    """Tracks as they were given: rates, lengths and channels may differ, and nothing is aligned."""

    stems: tuple[Track, ...]  # with distinct names
    mix: Track | None
    notes: tuple[str, ...]  # printable lines on what was taken as what


@dataclass(frozen=True)
class _Plan:
    """A song whose files are chosen but not yet decoded. A stem is a name and its opener."""

    stems: list[tuple[str, Callable[[str], Track]]]
    mix: Source | None
    notes: list[str]


def gather_song(
    stems: Stems,
    mix: Source | None = None,
    *,
    rate_hz: int | None = None,
    threads: int | None = None,
) -> Song:
    """Open a folder, a .stem.mp4, a list of files, or a mapping of names to arrays or files.

    In a folder or list, a file called mixture, mix, master or NAME.mix is no stem, and is the mix
    unless one is given. `rate_hz` is the rate of the arrays.
    """
    if isinstance(stems, Mapping):
        openers = [(str(name), _opener(source, rate_hz)) for name, source in stems.items()]
        plan = _Plan(openers, mix, [])
    else:
        plan = _plan_paths(_as_paths(stems), mix)
    if not plan.stems:
        raise CissError("no stems were given")

    given = [name for name, _ in plan.stems]
    names = distinct_names(given)
    renamings = [
        f"a second stem is called {printable(old)}, and becomes {printable(new)}"
        for old, new in zip(given, names, strict=True)
        if old != new
    ]
    jobs = [partial(opener, name) for name, (_, opener) in zip(names, plan.stems, strict=True)]
    if plan.mix is not None:
        name = None if isinstance(plan.mix, str | os.PathLike) else "mix"
        jobs.append(partial(open_track, plan.mix, rate_hz=rate_hz, name=name))
    # Lossy files are decoded as they are opened.
    with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        tracks = list(pool.map(lambda job: job(), jobs))
    opened_mix = None if plan.mix is None else tracks.pop()
    return Song(tuple(tracks), opened_mix, (*plan.notes, *renamings))


def _opener(source: Source, rate_hz: int | None = None) -> Callable[[str], Track]:
    return lambda name: open_track(source, rate_hz=rate_hz, name=name)


def _as_paths(stems: PathLike | Iterable[PathLike]) -> list[Path]:
    try:
        return [Path(stems)] if isinstance(stems, str | os.PathLike) else list(map(Path, stems))
    except TypeError as error:
        raise CissError(
            "stems must be a folder, a list of files, or a mapping of names to arrays or files"
        ) from error


def _plan_paths(paths: list[Path], mix: Source | None) -> _Plan:
    notes = []
    if len(paths) == 1 and os.path.isdir(paths[0]):  # noqa: PTH112 (this one never raises)
        paths, others = _list_folder(paths[0])
        if others:
            notes.append(f"left out, as not sound: {_listed(others)}")
    if isinstance(mix, str | os.PathLike):
        paths = [path for path in paths if not _same_file(path, mix)] or paths
    if len(paths) == 1 and container_of(paths[0]) == "mp4":
        check_whole(paths[0], "mp4")
        streams = mp4.count_streams(paths[0])
        if streams > 1:
            return _plan_stem_file(paths[0], streams, mix, notes)

    mixes = [path for path in paths if _is_named_as_mix(path)]
    stems = [path for path in paths if path not in mixes]
    if mixes and not stems:
        raise CissError(f"{_listed(mixes)}: named as a mix or a whole song, with no stems beside")
    if mixes and mix is not None:
        notes.append(f"left out, as another mix: {_listed(mixes)}")
    elif len(mixes) > 1:
        raise CissError(f"{_listed(mixes)}: each could be the mix; choose one with --mix")
    elif mixes:
        mix = mixes[0]
        notes.append(f"{_listed(mixes)} is taken as the mix")
    return _Plan([(name_of(path), _opener(path)) for path in stems], mix, notes)


def _plan_stem_file(path: Path, streams: int, mix: Source | None, notes: list[str]) -> _Plan:
    names = stem_box_names(path)
    if len(names) != streams - 1:
        names = [f"stem{index}" for index in range(1, streams)]
    if mix is None:
        notes = [*notes, f"the first stream of {_listed([path])} is taken as the mix"]
    stems: list[tuple[str, Callable[[str], Track]]] = [
        (name or f"stem{index}", partial(mp4.decode_stream, path, "mp4", index))
        for index, name in enumerate(names, 1)
    ]
    return _Plan(stems, path if mix is None else mix, notes)


def _list_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    """The sound files in order of name, and the other files that are not hidden."""
    try:
        files = sorted(path for path in folder.iterdir() if not path.is_dir())
    except OSError as error:
        raise CissError(f"{printable(folder)}: cannot be read: {error.strerror}") from error
    sounds = [path for path in files if is_sound(path)]
    if not sounds:
        raise CissError(f"{printable(folder)}: holds no sound files")
    return sounds, [path for path in files if path not in sounds and path.name[0] != "."]


def is_sound(path: Path) -> bool:
    """By name or by content, so that a broken drums.wav is refused rather than overlooked."""
    try:
        by_content = container_of(path) is not None
    except CissError:
        by_content = False
    by_name = _SOUND_SUFFIX.fullmatch(path.suffix) is not None
    # Hidden files, such as macOS's ._drums.wav and unfinished outputs, must show both.
    return by_name and by_content if path.name.startswith(".") else by_name or by_content


def _is_named_as_mix(path: Path) -> bool:
    name = name_of(path).casefold()
    # The encoder writes the sum as NAME.mix.flac, perhaps into the folder of the stems.
    if name in _MIX_NAMES or name.endswith(".mix"):
        return True
    return path.name.casefold().endswith((".stem.mp4", ".stem.m4a"))


def _same_file(first: Path, second: PathLike) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False


def _listed(paths: list[Path]) -> str:
    names = ", ".join(printable(path.name) for path in paths[:_MAX_LISTED_FILES])
    more = len(paths) - _MAX_LISTED_FILES
    return f"{names} and {more} more" if more > 0 else names
