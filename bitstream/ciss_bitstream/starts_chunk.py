"""The starts chunk: stems that the mix holds a little later than the others."""

from dataclasses import replace

from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import FieldReader, pack_varint
from ciss_bitstream.header import Header

STARTS_CHUNK = 6
MAX_START = 1 << 14


def pack_starts(header: Header) -> bytes:
    """Empty if every stem starts at 0."""
    starts = [stem.start for stem in header.stems]
    return b"".join(map(pack_varint, starts)) if any(starts) else b""


def with_starts(header: Header, data: bytes | None) -> Header:
    if data is None:
        return header
    if header.mode != "main":
        raise FormatError("it has a starts chunk, which only the main mode may have")
    fields = FieldReader(data)
    stems = [
        replace(stem, start=fields.bounded("a stem's start", 0, MAX_START)) for stem in header.stems
    ]
    if fields.remaining:
        raise FormatError("the starts chunk goes on after its last stem")
    return replace(header, stems=tuple(stems))
