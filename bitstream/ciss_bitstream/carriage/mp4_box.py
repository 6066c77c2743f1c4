"""MP4 (ISO/IEC 14496-12): side data in a `uuid` box at the top level."""

from collections.abc import Iterator
from dataclasses import dataclass

from ciss_bitstream.carriage.byte_ranges import Bytes, limited
from ciss_bitstream.errors import FormatError

_UUID = bytes.fromhex("43495353 7c1e 4b6a 9d52 e0a8f3b6c417")
_HEADER_BYTES, _LONG_HEADER_BYTES = 8, 16
_TO_THE_END, _SIZE_FOLLOWS = 0, 1  # what these sizes stand for
_MAX_SHORT_SIZE = (1 << 32) - 1


@dataclass(frozen=True)
class Box:
    kind: bytes
    start: int
    body: range  # runs past the end of a file that is cut short


def recognises(file: Bytes) -> bool:
    return file.read_at(4, 4) == b"ftyp"


def pieces(file: Bytes) -> Iterator[range]:
    for box in boxes(file, range(file.size_bytes)):
        if _is_ours(file, box):
            yield box.body[len(_UUID) :]


def embed(file: Bytes, side_data: Bytes) -> Iterator[bytes]:
    """The box goes last. The others stay where they are, as tracks point into them by offset."""
    found = list(boxes(file, range(file.size_bytes)))
    if not found or found[-1].body.stop > file.size_bytes:
        raise FormatError("its last box is cut short")
    while _is_ours(file, found[-1]):
        found.pop()
    for box in found:
        header = file.read_at(box.start, box.body.start - box.start)
        if int.from_bytes(header[:4]) == _TO_THE_END:
            if _HEADER_BYTES + len(box.body) > _MAX_SHORT_SIZE:
                raise FormatError("its last box has no size, and is too long to be given one")
            header = box_header(box.kind, len(box.body))
        yield header[:4] + (b"free" if _is_ours(file, box) else box.kind) + header[_HEADER_BYTES:]
        yield from file.blocks(box.body.start, box.body.stop)
    yield box_header(b"uuid", len(_UUID) + side_data.size_bytes) + _UUID
    yield from side_data.blocks()


def count_tracks(file: Bytes) -> int:
    movies = (box for box in boxes(file, range(file.size_bytes)) if box.kind == b"moov")
    return sum(box.kind == b"trak" for movie in movies for box in boxes(file, movie.body))


def boxes(file: Bytes, within: range) -> Iterator[Box]:
    """The boxes that lie side by side in a file, or in another box's body."""
    return limited(_boxes(file, within.start, min(within.stop, file.size_bytes)), "boxes")


def box_header(kind: bytes, body_bytes: int) -> bytes:
    if _HEADER_BYTES + body_bytes <= _MAX_SHORT_SIZE:
        return (_HEADER_BYTES + body_bytes).to_bytes(4) + kind
    return _SIZE_FOLLOWS.to_bytes(4) + kind + (_LONG_HEADER_BYTES + body_bytes).to_bytes(8)


def _boxes(file: Bytes, offset: int, stop: int) -> Iterator[Box]:
    while offset + _HEADER_BYTES <= stop:
        header = file.read_at(offset, _LONG_HEADER_BYTES)
        size, header_bytes = int.from_bytes(header[:4]), _HEADER_BYTES
        if size == _SIZE_FOLLOWS:
            size, header_bytes = int.from_bytes(header[_HEADER_BYTES:]), _LONG_HEADER_BYTES
        elif size == _TO_THE_END:
            size = stop - offset
        if size < header_bytes or offset + header_bytes > stop:
            return
        yield Box(header[4:8], offset, range(offset + header_bytes, offset + size))
        offset += size


def _is_ours(file: Bytes, box: Box) -> bool:
    has_room = box.body.start + len(_UUID) <= box.body.stop
    return box.kind == b"uuid" and has_room and file.read_at(box.body.start, len(_UUID)) == _UUID
