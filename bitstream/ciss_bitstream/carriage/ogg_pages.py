"""Ogg (RFC 3533): the packets of a file's first stream, and pages to hold packets."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.errors import FormatError

MAX_PACKET_BYTES = 1 << 27  # above the 120 MB that RFC 7845 allows the tags
MAX_LACING_VALUES = 255

# Capture pattern, version, flags, granule position, serial number, page number, CRC, lacing values.
_HEADER = struct.Struct("<4sBBqIIIB")
_CAPTURE = b"OggS"
_CRC = slice(22, 26)
_CONTINUED, _FIRST, _LAST = 1, 2, 4
_GOES_ON = 255  # a lacing value below this ends a packet
_NO_GRANULE = -1
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass(frozen=True)
class Packet:
    data: bytes
    places: Sequence[range]  # in the file: one for each page that holds some of it
    granule: int | None  # its page's granule position, if no later packet ends on that page


def first_packet_start(file: Bytes, size: int) -> bytes:
    """The bytes that name the codec; empty if this is no Ogg file."""
    header = file.read_at(0, _HEADER.size)
    if len(header) < _HEADER.size or not header.startswith(_CAPTURE):
        return b""
    return file.read_at(_HEADER.size + header[-1], size)


def packets(file: Bytes) -> Iterator[Packet]:
    """Up to the stream's last page, or to where no whole page begins. CRCs are not checked."""
    parts: list[bytes] = []
    places: list[range] = []
    held_bytes = 0
    for offset, granule, lacing in _pages(file):
        body = file.read_at(offset, sum(lacing))
        last_end = len(lacing.rstrip(bytes([_GOES_ON])))
        start = stop = 0
        for count, value in enumerate(lacing, 1):
            stop += value
            if value < _GOES_ON or count == len(lacing):
                parts.append(body[start:stop])
                places.append(range(offset + start, offset + stop))
                held_bytes, start = held_bytes + stop - start, stop
                if held_bytes > MAX_PACKET_BYTES:
                    raise FormatError(f"it has an Ogg packet of over {MAX_PACKET_BYTES} bytes")
            if value < _GOES_ON:
                yield Packet(b"".join(parts), places, granule if count == last_end else None)
                parts, places, held_bytes = [], [], 0


def lacing_of(packet: bytes) -> bytes:
    whole, rest = divmod(len(packet), _GOES_ON)
    return bytes([_GOES_ON]) * whole + bytes([rest])


class PageWriter:
    """Numbers the pages of one stream."""

    def __init__(self, serial: int) -> None:
        self._serial, self._count = serial, 0

    def pages(self, group: Sequence[bytes], granule: int, *, last: bool = False) -> Iterator[bytes]:
        """One page for a group of packets, or several for a single packet that needs them."""
        lacing, body, start = b"".join(map(lacing_of, group)), b"".join(group), 0
        for first in range(0, len(lacing), MAX_LACING_VALUES):
            values = lacing[first : first + MAX_LACING_VALUES]
            ends = first + len(values) == len(lacing)
            flags = _CONTINUED * (first > 0) | _FIRST * (self._count == 0) | _LAST * (last and ends)
            position = granule if ends else _NO_GRANULE
            fields = _CAPTURE, 0, flags, position, self._serial, self._count, 0, len(values)
            page = bytearray(_HEADER.pack(*fields) + values + body[start : start + sum(values)])
            page[_CRC] = page_crc(page)
            yield bytes(page)
            start += sum(values)
            self._count += 1


def _pages(file: Bytes) -> Iterator[tuple[int, int, bytes]]:
    """The body's offset, the granule position and the lacing values of each page."""
    offset, first_serial = 0, None
    while len(start := file.read_at(offset, _HEADER.size + MAX_LACING_VALUES)) >= _HEADER.size:
        capture, _, flags, granule, serial, _, _, count = _HEADER.unpack_from(start)
        lacing, body = start[_HEADER.size :][:count], offset + _HEADER.size + count
        offset = body + sum(lacing)
        if capture != _CAPTURE or offset > file.size_bytes:
            return
        first_serial = serial if first_serial is None else first_serial
        if serial == first_serial:
            yield body, granule, lacing
            if flags & _LAST:
                return


def page_crc(page: bytes | bytearray) -> bytes:
    """Of a page whose CRC field is zero. It is zlib's, with bits reversed and no masks."""
    mask = 0xFFFFFFFF
    reflected = zlib.crc32(page.translate(_REVERSED_BITS), mask) ^ mask
    return reflected.to_bytes(4).translate(_REVERSED_BITS)
