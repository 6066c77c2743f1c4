"""MP3: side data in a PRIV frame of the ID3v2.3 or ID3v2.4 tag that begins the file.

There is one frame only, since editors sort a tag's frames as they please.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ciss_bitstream.carriage.byte_ranges import Bytes, limited
from ciss_bitstream.errors import FormatError

_OWNER = b"CISS\0"
_HEADER_BYTES = 10  # of the tag, of its footer, and of a frame
_MAX_TAG_BYTES = (1 << 28) - 1
_VERSIONS = (3, 4)
_UNSYNCHRONISED, _EXTENDED, _HAS_FOOTER = 0x80, 0x40, 0x10
_FRAME_ID = re.compile(rb"[A-Z0-9]{4}")
_LAYER_3_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")


@dataclass(frozen=True)
class _Frame:
    whole: range
    is_ours: bool


def tag_bytes(file: Bytes) -> int:
    """The size of the ID3v2 tag at the start of a file; 0 if there is none."""
    header = _header(file)
    if not header:
        return 0
    return _frames_stop(header) + (_HEADER_BYTES if header[5] & _HAS_FOOTER else 0)


def recognises(file: Bytes) -> bool:
    return bool(_header(file) or _LAYER_3_SYNC.match(file.read_at(0, 2)))


def pieces(file: Bytes) -> Iterator[range]:
    header = _header(file)
    if not header or header[3] not in _VERSIONS:
        return
    if header[5] & _UNSYNCHRONISED:
        raise FormatError("its ID3 tag is unsynchronised; save it again without that option")
    for frame in limited(_frames(file, header), "ID3 frames"):
        if frame.is_ours:
            yield frame.whole[_HEADER_BYTES + len(_OWNER) :]
            return


def has_plain_tag(file: Bytes) -> bool:
    """Whether `embed` can add to the file's tag, or the file has none."""
    try:
        _kept_frames(file)
    except FormatError:
        return False
    return True


def embed(file: Bytes, side_data: Bytes) -> Iterator[bytes]:
    """The frame goes last, so that players find the others early. Padding is dropped."""
    version, kept = _kept_frames(file)
    body_bytes = len(_OWNER) + side_data.size_bytes
    size = kept.size_bytes + _HEADER_BYTES + body_bytes
    if size > _MAX_TAG_BYTES:
        raise FormatError(f"an ID3 tag holds at most {_MAX_TAG_BYTES} bytes, not {size}")
    yield b"ID3" + bytes([version, 0, 0]) + _pack_synchsafe(size)
    yield from kept.blocks()
    stated = _pack_synchsafe(body_bytes) if version == 4 else body_bytes.to_bytes(4)
    yield b"PRIV" + stated + bytes(2) + _OWNER
    yield from side_data.blocks()
    yield from file.blocks(tag_bytes(file))


def _kept_frames(file: Bytes) -> tuple[int, Bytes]:
    """The tag's version, and all its frames but ours."""
    header = _header(file)
    if not header:
        return _VERSIONS[0], file.joined([])
    if header[3] not in _VERSIONS or header[5] & _UNSYNCHRONISED:
        raise FormatError("its ID3 tag is unsynchronised, or neither of version 2.3 nor 2.4")
    frames = list(limited(_frames(file, header), "ID3 frames"))
    end = frames[-1].whole.stop if frames else _frames_start(file, header)
    stop = _frames_stop(header)
    if not end <= stop <= file.size_bytes or any(map(any, file.blocks(end, stop))):
        raise FormatError("its ID3 tag is malformed")
    return header[3], file.joined(frame.whole for frame in frames if not frame.is_ours)


def _frames(file: Bytes, header: bytes) -> Iterator[_Frame]:
    offset = _frames_start(file, header)
    while offset + _HEADER_BYTES <= min(_frames_stop(header), file.size_bytes):
        start = file.read_at(offset, _HEADER_BYTES + len(_OWNER))
        if not _FRAME_ID.match(start):
            return
        size = _synchsafe(start[4:8]) if header[3] == 4 else int.from_bytes(start[4:8])
        # A frame with format flags is compressed, encrypted or otherwise not as it was written.
        is_ours = start[:4] == b"PRIV" and not start[9] and start[_HEADER_BYTES:][:size] == _OWNER
        yield _Frame(range(offset, offset + _HEADER_BYTES + size), is_ours)
        offset += _HEADER_BYTES + size


def _header(file: Bytes) -> bytes:
    header = file.read_at(0, _HEADER_BYTES)
    return header if len(header) == _HEADER_BYTES and header.startswith(b"ID3") else b""


def _frames_start(file: Bytes, header: bytes) -> int:
    if not header[5] & _EXTENDED:
        return _HEADER_BYTES
    size = file.read_at(_HEADER_BYTES, 4)  # counts itself in version 2.4 only
    return _HEADER_BYTES + (_synchsafe(size) if header[3] == 4 else 4 + int.from_bytes(size))


def _frames_stop(header: bytes) -> int:
    return _HEADER_BYTES + _synchsafe(header[6:])


def _synchsafe(data: bytes) -> int:
    """Seven bits a byte, highest first."""
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(data)))


def _pack_synchsafe(value: int) -> bytes:
    return bytes(value >> shift & 0x7F for shift in (21, 14, 7, 0))
