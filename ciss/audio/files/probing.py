"""A file's kind, by its first bytes."""

import os
import re
from pathlib import Path
from typing import BinaryIO

from ciss.audio.names import printable
from ciss.errors import CissError

_MAGIC = {
    "wav": rb"(RIFF|RIFX|RF64|BW64)....WAVE",
    "aiff": rb"FORM....AIF[FC]",
    "flac": rb"fLaC",
    "ogg": rb"OggS",
    "mp3": rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]",
    "aac": rb"\xff[\xf0\xf1\xf8\xf9]",
    "mp4": rb"....ftyp(?!heic|heix|mif1|avif|crx )",  # those brands are pictures
    "w64": rb"riff\x2e\x91\xcf\x11",
    "caf": rb"caff\x00\x01",
    "au": rb"\.snd\x00\x00|dns\...\x00\x00",
    "mogg": rb"[\x0a-\x11]\x00\x00\x00...\x00[\x0f\x10]\x00\x00\x00",
    # These are named as FFmpeg's demuxers are.
    "wv": rb"wvpk",
    "ape": rb"MAC ..[\x00-\x20]",
    "tta": rb"TTA1",
    "tak": rb"tBaK",
    "mpc8": rb"MPCK",
    "dsf": rb"DSD \x1c\x00",
    "amr": rb"#!AMR",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
}


def container_of(path: Path) -> str | None:
    """The kind of sound file, by its first bytes and never by its name; None if unknown."""
    try:
        if path.is_dir():
            raise CissError(f"{printable(path)}: is a folder, not a sound file")
        if path.exists() and not path.is_file():
            raise CissError(f"{printable(path)}: is a pipe or device; save it to a file first")
        with path.open("rb") as file:
            skip_id3_tags(file)
            head = file.read(16)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CissError(f"{printable(path)}: cannot be read: {cause}") from error
    return container_by_magic(head)


def container_by_magic(head: bytes) -> str | None:
    """The kind of sound file that begins with these 16 bytes."""
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, head, re.S)), None)


def skip_id3_tags(file: BinaryIO) -> None:
    """Move past any ID3v2 tags at the file's position."""
    while len(head := file.read(10)) == 10 and head.startswith(b"ID3"):
        size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(head[6:])))
        footer = 10 if head[5] & 0x10 else 0
        file.seek(size + footer, os.SEEK_CUR)
    file.seek(-len(head), os.SEEK_CUR)
