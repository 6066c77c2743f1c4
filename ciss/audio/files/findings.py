"""What a look at a sound file's structure finds, and the decoding libraries do not tell."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import BinaryIO

from ciss.audio.speakers import mask_of, wav_order

_COPY_BYTES = 1 << 20


class FileFaultError(Exception):
    """Why a file is refused, in words that follow its name."""


def truncated(size_bytes: int, seconds: float | None = None) -> FileFaultError:
    place = "" if seconds is None else f", at {seconds:.2f} s"
    return FileFaultError(f"is truncated: it breaks off after {size_bytes} bytes{place}")


@dataclass(frozen=True)
class Splice:
    """A plain file that libsndfile can read: `head`, then these byte ranges of the original."""

    head: bytes
    spans: Sequence[range]

    def copy(self, source: BinaryIO, target: BinaryIO) -> None:
        target.write(self.head)
        for span in self.spans:
            source.seek(span.start)
            for start in span[::_COPY_BYTES]:
                target.write(source.read(min(_COPY_BYTES, span.stop - start)))


@dataclass
class Findings:
    speaker_mask: int | None = None
    channel_order: Sequence[int] | None = None  # the file's channels, in the mask's order
    time_stamp: int | None = None
    channel_names: tuple[str, ...] = ()
    splices: list[Splice] = field(default_factory=list)  # to be read in turn, in the file's place
    needs_pyav: bool = False
    warning: str | None = None  # in words that follow the file's name

    def set_speakers(self, speakers: Sequence[str]) -> None:
        """Take the speakers of the file's channels, which may be in any order."""
        self.speaker_mask, self.channel_order = mask_of(speakers), wav_order(speakers)
