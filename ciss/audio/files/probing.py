"""What the decoding libraries do not tell: a file's kind, whether it is whole, its stems' names."""

import json
import os
import re
import struct
from collections.abc import Iterator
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
    "mp4": rb"....ftyp(?!heic|heix|mif1|avif)",  # those brands are pictures
    "w64": rb"riff\x2e\x91\xcf\x11",
    "caf": rb"caff\x00\x01",
    "au": rb"\.snd\x00\x00",
}
# What programs that write to a pipe put in place of a size: the largest number, or nearly.
_UNKNOWN_SIZES = (range(0x7F000000, 0x7F000009), range(0x7FFFE000, 2**31 + 1), [2**32 - 1])
_MAX_OGG_PAGE_BYTES = 65307
_OGG_SERIAL = slice(14, 18)
_MAX_STEM_BOX_BYTES = 1 << 20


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
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, head, re.S)), None)


def skip_id3_tags(file: BinaryIO) -> None:
    """Move past any ID3v2 tags at the file's position."""
    while len(head := file.read(10)) == 10 and head.startswith(b"ID3"):
        size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(head[6:])))
        footer = 10 if head[5] & 0x10 else 0
        file.seek(size + footer, os.SEEK_CUR)
    file.seek(-len(head), os.SEEK_CUR)


def check_whole(path: Path, container: str | None) -> None:
    """Refuse a file of which the decoding libraries would give a part, and say nothing."""
    size = path.stat().st_size
    if size == 0:
        raise CissError(f"{printable(path)}: is empty")
    truncated = False
    with path.open("rb") as file:
        match container:
            case "wav" | "aiff":
                truncated = _end_of_sound_chunk(file) > size
            case "w64":
                truncated = size + 8 <= int.from_bytes(file.read(24)[16:], "little") < 2**62
            case "mp4":
                boxes = _boxes(file, 0, size)
                truncated = any(end > size for kind, _, end in boxes if kind in (b"moov", b"mdat"))
            case "ogg":
                first_page = file.read(27)
                file.seek(max(size - 2 * _MAX_OGG_PAGE_BYTES, 0))
                tail = file.read()
                last_page = tail[max(tail.rfind(b"OggS\0"), 0) :]
                truncated = not _ends_ogg_stream(last_page)
                if not truncated and first_page[_OGG_SERIAL] != last_page[_OGG_SERIAL]:
                    raise CissError(f"{printable(path)}: holds several Ogg streams; split it first")
    if truncated:
        raise CissError(f"{printable(path)}: is truncated: it breaks off after {size} bytes")


def stem_box_names(path: Path) -> list[str]:
    """The names in the moov/udta/stem box of a Native Instruments stem file, if it has one."""
    start, stop = 0, path.stat().st_size
    with path.open("rb") as file:
        for wanted in (b"moov", b"udta", b"stem"):
            spans = [span for kind, *span in _boxes(file, start, stop) if kind == wanted]
            if not spans:
                return []
            start, stop = spans[0][0], min(spans[0][1], stop)
        file.seek(start)
        text = file.read(min(stop - start, _MAX_STEM_BOX_BYTES))
    try:
        return [str(stem["name"]) for stem in json.loads(text.rstrip(b"\0"))["stems"]]
    except (ValueError, KeyError, TypeError, RecursionError):
        return []


def _end_of_sound_chunk(file: BinaryIO) -> int:
    """Where a WAV or AIFF header says that the samples end; 0 if it does not say."""
    order = ">" if file.read(12)[:4] in (b"FORM", b"RIFX") else "<"
    long_size = 0
    while len(head := file.read(8)) == 8:
        kind, size = struct.unpack(order + "4sI", head)
        start = file.tell()
        if kind == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        elif kind in (b"data", b"SSND"):
            return start + (long_size if any(size in sizes for sizes in _UNKNOWN_SIZES) else size)
        elif not any(kind):
            break
        file.seek(start + size + size % 2)
    return 0


def _ends_ogg_stream(page: bytes) -> bool:
    """Whether a page is whole and marked as the last (RFC 3533, section 6)."""
    if len(page) < 27:
        return False
    body = 27 + page[26]
    return bool(page[5] & 4) and len(page) >= body + sum(page[27:body])


def _boxes(file: BinaryIO, start: int, stop: int) -> Iterator[tuple[bytes, int, int]]:
    """The kind, and the start and stop of the content, of each MP4 box in a span."""
    while start + 8 <= stop:
        file.seek(start)
        head = file.read(16)
        size, header = int.from_bytes(head[:4]), 8
        if size == 1:
            size, header = int.from_bytes(head[8:]), 16
        elif size == 0:
            size = stop - start
        if size < header:
            return
        yield head[4:8], start + header, start + size
        start += size
