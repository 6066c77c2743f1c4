"""FLAC (RFC 9639): side data in APPLICATION metadata blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from ciss_bitstream.carriage.byte_ranges import MAX_PARTS, Bytes, limited
from ciss_bitstream.carriage.id3_frame import tag_bytes
from ciss_bitstream.errors import FormatError

_MARKER = b"fLaC"
_APPLICATION_ID = b"CISS"
_HEADER_BYTES = 4
_PADDING, _APPLICATION = 1, 2
_LAST = 0x80
_MAX_PIECE_BYTES = (1 << 24) - 1 - len(_APPLICATION_ID)


@dataclass(frozen=True)
class _Block:
    kind: int
    body: range
    is_last: bool
    is_ours: bool


def recognises(file: Bytes) -> bool:
    return file.read_at(tag_bytes(file), len(_MARKER)) == _MARKER


def pieces(file: Bytes) -> Iterator[range]:
    for block in limited(_blocks(file), "metadata blocks"):
        if block.is_ours:
            yield block.body[len(_APPLICATION_ID) :]


def embed(file: Bytes, side_data: Bytes) -> Iterator[bytes]:
    """The side data goes after the tags, which players then find early, and before any padding."""
    blocks = list(limited(_blocks(file), "metadata blocks"))
    if not blocks or not blocks[-1].is_last or blocks[-1].body.stop > file.size_bytes:
        raise FormatError("its metadata is cut short")

    def copied(block: _Block) -> tuple[int, bytes, Bytes]:
        return block.kind, b"", file.joined([block.body])

    written = [copied(block) for block in blocks if block.kind != _PADDING and not block.is_ours]
    for start in range(0, side_data.size_bytes, _MAX_PIECE_BYTES):
        piece = side_data.joined([range(start, start + _MAX_PIECE_BYTES)])
        written.append((_APPLICATION, _APPLICATION_ID, piece))
    written += [copied(block) for block in blocks if block.kind == _PADDING]

    yield from file.blocks(0, blocks[0].body.start - _HEADER_BYTES)
    for count, (kind, prefix, body) in enumerate(written, 1):
        flag = _LAST if count == len(written) else 0
        yield bytes([flag | kind]) + (len(prefix) + body.size_bytes).to_bytes(3) + prefix
        yield from body.blocks()
    yield from file.blocks(blocks[-1].body.stop)


def without_side_data(file: Bytes) -> Bytes:
    """A view of the file as it was before, for readers that would load every block.

    A file that is no FLAC carrier is returned itself.
    """
    blocks = list(islice(_blocks(file), MAX_PARTS)) if recognises(file) else []
    if not (any(block.is_ours for block in blocks) and blocks[-1].is_last):
        return file
    others = [block for block in blocks if not block.is_ours]
    metadata = bytearray(_MARKER)
    for block in others:
        flag = _LAST if block is others[-1] else 0
        metadata += bytes([flag | block.kind]) + len(block.body).to_bytes(3)
        metadata += file.read_at(block.body.start, len(block.body))
    return file.joined([range(blocks[-1].body.stop, file.size_bytes)]).after(bytes(metadata))


def _blocks(file: Bytes) -> Iterator[_Block]:
    offset = tag_bytes(file) + len(_MARKER)
    while len(start := file.read_at(offset, _HEADER_BYTES + len(_APPLICATION_ID))) >= _HEADER_BYTES:
        kind, size = start[0] & ~_LAST, int.from_bytes(start[1:_HEADER_BYTES])
        body = range(offset + _HEADER_BYTES, offset + _HEADER_BYTES + size)
        is_ours = kind == _APPLICATION and start[_HEADER_BYTES:][:size] == _APPLICATION_ID
        yield _Block(kind, body, bool(start[0] & _LAST), is_ours)
        if start[0] & _LAST:
            return
        offset = body.stop
