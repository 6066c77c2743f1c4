"""Bytes that are fetched as they are needed, and views that join pieces of them."""

import io
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, BinaryIO, TypeVar

from ciss_bitstream.container import ReadAt
from ciss_bitstream.errors import FormatError

Item = TypeVar("Item")

MAX_PARTS = 1 << 16  # the blocks, chunks, frames or boxes that a reader walks through
_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class Bytes:
    """A file, or anything else that can be read at any offset."""

    read_at: ReadAt
    size_bytes: int

    @classmethod
    def in_memory(cls, data: bytes) -> "Bytes":
        return cls(lambda offset, size: data[offset : offset + size], len(data))

    @classmethod
    def in_stream(cls, stream: BinaryIO) -> "Bytes":
        """All that a seekable stream holds now. For one thread, as reads move its position."""

        def read_at(offset: int, size: int) -> bytes:
            stream.seek(offset)
            return stream.read(size)

        return cls(read_at, stream.seek(0, io.SEEK_END))

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        """The bytes from `start` up to `stop`, a little at a time."""
        stop = self.size_bytes if stop is None else min(stop, self.size_bytes)
        for offset in range(start, stop, _BLOCK_BYTES):
            yield self.read_at(offset, min(_BLOCK_BYTES, stop - offset))

    def joined(self, pieces: Iterable[range]) -> "Bytes":
        """The given ranges one after another, less whatever lies beyond the end."""
        kept = [range(piece.start, min(piece.stop, self.size_bytes)) for piece in pieces]
        starts = list(accumulate(map(len, kept), initial=0))

        def read_at(offset: int, size: int) -> bytes:
            parts, stop = [], min(offset + size, starts[-1])
            while offset < stop:
                index = bisect_right(starts, offset) - 1
                count = min(stop, starts[index + 1]) - offset
                parts.append(self.read_at(kept[index].start + offset - starts[index], count))
                offset += count
            return b"".join(parts)

        return Bytes(read_at, starts[-1])

    def after(self, prefix: bytes) -> "Bytes":
        """`prefix`, and then these bytes."""

        def read_at(offset: int, size: int) -> bytes:
            start = prefix[offset : offset + size]
            return start + self.read_at(max(offset - len(prefix), 0), size - len(start))

        return Bytes(read_at, len(prefix) + self.size_bytes)

    def as_stream(self) -> BinaryIO:
        """For libraries that want a file."""
        return io.BufferedReader(_Stream(self))


class _Stream(io.RawIOBase):
    def __init__(self, source: Bytes) -> None:
        self._source, self._position = source, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._source.size_bytes)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._source.read_at(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def limited(items: Iterable[Item], what: str, most: int = MAX_PARTS) -> Iterator[Item]:
    """The items, unless there are more than `most`."""
    for count, item in enumerate(items, 1):
        if count > most:
            raise FormatError(f"it has more than {most} {what}")
        yield item
