"""Telling sound from the other files in a folder."""

import os
import re
from contextlib import suppress
from pathlib import Path

from ciss.audio.files import pyav_containers
from ciss.audio.files.probing import container_by_magic, container_of
from ciss.errors import CissError

_SOUND_SUFFIX = re.compile(
    r"\.(wave?|bwf|bw64|rf64|w64|aif[cf]?|au|snd|caf|flac|og[ag]|opus|spx|mp[1-4ac]|m4[ab]|aac|alac"
    r"|mogg|wv|ape|tta|tak|shn|ofr|mka|weba|wma|e?ac3|dts|thd|mlp|amr|dsf|dff|sd2|voc|pcm|raw"
    r"|rx2|rex)",
    re.IGNORECASE,
)
# Pictures, documents, programs' data and archives, which are not worth asking PyAV about.
_OTHER_MAGIC = re.compile(
    rb"\xff\xd8\xff|\x89PNG|GIF8|%PDF|PK\x03\x04|MThd|CISS|\x1f\x8b|\x00\x05\x16\x07|RIFF....WEBP"
    rb"|\xff\xfe|\xfe\xff",
    re.DOTALL,
)
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1a]")
HEAD_BYTES = 4096


def is_sound(path: Path) -> bool:
    """By name or by content, so that a broken drums.wav is refused rather than overlooked."""
    by_name = has_sound_suffix(path.name)
    try:
        by_content = container_of(path) is not None
    except CissError:
        return by_name and not path.name.startswith(".")
    # Hidden files, such as macOS's ._drums.wav and unfinished outputs, must show both.
    if path.name.startswith("."):
        return by_name and by_content
    return by_name or by_content or _pyav_finds_sound(path)


def has_sound_suffix(file_name: str) -> bool:
    return _SOUND_SUFFIX.fullmatch(os.path.splitext(file_name)[1]) is not None  # noqa: PTH122


def may_be_sound(head: bytes) -> bool:
    """Whether a file that begins so is neither text nor of another well-known kind."""
    if container_by_magic(head):
        return True
    return not _OTHER_MAGIC.match(head) and _BINARY.search(head) is not None


def _pyav_finds_sound(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return may_be_sound(file.read(HEAD_BYTES)) and pyav_containers.holds_sound(file)
    return False
