"""The five carriers, and finding the side data in any of them."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ciss_bitstream.carriage import flac_blocks, id3_frame, mp4_box, opus_padding, wav_chunks
from ciss_bitstream.carriage.byte_ranges import Bytes, limited
from ciss_bitstream.errors import FormatError

MAX_PIECES = 1 << 20


@dataclass(frozen=True)
class Carriage:
    """How one kind of sound file carries side data."""

    name: str  # also the file's suffix
    recognises: Callable[[Bytes], bool]
    pieces: Callable[[Bytes], Iterator[range]]  # where the side data lies, in order
    # From a sound file and side data, the bytes of a file with that side data and no other.
    embed: Callable[[Bytes, Bytes], Iterator[bytes]]

    def side_data(self, file: Bytes) -> list[range]:
        """The ranges that `Bytes.joined` turns into a .ciss file; none in an ordinary file."""
        return list(limited(self.pieces(file), "pieces of side data", MAX_PIECES))


# FLAC comes before MP3, since either may begin with an ID3 tag.
CARRIAGES = {
    name: Carriage(name, module.recognises, module.pieces, module.embed)
    for name, module in [
        ("opus", opus_padding),
        ("flac", flac_blocks),
        ("m4a", mp4_box),
        ("mp3", id3_frame),
        ("wav", wav_chunks),
    ]
}


def carriage_of(file: Bytes) -> Carriage | None:
    """By the file's first bytes, whether or not it holds side data."""
    return next((carriage for carriage in CARRIAGES.values() if carriage.recognises(file)), None)


def carries_side_data(path: str | os.PathLike[str]) -> bool:
    """Whether this is a sound file with side data in it, intact or not. Never raises."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as stream:
            file = Bytes.in_stream(stream)
            carriage = carriage_of(file)
            return carriage is not None and any(carriage.pieces(file))
    except (OSError, ValueError, FormatError):
        return False
