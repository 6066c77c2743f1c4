"""Unpacking a zip, whose names, sizes and nesting are untrusted.

A member's name is only ever a label: its bytes go to a numbered file.
"""

import io
import lzma
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from ciss.audio.folders.sound_files import HEAD_BYTES, has_sound_suffix, may_be_sound
from ciss.audio.names import printable
from ciss.audio.spool import no_room
from ciss.errors import CissError

MAX_MEMBERS = 10_000
MAX_NESTING = 2  # a zip of zips, as download services make them
MAX_UNPACKED_BYTES = 64 << 30
# Silent stems pack a thousand times over, but not the whole song.
MAX_GROWTH = 100
GROWTH_ALLOWANCE_BYTES = 256 << 20

_MAX_DIRECTORY_BYTES = 4 << 20
_MAX_NAME_BYTES = 1024
# Python unpacks bzip2 without bound, whatever size was stated.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_LZMA)
_ENCRYPTED, _NAME_IS_UTF8 = 0x1, 0x800
_COPY_BYTES = 1 << 14
_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    ValueError,
    NotImplementedError,
)


@dataclass(frozen=True)
class Member:
    parts: tuple[str, ...]  # its folders and name
    location: Path | None  # None if it cannot be sound, and so was not unpacked


def is_zip(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
    return False


def member_names(path: Path) -> list[tuple[str, ...]]:
    """The folders and name of each visible file, with nothing unpacked."""
    with _opened(path, path) as archive:
        return [parts for parts, _ in _visible(archive)]


class Unpacker:
    """Unpacks into a scratch folder. The limits hold for a zip and all those within it together."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._numbers = scratch, count()
        self._members_left = self._bytes_left = 0

    def unpack(self, path: Path) -> list[Member]:
        self._members_left = MAX_MEMBERS
        allowed = GROWTH_ALLOWANCE_BYTES + MAX_GROWTH * path.stat().st_size
        self._bytes_left = min(allowed, MAX_UNPACKED_BYTES)
        return list(self._members(path, path, 1))

    def _members(self, location: Path, shown: Path, depth: int) -> Iterator[Member]:
        with _opened(location, shown) as archive:
            members = list(_visible(archive))
            self._charge(shown, len(archive.infolist()), sum(m.file_size for _, m in members))
            for parts, member in members:
                label, is_nested = shown.joinpath(*parts), parts[-1].lower().endswith(".zip")
                if is_nested and depth == MAX_NESTING:
                    raise _refusal(shown, f"nests zips more than {MAX_NESTING} deep")
                copy = self._copy(archive, member, label, is_nested or has_sound_suffix(parts[-1]))
                if copy and is_nested:
                    for inner in self._members(copy, label, depth + 1):
                        yield Member(parts + inner.parts, inner.location)
                    copy.unlink()
                else:
                    yield Member(parts, copy)

    def _charge(self, shown: Path, members: int, size_bytes: int) -> None:
        self._members_left -= members
        self._bytes_left -= size_bytes
        if self._members_left < 0:
            raise _refusal(shown, f"has more than {MAX_MEMBERS} entries")
        if self._bytes_left < 0:
            limit = f"{MAX_GROWTH} times its size, and {MAX_UNPACKED_BYTES >> 30} GiB"
            raise _refusal(shown, f"unpacks to {size_bytes / 1e6:.0f} MB; the limits are {limit}")
        if size_bytes > shutil.disk_usage(self._scratch).free:
            raise no_room(shown, OSError(0, f"it unpacks to {size_bytes / 1e6:.0f} MB"))

    def _copy(
        self, archive: zipfile.ZipFile, member: zipfile.ZipInfo, label: Path, is_wanted: bool
    ) -> Path | None:
        if member.flag_bits & _ENCRYPTED:
            raise _refusal(label, "is encrypted")
        if member.compress_type not in _METHODS:
            raise _refusal(label, "is not stored, deflated or packed with LZMA")
        if stat.S_ISLNK(member.external_attr >> 16):
            if is_wanted:
                raise _refusal(label, "is a link, not a file")
            return None
        suffix = label.suffix if re.fullmatch(r"\.\w{1,8}", label.suffix, re.ASCII) else ""
        copy = self._scratch / f"{next(self._numbers):05}{suffix}"
        try:
            # zipfile gives no more than the stated size, and checks the CRC.
            with archive.open(member) as source:
                head = source.read(HEAD_BYTES)
                if not is_wanted and not may_be_sound(head):
                    return None
                with copy.open("xb") as target:
                    target.write(head)
                    shutil.copyfileobj(source, target, _COPY_BYTES)
        except _FAULTS as error:
            raise CissError(f"{printable(label)}: is damaged in the zip") from error
        except OSError as error:
            raise no_room(label, error) from error
        return copy


class _GuardedFile(io.BufferedReader):
    """zipfile reads its directory in one piece and parses it all, before any count is known."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > _MAX_DIRECTORY_BYTES:
            raise OverflowError
        return super().read(size)


@contextmanager
def _opened(location: Path, shown: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with _GuardedFile(io.FileIO(location)) as file, zipfile.ZipFile(file) as archive:
            if any(len(member.filename) > _MAX_NAME_BYTES for member in archive.infolist()):
                raise _refusal(shown, f"has a name of more than {_MAX_NAME_BYTES} characters")
            yield archive
    except OverflowError as error:
        raise _refusal(
            shown, f"has a directory of over {_MAX_DIRECTORY_BYTES >> 20} MiB"
        ) from error
    except _FAULTS as error:
        raise CissError(f"{printable(shown)}: is a damaged or truncated zip") from error
    except OSError as error:
        raise CissError(f"{printable(shown)}: cannot be read: {error.strerror}") from error


def _visible(archive: zipfile.ZipFile) -> Iterator[tuple[tuple[str, ...], zipfile.ZipInfo]]:
    for member in archive.infolist():
        name = member.filename
        if not member.flag_bits & _NAME_IS_UTF8:  # macOS and Info-ZIP write UTF-8 without the flag
            with suppress(UnicodeError):
                name = name.encode("cp437").decode()
        *folders, leaf = re.split(r"[/\\]", name)
        folders = [part.replace(":", "_") for part in folders if part not in ("", ".", "..")]
        is_litter = "__MACOSX" in folders or leaf.startswith("._") or leaf == ".DS_Store"
        if leaf.strip(".") and not is_litter:
            yield (*folders, leaf), member


def _refusal(shown: Path, cause: str) -> CissError:
    return CissError(f"{printable(shown)}: {cause}; if you trust it, unpack it and give the folder")
