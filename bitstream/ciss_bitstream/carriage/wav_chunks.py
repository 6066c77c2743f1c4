"""WAV, and its 64-bit forms RF64 and BW64 (EBU Tech 3306): side data in `ciss` chunks."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from ciss_bitstream.carriage.byte_ranges import MAX_PARTS, Bytes, limited
from ciss_bitstream.errors import FormatError

_OURS = b"ciss"
_SHORT_FORM, _LONG_FORMS = b"RIFF", (b"RF64", b"BW64")
_FORM_BYTES, _HEADER_BYTES = 12, 8
_SEE_DS64 = (1 << 32) - 1  # in place of a size that 32 bits may not hold
_DS64 = struct.Struct("<QQQI")  # bytes of the form, bytes of the sound, samples, further sizes
_MAX_PIECE_BYTES = 1 << 30  # some readers take a chunk's size as signed


@dataclass(frozen=True)
class _Chunk:
    kind: bytes
    body: range


def recognises(file: Bytes) -> bool:
    form = file.read_at(0, _FORM_BYTES)
    return form[:4] in (_SHORT_FORM, *_LONG_FORMS) and form[8:] == b"WAVE"


def pieces(file: Bytes) -> Iterator[range]:
    return (chunk.body for chunk in limited(_chunks(file), "chunks") if chunk.kind == _OURS)


def is_well_formed(file: Bytes) -> bool:
    """Whether `embed` can copy the file: a program that wrote to a pipe leaves sizes unset."""
    chunks = list(islice(_chunks(file), MAX_PARTS))
    return (
        len(chunks) < MAX_PARTS
        and any(chunk.kind == b"fmt " for chunk in chunks)
        and any(chunk.kind == b"data" and chunk.body for chunk in chunks)
        and file.size_bytes - _HEADER_BYTES <= chunks[-1].body.stop <= file.size_bytes
    )


def embed(file: Bytes, side_data: Bytes) -> Iterator[bytes]:
    """The chunks go last. A file that outgrows 4 GiB becomes RF64."""
    if not is_well_formed(file):
        raise FormatError("its chunks do not fill it")
    kept = [chunk for chunk in _chunks(file) if chunk.kind not in (_OURS, b"ds64")]
    chunks = [(chunk.kind, file.joined([chunk.body])) for chunk in kept]
    for start in range(0, side_data.size_bytes, _MAX_PIECE_BYTES):
        chunks.append((_OURS, side_data.joined([range(start, start + _MAX_PIECE_BYTES)])))
    size = len(b"WAVE") + sum(_HEADER_BYTES + _even(body.size_bytes) for _, body in chunks)

    form = file.read_at(0, 4)
    if form == _SHORT_FORM and size >= _SEE_DS64:
        form = _LONG_FORMS[0]
    if form == _SHORT_FORM:
        yield _header(form, size) + b"WAVE"
    else:
        yield _header(form, _SEE_DS64) + b"WAVE" + _ds64_chunk(size, dict(chunks))
    for kind, body in chunks:
        in_ds64 = kind == b"data" and form in _LONG_FORMS
        yield _header(kind, _SEE_DS64 if in_ds64 else body.size_bytes)
        yield from body.blocks()
        yield bytes(body.size_bytes % 2)


def _chunks(file: Bytes) -> Iterator[_Chunk]:
    offset, sound_bytes = _FORM_BYTES, _SEE_DS64
    while offset + _HEADER_BYTES <= file.size_bytes:
        kind, size = struct.unpack("<4sI", file.read_at(offset, _HEADER_BYTES))
        offset += _HEADER_BYTES
        if not any(kind):
            return
        if kind == b"ds64":
            sound_bytes = int.from_bytes(file.read_at(offset, 16)[8:], "little")
        elif kind == b"data" and size == _SEE_DS64:
            size = sound_bytes
        yield _Chunk(kind, range(offset, offset + size))
        offset += _even(size)


def _ds64_chunk(other_bytes: int, bodies: dict[bytes, Bytes]) -> bytes:
    sound_bytes = bodies[b"data"].size_bytes
    block_align = int.from_bytes(bodies[b"fmt "].read_at(12, 2), "little")
    form_bytes = other_bytes + _HEADER_BYTES + _DS64.size
    sizes = _DS64.pack(form_bytes, sound_bytes, sound_bytes // max(block_align, 1), 0)
    return _header(b"ds64", _DS64.size) + sizes


def _header(kind: bytes, size: int) -> bytes:
    return kind + size.to_bytes(4, "little")


def _even(size: int) -> int:
    return size + size % 2
