"""Reading a .ciss file in the manner of soundfile."""

import operator
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from ciss.arrays import Floats
from ciss.audio.files.opening import Source
from ciss.decoder.ciss_file import FileSource
from ciss.decoder.decoding import Decoder
from ciss.errors import CissError
from ciss_bitstream.header import TrackRecord


class Reader:
    """Decodes only the segments that a read needs, and keeps the latest few. See `ciss.open`.

    Positions count samples at `rate_hz`, the highest of the stems' rates. A read gives each stem's
    own samples in that stretch of time: fewer, if the stem has a lower rate or has ended.

    A reader can be pickled, and used on both sides of a fork. Give each thread its own.
    """

    def __init__(
        self,
        source: FileSource,
        mix: Source | None = None,
        *,
        rate_hz: int | None = None,
        stems: Iterable[str] | None = None,
        iterations: int | None = None,
        threads: int | None = None,
    ) -> None:
        decoder = Decoder(
            source, mix, rate_hz=rate_hz, stems=stems, iterations=iterations, threads=threads
        )
        self.stems: tuple[TrackRecord, ...] = decoder.stems
        self.names: tuple[str, ...] = tuple(stem.name for stem in decoder.stems)
        self.rate_hz: int = decoder.header.rate_hz
        self.length: int = decoder.header.song_length
        self._label = decoder.file.label
        self._position = 0
        self._decoder: Decoder | None = decoder
        # What opens the same decoder in another process; None once closed.
        self._arguments: dict[str, Any] | None = {
            "source": _portable(decoder.file.path or source),
            "mix": _portable(decoder.mix.copy.path or mix),
            "rate_hz": rate_hz,
            "stems": self.names,
            "iterations": iterations,
            "threads": threads,
        }

    @property
    def closed(self) -> bool:
        return self._arguments is None

    def tell(self) -> int:
        return self._position

    def seek(self, samples: int, whence: int = os.SEEK_SET) -> int:
        """Move from the start, from here (`os.SEEK_CUR`) or from the end (`os.SEEK_END`)."""
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.length}
        if whence not in origins:
            raise CissError(f"whence must be os.SEEK_SET, SEEK_CUR or SEEK_END, not {whence!r}")
        position = origins[whence] + operator.index(samples)
        if not 0 <= position <= self.length:
            raise CissError(f"{self._label}: has {self.length} samples, so no position {position}")
        self._position = position
        return position

    def read(self, samples: int = -1) -> dict[str, Floats]:
        """The next `samples`, or all that are left, of each stem: float32 (samples, channels)."""
        samples = operator.index(samples)
        stop = self.length if samples < 0 else min(self._position + samples, self.length)
        stems = self._opened().read(self._position, stop)
        self._position = stop
        return stems

    def blocks(self, size: int) -> Iterator[dict[str, Floats]]:
        """`read(size)` until the end. The last block may be shorter."""
        if size < 1:
            raise CissError(f"the size of a block must be at least 1, not {size}")
        while self._position < self.length:
            yield self.read(size)

    def close(self) -> None:
        self._decoder = self._arguments = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_decoder": None}

    def __repr__(self) -> str:
        return f"<ciss.Reader of {self._label}: {self.length} samples at {self.rate_hz} Hz>"

    def _opened(self) -> Decoder:
        if self._arguments is None:
            raise CissError(f"{self._label}: the reader is closed")
        if self._decoder is None:
            self._decoder = Decoder(**self._arguments)
        return self._decoder


def open(
    source: FileSource,
    mix: Source | None = None,
    *,
    rate_hz: int | None = None,
    stems: Iterable[str] | None = None,
    iterations: int | None = None,
    threads: int | None = None,
) -> Reader:
    """Open a .ciss file for seeking and reading. The arguments are those of `decode`."""
    return Reader(source, mix, rate_hz=rate_hz, stems=stems, iterations=iterations, threads=threads)


def _portable(source: object) -> object:
    if isinstance(source, bytearray | memoryview):
        return bytes(source)
    return source.absolute() if isinstance(source, Path) else source
