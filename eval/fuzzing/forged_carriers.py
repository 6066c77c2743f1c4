"""Forged carriers for the fuzzer: the vectors' sound files, broken where their structure lies."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from random import Random

from ciss_bitstream.carriage import flac_blocks, ogg_pages
from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.carriage.carriers import carriage_of
from ciss_bitstream.errors import FormatError

_VECTORS = Path(__file__).parents[2] / "bitstream" / "vectors" / "carriers"
# Sizes and flags lie within a few bytes of these.
_LANDMARKS = re.compile(rb"OggS|Opus|CISS|ciss|fLaC|ID3|PRIV|uuid|ftyp|moov|mdat|WAVE|data|ds64")
_REACH_BYTES = (-8, 32)
_EDGE_BYTES = (b"\0", b"\1", b"\x7f", b"\x80", b"\xfe", b"\xff")
_MAX_VECTOR_BYTES = 1 << 16


def forge_carrier(random: Random) -> bytes:
    songs, layouts = _vectors()
    data = bytearray(random.choice(random.choice((songs, layouts))))
    for _ in range(random.choice((1, 1, 2, 4))):
        places = [match.start() for match in _LANDMARKS.finditer(data)]
        place = random.randrange(len(data) + 1)
        if places and random.random() < 0.8:
            place = max(random.choice(places) + random.randint(*_REACH_BYTES), 0)
        count = random.choice((1, 1, 2, 4, 8))
        removed, new = random.choice(
            [
                (count, random.randbytes(count)),
                (count, random.choice(_EDGE_BYTES) * count),
                (count, b""),
                (0, data[max(place - 40, 0) : place]),
                (len(data), b""),
            ]
        )
        data[place : place + removed] = new
    return bytes(_with_ogg_checksums(data) if random.random() < 0.8 else data)


def check_embedding(data: bytes, random: Random) -> None:
    """As the mix of a new carrier, any file is refused, or gives the new side data back."""
    file, side_data = Bytes.in_memory(data), random.randbytes(random.choice((1, 300, 9000)))
    flac_blocks.without_side_data(file).as_stream().read()
    if carriage := carriage_of(file):
        with suppress(FormatError):
            written = Bytes.in_memory(b"".join(carriage.embed(file, Bytes.in_memory(side_data))))
            found = b"".join(written.joined(carriage.pieces(written)).blocks())
            assert found == side_data, "embedded side data does not come back"


@cache
def _vectors() -> tuple[list[bytes], list[bytes]]:
    """Those that hold a real song, and those that hold only a layout."""
    paths = [path for path in sorted(_VECTORS.iterdir()) if path.stat().st_size < _MAX_VECTOR_BYTES]
    songs = [path.read_bytes() for path in paths if path.stem == "song"]
    return songs, [path.read_bytes() for path in paths if path.stem not in ("song", "expected")]


def _with_ogg_checksums(data: bytearray) -> bytearray:
    """So that a forgery reaches the decoder of the mix."""
    for start in [match.start() for match in re.finditer(rb"(?s)OggS.{23}", data)]:
        body = start + 27 + data[start + 26]
        data[start + 22 : start + 26] = bytes(4)
        page = data[start : body + sum(data[start + 27 : body])]
        data[start + 22 : start + 26] = ogg_pages.page_crc(page)
    return data
