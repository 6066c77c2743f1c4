"""A .ciss file or its carrier, opened for reading. Faults become errors that name it.

Needs no numpy.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ciss.audio.names import distinct_names, printable
from ciss.errors import CissError
from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.carriage.carriers import carriage_of
from ciss_bitstream.container import MAGIC, Container
from ciss_bitstream.errors import DamageError, FormatError, NewerFormatError

FileSource = str | os.PathLike[str] | bytes | bytearray | memoryview
Span = tuple[float, float]  # seconds

SALVAGE_HINT = "; decode --salvage recovers what is intact"


class CissFile:
    """Holds no descriptor between reads, so threads and forked processes can share it."""

    def __init__(self, source: FileSource) -> None:
        self.path: Path | None = None
        self.carrier: str | None = None  # the kind of sound file around the side data: "opus"
        if isinstance(source, bytes | bytearray | memoryview):
            self.label = "the .ciss data"
            self.whole = Bytes.in_memory(bytes(source))
        elif isinstance(source, str | os.PathLike):
            self.path, self.label = Path(source), printable(os.fspath(source))
            self._location = self.path.absolute()
            self.whole = Bytes(self._read_at, self._size())
        else:
            raise CissError(f"the source must be a path or bytes, not {type(source).__name__}")
        with self.naming_faults():
            self.side_data = self._find_side_data()
            self.container = Container(self.side_data.read_at, self.side_data.size_bytes)
        self.head = self.container.head
        self.header = self.head.header
        names = distinct_names(stem.name for stem in self.header.stems)
        self.stems = tuple(
            replace(stem, name=name) for stem, name in zip(self.header.stems, names, strict=True)
        )

    def check_size(self) -> None:
        with self.naming_faults(hint=SALVAGE_HINT):
            self.container.check_size()

    def check_segments(self, indices: Iterable[int]) -> None:
        """These, and all that they need."""
        for index in self.container.references.decoding_order(indices):
            with self.naming_faults(index, hint=SALVAGE_HINT):
                self.container.segment(index)

    def span_seconds(self, index: int, margin: int = 0) -> Span:
        header = self.header
        start = max(index * header.segment_length - margin, 0)
        stop = min((index + 1) * header.segment_length + margin, header.length)
        return start / header.rate_hz, stop / header.rate_hz

    @contextmanager
    def naming_faults(self, segment: int | None = None, *, hint: str = "") -> Iterator[None]:
        try:
            yield
        except NewerFormatError as error:
            raise CissError(f"{self.label}: needs a newer ciss: {printable(error)}") from error
        except FormatError as error:
            if segment is not None:
                verdict = f"is damaged at {format_spans([self.span_seconds(segment)])}"
            elif isinstance(error, DamageError):
                verdict = "is damaged"
            else:
                verdict = "cannot be read" if self.carrier else "is not a valid .ciss file"
            if self.carrier:
                verdict = f"its side data {verdict}"
            raise CissError(f"{self.label}: {verdict}: {printable(error)}{hint}") from error

    def _find_side_data(self) -> Bytes:
        is_bare = self.whole.read_at(0, len(MAGIC)) == MAGIC
        carriage = None if is_bare else carriage_of(self.whole)
        if carriage is None:
            return self.whole
        self.carrier = carriage.name
        side_data = self.whole.joined(carriage.side_data(self.whole))
        if not side_data.size_bytes:
            raise CissError(
                f"{self.label}: holds no stems: it is an ordinary sound file, "
                "or its side data was stripped or cut off"
            )
        return side_data

    def _size(self) -> int:
        with self._reading():
            status = self._location.stat()
        if not stat.S_ISREG(status.st_mode):
            raise CissError(f"{self.label}: is not a plain file")
        return status.st_size

    def _read_at(self, offset: int, size: int) -> bytes:
        with self._reading(), self._location.open("rb") as stream:
            stream.seek(offset)
            return stream.read(size)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CissError(f"{self.label}: cannot be read: {error.strerror}") from error
        except ValueError as error:  # a null character in the path
            raise CissError(f"{self.label}: cannot be read: {error}") from error


def merged_spans(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            start, stop = merged[-1][0], max(stop, merged.pop()[1])
        merged.append((start, stop))
    return merged


def format_spans(spans: Iterable[Span]) -> str:
    return ", ".join(f"{start:.2f} to {stop:.2f} s" for start, stop in spans)
