"""Compiled code on disk: one file for each key, so that many installs can share a folder.

Nothing here fails. An entry that is missing, damaged or cannot be written costs a compilation.
"""

import hashlib
import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_SUFFIX = ".code"
_CHECKSUM_BYTES = 16
_DAY_SECONDS = 24 * 60 * 60
_UNUSED_SECONDS = 30 * _DAY_SECONDS  # after which an entry is deleted


def load(key: str) -> bytes | None:
    """What was saved under `key`, if it is whole."""
    for folder in _folders():
        path = folder / f"{key}{_SUFFIX}"
        with suppress(OSError):
            stored = path.read_bytes()
            entry = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == _checksum(key, entry):
                _mark_as_used(path)
                return entry
        if _is_writable(folder):
            break
    return None


def save(key: str, entry: bytes) -> None:
    """Keep `entry` in the first folder that takes it."""
    for folder in _folders():
        # Under another name at first, as other processes may be reading.
        temporary = folder / f"{os.urandom(8).hex()}{_SUFFIX}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(_checksum(key, entry) + entry)
            temporary.replace(folder / f"{key}{_SUFFIX}")
        except OSError:
            with suppress(OSError):
                temporary.unlink()
        else:
            _delete_unused(folder)
            return


def _folders() -> Iterator[Path]:
    """Where code may be kept, best first. One that is read-only may have been filled earlier."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "ciss")
    else:
        yield Path(__file__).with_name("__pycache__")
    with suppress(RuntimeError):  # a user without a home
        yield _user_cache() / "ciss"
    with suppress(OSError):
        yield _private_temporary_folder()


def _user_cache() -> Path:
    if chosen := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _private_temporary_folder() -> Path:
    """Entries are run, so nobody else may be able to put one there."""
    import tempfile

    if not hasattr(os, "getuid"):  # on Windows, each user has a temporary folder
        return Path(tempfile.gettempdir(), "ciss-cache")
    folder = Path(tempfile.gettempdir(), f"ciss-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


def _is_writable(folder: Path) -> bool:
    """By trying, as permissions say nothing of a full disk or of Windows."""
    probe = folder / f"{os.urandom(8).hex()}{_SUFFIX}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            probe.write_bytes(b"?")
        finally:
            probe.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _checksum(key: str, entry: bytes) -> bytes:
    return hashlib.sha256(key.encode() + entry).digest()[:_CHECKSUM_BYTES]


def _mark_as_used(path: Path) -> None:
    with suppress(OSError):
        if path.stat().st_mtime < time.time() - _DAY_SECONDS:
            os.utime(path)


def _delete_unused(folder: Path) -> None:
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                path.unlink()
