"""The files that the user gave, or that lie in the folders and zips that the user gave."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ciss.audio.folders.sound_files import has_sound_suffix, is_sound
from ciss.audio.folders.zip_archives import Unpacker, is_zip
from ciss.audio.names import as_text, printable
from ciss.audio.spool import no_room
from ciss.errors import CissError
from ciss_bitstream.carriage.carriers import carries_side_data

MAX_SOUND_FILES = 256
_MAX_DEPTH = 32
_MAX_LISTED = 5
_OTHER_ARCHIVES = (".rar", ".7z", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".sitx", ".dmg")


@dataclass(frozen=True)
class SongFolder(os.PathLike[str]):
    """A folder, without some of what lies in it: other songs, or the outputs of a batch."""

    path: Path
    without: frozenset[Path] = frozenset()

    def __fspath__(self) -> str:
        return os.fspath(self.path)


@dataclass(frozen=True)
class Entry:
    parts: tuple[str, ...]  # its folders and name, from what the user gave
    path: Path  # as the user knows it; it may lead through a zip
    location: Path  # where its bytes are
    is_named: bool = False  # given by itself, and so never left out

    @property
    def label(self) -> str:
        return printable("/".join(self.parts))

    @property
    def is_zipped(self) -> bool:
        return self.path != self.location


@dataclass
class Listing:
    sounds: list[Entry] = field(default_factory=list)  # in the order given, then in order of name
    inputs: list[Path] = field(default_factory=list)  # every file with sound in it, zips too
    own_outputs: list[Entry] = field(default_factory=list)
    not_sound: list[str] = field(default_factory=list)
    hidden_folders: list[str] = field(default_factory=list)  # those with sound in them
    other_archives: list[str] = field(default_factory=list)


def listed(labels: Sequence[str]) -> str:
    more = len(labels) - _MAX_LISTED
    return ", ".join(labels[:_MAX_LISTED]) + (f" and {more} more" if more > 0 else "")


def is_own_output(path: Path) -> bool:
    """Whether it is a .ciss file, a sound file with one inside, or the sum written beside one."""
    name = path.name.removesuffix(".mix.flac").removesuffix(".mix.wav")
    if name != path.name and os.path.isfile(path.with_name(f"{name}.ciss")):  # noqa: PTH113
        return True
    return path.suffix.lower() == ".ciss" or carries_side_data(path)


@contextmanager
def list_given(given: Sequence[str | os.PathLike[str]]) -> Iterator[Listing]:
    """Zipped sound is unpacked for the length of the block, whose errors name it as zipped."""
    with ExitStack() as cleanup:
        lister = _Lister(cleanup)
        for item in given:
            lister.add_given(item, is_alone=len(given) == 1)
        try:
            yield lister.listing
        except CissError as error:
            raise CissError(as_zipped(str(error), lister.listing.sounds)) from error


def as_zipped(message: str, entries: Sequence[Entry]) -> str:
    """The message, with the names of unpacked copies put back."""
    for entry in entries:
        message = message.replace(printable(entry.location), printable(entry.path))
    return message


class _Lister:
    def __init__(self, cleanup: ExitStack) -> None:
        self.listing = Listing()
        self._cleanup = cleanup
        self._unpacker: Unpacker | None = None
        self._seen_folders: set[Path] = set()
        self._without: frozenset[Path] = frozenset()
        self._top = Path()

    def add_given(self, item: str | os.PathLike[str], *, is_alone: bool) -> None:
        path = self._top = Path(item)
        self._without = item.without if isinstance(item, SongFolder) else frozenset()
        parts, before = () if is_alone else (as_text(path.name),), len(self.listing.sounds)
        if os.path.isdir(path):  # noqa: PTH112 (this one never raises)
            self._add_folder(path, parts)
        elif is_zip(path):
            self._add_zip(path, parts)
        elif path.name.lower().endswith(_OTHER_ARCHIVES):
            raise CissError(f"{printable(path)}: only zips are read; unpack it and give the folder")
        else:
            self.listing.sounds.append(Entry((as_text(path.name),), path, path, is_named=True))
            self.listing.inputs.append(path)
        if is_alone and len(self.listing.sounds) == before:
            archives = self.listing.other_archives
            hint = f"; unpack {listed(archives)} first" if archives else ""
            raise CissError(f"{printable(path)}: holds no sound files{hint}")

    def _add_folder(self, folder: Path, parts: tuple[str, ...]) -> None:
        try:
            self._seen_folders.add(folder.resolve())
            paths = sorted(set(folder.iterdir()) - self._without)
        except OSError as error:
            raise CissError(f"{printable(folder)}: cannot be read: {error.strerror}") from error
        if len(parts) > _MAX_DEPTH:
            raise CissError(f"{printable(self._top)}: has folders more than {_MAX_DEPTH} deep")
        for path in paths:
            entry = Entry((*parts, as_text(path.name)), path, path)
            if os.path.isdir(path):  # noqa: PTH112
                self._add_subfolder(entry)
            elif path.suffix.lower() == ".zip" and not path.name.startswith("."):
                self._add_zip(path, entry.parts)
            else:
                self._add_file(entry)

    def _add_subfolder(self, entry: Entry) -> None:
        path, target = entry.path, entry.path.resolve()
        # A link may lead in a circle, or up to the neighbouring songs.
        is_known = target in self._seen_folders or target in self._top.resolve().parents
        if is_known or path.name == "__MACOSX":
            return
        if not path.name.startswith("."):
            self._add_folder(path, entry.parts)
        elif any(has_sound_suffix(name) for _, _, names in os.walk(path) for name in names):
            self.listing.hidden_folders.append(entry.label)

    def _add_zip(self, path: Path, parts: tuple[str, ...]) -> None:
        if self._unpacker is None:
            try:
                scratch = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="ciss-"))
            except OSError as error:
                raise no_room(path, error) from error
            self._unpacker = Unpacker(Path(scratch))
        self.listing.inputs.append(path)
        members = sorted(self._unpacker.unpack(path), key=lambda member: member.parts)
        for member in members:
            shown = path.joinpath(*member.parts)
            entry = Entry(parts + member.parts, shown, member.location or shown)
            if member.location is None:
                self._add_other(entry)
            else:
                self._add_file(entry)

    def _add_file(self, entry: Entry) -> None:
        if is_own_output(entry.location):
            self.listing.own_outputs.append(entry)
        elif not is_sound(entry.location):
            self._add_other(entry)
        elif len(self.listing.sounds) == MAX_SOUND_FILES:
            raise CissError(
                f"{printable(self._top)}: holds more than {MAX_SOUND_FILES} sound files, too many "
                "for one song; for a folder of songs, use ciss batch encode"
            )
        else:
            self.listing.sounds.append(entry)
            self.listing.inputs.append(entry.path)

    def _add_other(self, entry: Entry) -> None:
        name = entry.parts[-1]
        if name.lower().endswith(_OTHER_ARCHIVES):
            self.listing.other_archives.append(entry.label)
        elif not name.startswith("."):
            self.listing.not_sound.append(entry.label)
