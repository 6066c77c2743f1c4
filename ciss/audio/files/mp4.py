"""The boxes of an MP4 file: whether they are whole, and what a stem file calls its stems."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ciss.audio.files.findings import Findings, truncated

_MAX_STEM_BOX_BYTES = 1 << 20


def examine_mp4(file: BinaryIO, start: int, size: int) -> Findings:
    if any(end > size for kind, _, end in _boxes(file, start, size) if kind in (b"moov", b"mdat")):
        raise truncated(size)
    return Findings(needs_pyav=True)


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
