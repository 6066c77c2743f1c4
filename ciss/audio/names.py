"""Stem names, which come from users and from files, made fit for a folder or a terminal."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterable

# File systems allow 255 bytes. The rest is for a counter and a suffix.
_MAX_FILE_NAME_BYTES = 240
_RESERVED_CHARACTERS = frozenset('/\\:*?"<>|')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)", re.I)
_BIDIRECTIONAL_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: object) -> str:
    """The text on one line, with whatever would steer a terminal spelled as an escape."""
    return "".join(ascii(char)[1:-1] if _is_control(char) else char for char in str(text))


def as_text(name: str) -> str:
    """A name from a folder or the command line as valid Unicode, whatever the locale."""
    try:
        raw = os.fsencode(name)
    except UnicodeEncodeError:  # so it did not come from the system
        return name
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def as_stored(typed: str, names: Collection[str]) -> str:
    """The one of `names` that reads like `typed`, composed or not; else `typed` itself."""
    if typed in names or not isinstance(typed, str):
        return typed
    wanted = unicodedata.normalize("NFC", as_text(typed))
    return next((name for name in names if unicodedata.normalize("NFC", name) == wanted), typed)


def safe_file_name(name: str) -> str:
    """One path component, legal on Linux, macOS and Windows, to which a suffix can be added."""
    name = "".join(
        "_" if char in _RESERVED_CHARACTERS or _is_control(char) else char for char in name
    )
    name = name.encode()[:_MAX_FILE_NAME_BYTES].decode(errors="ignore")
    if not name.strip(". ") or _WINDOWS_DEVICE.match(name):
        return "_" + name
    return name


def distinct_names(names: Iterable[str]) -> list[str]:
    """The names, with "-2", "-3"... after those that repeat an earlier one, case aside."""
    names = list(names)
    given = {folded(name) for name in names}
    taken: set[str] = set()
    distinct = []
    for name in names:
        candidate, count = name, 1
        while folded(candidate) in taken or (count > 1 and folded(candidate) in given):
            count += 1
            candidate = f"{name}-{count}"
        taken.add(folded(candidate))
        distinct.append(candidate)
    return distinct


def file_names(names: Iterable[str], suffix: str) -> list[str]:
    """A safe file name for each stem, no two alike on any file system."""
    return [system_name(name + suffix) for name in distinct_names(map(safe_file_name, names))]


def system_name(text: str) -> str:
    """A path from text. Where the locale cannot spell it, it stands for its bytes in UTF-8."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


def folded(name: str) -> str:
    """The same for all names that some file system takes for one."""
    return unicodedata.normalize("NFD", name).casefold()


def _is_control(char: str) -> bool:
    return char in _BIDIRECTIONAL_CONTROLS or unicodedata.category(char) in {"Cc", "Cs", "Zl", "Zp"}
