"""A tree of songs: finding them, and coding one so that its failure stops no other."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from ciss.audio.folders.listing import SongFolder
from ciss.audio.names import printable, system_name
from ciss.catalogue.earlier_outputs import check_encoded, stems_left
from ciss.catalogue.song_finding import FoundSong, find_songs
from ciss.decoder.ciss_file import CissFile
from ciss.decoder.decoding import Decoder
from ciss.decoder.stem_files import export_stems
from ciss.encoder.encoding import encode
from ciss.errors import CissError, CissWarning
from ciss_bitstream.carriage.carriers import carries_side_data

Files = Mapping[Path, Sequence[Path]]  # by folder


@dataclass(frozen=True)
class Task:
    """One song. Paths are absolute, since a worker has a current folder of its own."""

    song: str  # its place in the tree, without a suffix
    source: Path
    output: Path
    refusal: str | None = None  # why it cannot be done, if that is known beforehand
    without: frozenset[Path] = frozenset()  # other songs, and our outputs, in its folder


@dataclass(frozen=True)
class Outcome:
    """The fields are the keys of each song in `ciss batch --json`."""

    song: str
    source: Path
    output: Path
    status: Literal["done", "skipped", "failed"]
    error: str | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # the encoder's, on what was taken as what


def failure(task: Task, error: str) -> Outcome:
    return Outcome(task.song, task.source, task.output, "failed", error)


def plan_encodes(root: Path, output: Path, suffix: str = ".ciss") -> list[Task]:
    """A song is a folder or a zip that holds sound, or a .stem.mp4."""
    root, output = root.resolve(), output.resolve()
    if root == output:
        raise CissError(f"{printable(output)}: holds the songs; choose another output folder")
    return _plan(root, output, find_songs, suffix, wanted="folders of stems or .stem.mp4 files")


def plan_decodes(root: Path, output: Path) -> list[Task]:
    def in_folder(files: Sequence[Path]) -> dict[Path, Path]:
        visible = [path for path in files if not path.name.startswith(".")]
        songs = {path: path.with_suffix("") for path in visible if path.suffix.lower() == ".ciss"}
        carriers = [path for path in visible if path not in songs and carries_side_data(path)]
        # Beside song.ciss or song.flac, song.opus keeps its suffix, and so a folder of its own.
        counts = Counter(path.stem.casefold() for path in (*songs, *carriers))
        return songs | {
            path: path if counts[path.stem.casefold()] > 1 else path.with_suffix("")
            for path in carriers
        }

    def songs_among(_: Path, files: Files) -> list[FoundSong]:
        return [FoundSong(*song) for own in files.values() for song in in_folder(own).items()]

    return _plan(
        root.resolve(),
        output.resolve(),
        songs_among,
        "",
        wanted=".ciss files or songs with stems inside",
    )


def encode_song(task: Task, *, force: bool, threads: int, options: Mapping[str, Any]) -> Outcome:
    """`options` are keywords of `encode`."""
    notes: list[str] = []

    def work() -> bool:
        if not force and task.output.exists():
            check_encoded(task.output)
            return False
        source = SongFolder(task.source, task.without)
        notes.extend(encode(source, task.output, force=force, threads=threads, **options).notes)
        return True

    return replace(_attempt(task, work), notes=tuple(notes))


def decode_song(
    task: Task,
    *,
    force: bool,
    threads: int,
    mixes: Path | None,
    file_format: str,
    subtype: str | None,
    iterations: int | None,
) -> Outcome:
    """`mixes` is a tree laid out like the one that was encoded."""

    def work() -> bool:
        file = CissFile(task.source)
        stems = None if force else stems_left(file, task.output, f".{file_format}")
        if stems == []:
            return False
        mix_name = system_name(file.header.mix.name)
        mix = None if mixes is None or file.carrier else _mix_in(mixes / task.song, mix_name)
        decoder = Decoder(task.source, mix, stems=stems, iterations=iterations, threads=threads)
        export_stems(decoder, task.output, file_format=file_format, subtype=subtype, force=force)
        return True

    return _attempt(task, work)


def _plan(
    root: Path,
    output: Path,
    songs_among: Callable[[Path, Files], list[FoundSong]],
    suffix: str,
    *,
    wanted: str,
) -> list[Task]:
    """`songs_among` is given the root, and the files of each folder under it."""
    if not root.is_dir():
        raise CissError(f"{printable(root)}: is not a folder")

    def task(found: FoundSong) -> Task:
        bare, without = found.bare, found.without | {output}
        song = (root.name or "song") if bare == root else bare.relative_to(root).as_posix()
        return Task(song, found.source, output / f"{song}{suffix}", without=without)

    tasks, readable = [], {}
    for folder, files in _walk(root, avoid={output} - {root}):
        if isinstance(files, OSError):
            refusal = f"{printable(folder)}: cannot be read: {files.strerror}"
            tasks.append(replace(task(FoundSong(folder, folder)), refusal=refusal))
        else:
            readable[folder] = files
    tasks += map(task, songs_among(root, readable))
    tasks.sort(key=lambda each: each.source.parent if each.source.is_file() else each.source)
    if not tasks:
        raise CissError(f"{printable(root)}: holds no {wanted}")
    return _without_clashes(tasks)


def _walk(folder: Path, avoid: set[Path]) -> Iterator[tuple[Path, list[Path] | OSError]]:
    """Each folder that is not hidden, with its files. Links are followed, but not in circles."""
    try:
        entries = sorted(folder.iterdir())
        folders = [path for path in entries if path.is_dir()]
    except OSError as error:
        yield folder, error
        return
    yield folder, sorted(set(entries) - set(folders))
    avoid = avoid | {folder.resolve()}
    for inner in folders:
        if not inner.name.startswith((".", "__MACOSX")) and inner.resolve() not in avoid:
            yield from _walk(inner, avoid)


def _without_clashes(tasks: list[Task]) -> list[Task]:
    """Otherwise the second song would pass for finished."""
    owners: dict[str, Task] = {}
    checked = []
    for task in tasks:
        owner = owners.setdefault(task.song.casefold(), task)
        clash = f"{task.source}: would have the same output as {owner.source}; rename one"
        checked.append(task if owner is task else replace(task, refusal=printable(clash)))
    return checked


def _attempt(task: Task, work: Callable[[], bool]) -> Outcome:
    """`work` tells whether there was anything left to do."""
    if task.refusal is not None:
        return failure(task, task.refusal)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CissWarning)
            worked = work()
    except (CissError, OSError) as error:
        return failure(task, str(error))
    except MemoryError:
        return failure(task, "out of memory")
    except Exception as error:  # a fault of ours in one song must not cost the others
        return failure(task, f"unexpected {type(error).__name__}: {error}")
    messages = tuple(str(each.message) for each in caught if each.category is CissWarning)
    status: Literal["done", "skipped"] = "done" if worked else "skipped"
    return Outcome(task.song, task.source, task.output, status, warnings=messages)


def _mix_in(song: Path, stored_name: str) -> Path | None:
    """The stored name is untrusted, so it is only compared with the names that a folder lists."""
    for folder in (song, song.parent):
        if folder.is_dir() and any(path.name == stored_name for path in folder.iterdir()):
            return folder / stored_name
    return None
