"""The file: a checksummed head of chunks, then checksummed segments with opaque payloads."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from ciss_bitstream.channels_chunk import CHANNELS_CHUNK, pack_channels, with_channels
from ciss_bitstream.errors import DamageError, FormatError, NewerFormatError
from ciss_bitstream.fields import MAX_VARINT_BYTES, FieldReader, pack_blob, pack_varint
from ciss_bitstream.formats_chunk import FORMATS_CHUNK, pack_formats, parse_formats
from ciss_bitstream.header import Header, pack_header, parse_header
from ciss_bitstream.references import (
    PREDICTED_CHUNK,
    REFERENCES_CHUNK,
    References,
    pack_references,
    parse_references,
)
from ciss_bitstream.starts_chunk import STARTS_CHUNK, pack_starts, with_starts

MAGIC = b"CISS"
VERSION = 1
MAX_HEAD_BYTES = 1 << 26
MAX_PAYLOAD_BYTES = 1 << 30

# A reader must understand every chunk of even type, and skips those of odd type that it does not.
HEADER_CHUNK = 0
SIGNATURE_CHUNK = 1
INDEX_CHUNK = 2
SETTINGS_CHUNK = 3
TIMING_CHUNK = 5
_KNOWN_CHUNKS = (
    HEADER_CHUNK,
    SIGNATURE_CHUNK,
    INDEX_CHUNK,
    SETTINGS_CHUNK,
    REFERENCES_CHUNK,
    STARTS_CHUNK,
    FORMATS_CHUNK,
)
# The first release lets any odd chunk but its own repeat. Of each of these, the first counts.
_ADDED_ODD_CHUNKS = (PREDICTED_CHUNK, TIMING_CHUNK, CHANNELS_CHUNK)

TUNES = ("listen", "sdr")

_NO_REFERENCES = References()
_CRC_BYTES = 4
_MIX_CHECKSUM_BYTES = 2
_SEGMENT_FRAMING_BYTES = _MIX_CHECKSUM_BYTES + _CRC_BYTES

# Takes an offset and a size, and gives fewer bytes only where the file ends.
ReadAt = Callable[[int, int], bytes]


@dataclass(frozen=True)
class Head:
    """All that stands before the segments, but for the index."""

    header: Header
    signature: bytes = b""  # of the mix
    # How the main mode's encoder was set. A decoder needs neither.
    tune: str | None = None
    effort: int | None = None
    sample_formats: tuple[str, ...] = ()  # of each stem, if the file is lossless
    timing: bytes = b""  # goes with the signature


@dataclass(frozen=True)
class Segment:
    mix_checksum: int  # 16 bits, of the stretch of the mix that the payload was coded against
    payload: bytes


def pack_head(
    head: Head, payload_sizes: Sequence[int], references: References = _NO_REFERENCES
) -> bytes:
    chunks = {
        HEADER_CHUNK: pack_header(head.header),
        INDEX_CHUNK: b"".join(map(pack_varint, payload_sizes)),
    }
    if head.signature:
        chunks[SIGNATURE_CHUNK] = head.signature
    if head.timing:
        chunks[TIMING_CHUNK] = head.timing
    if head.tune is not None and head.effort is not None:
        chunks[SETTINGS_CHUNK] = bytes([TUNES.index(head.tune) << 4 | head.effort])
    if channels := pack_channels(head.header):
        chunks[CHANNELS_CHUNK] = channels
    if starts := pack_starts(head.header):
        chunks[STARTS_CHUNK] = starts
    if head.sample_formats:
        chunks[FORMATS_CHUNK] = pack_formats(head.sample_formats)
    chunks |= pack_references(references)
    return pack_chunks(chunks.items())


def pack_chunks(chunks: Iterable[tuple[int, bytes]]) -> bytes:
    """The start of a file, from (type, body) pairs."""
    body = b"".join(pack_varint(kind) + pack_blob(data) for kind, data in chunks)
    start = MAGIC + bytes([VERSION]) + pack_blob(body)
    return start + _crc(start)


def pack_segment(index: int, segment: Segment) -> bytes:
    body = segment.mix_checksum.to_bytes(_MIX_CHECKSUM_BYTES, "little") + segment.payload
    return body + _segment_crc(index, body)


def pack_file(
    head: Head, segments: Sequence[Segment], references: References = _NO_REFERENCES
) -> bytes:
    start = pack_head(head, [len(segment.payload) for segment in segments], references)
    return start + b"".join(pack_segment(*numbered) for numbered in enumerate(segments))


def payload_budget(head: Head, file_bytes: int) -> int:
    """What the payloads may take together, however it is shared out, in a file of this size."""
    count = head.header.segment_count
    framing = len(pack_head(head, [file_bytes] * count)) + count * _SEGMENT_FRAMING_BYTES
    return max(0, file_bytes - framing)


class Container:
    """Reads the head at once, and each segment on demand. Safe from threads if `read_at` is."""

    def __init__(self, read_at: ReadAt, size_bytes: int) -> None:
        self._read_at = read_at
        self.size_bytes = size_bytes
        body, head_bytes = _read_head(read_at, size_bytes)
        chunks = _known_chunks(body)
        if HEADER_CHUNK not in chunks or INDEX_CHUNK not in chunks:
            raise FormatError("the header or the index is missing")
        header = with_channels(parse_header(chunks[HEADER_CHUNK]), chunks.get(CHANNELS_CHUNK, b""))
        header = with_starts(header, chunks.get(STARTS_CHUNK))
        settings = _parse_settings(chunks.get(SETTINGS_CHUNK, b""))
        formats = parse_formats(chunks.get(FORMATS_CHUNK), header)
        signature, timing = (chunks.get(kind, b"") for kind in (SIGNATURE_CHUNK, TIMING_CHUNK))
        self.head = Head(header, signature, *settings, formats, timing)
        self.payload_sizes = _parse_index(chunks[INDEX_CHUNK], header.segment_count)
        self.references = parse_references(chunks, header)
        framed = (size + _SEGMENT_FRAMING_BYTES for size in self.payload_sizes)
        self._offsets = list(accumulate(framed, initial=head_bytes))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Container":
        return cls(lambda offset, size: data[offset : offset + size], len(data))

    def check_size(self) -> None:
        """Raise unless the file ends where its last segment does."""
        expected = self._offsets[-1]
        if self.size_bytes < expected:
            raise DamageError(f"it is cut short, at {self.size_bytes} of {expected} bytes")
        if self.size_bytes > expected:
            raise DamageError(f"it is too long, at {self.size_bytes} bytes in place of {expected}")

    def segment(self, index: int) -> Segment:
        for data in self._candidates(index):
            body = data[:-_CRC_BYTES]
            if data[-_CRC_BYTES:] == _segment_crc(index, body):
                mix_checksum = int.from_bytes(body[:_MIX_CHECKSUM_BYTES], "little")
                return Segment(mix_checksum, body[_MIX_CHECKSUM_BYTES:])
        if self._offsets[index + 1] > self.size_bytes:
            raise DamageError("the file ends too soon")
        raise DamageError("its checksum fails")

    def _candidates(self, index: int) -> Iterator[bytes]:
        """Where bytes were lost or inserted, later segments keep their distance from the end."""
        start, stop = self._offsets[index : index + 2]
        for shift in dict.fromkeys((0, self.size_bytes - self._offsets[-1])):
            if start + shift >= 0 and stop + shift <= self.size_bytes:
                yield self._read_at(start + shift, stop - start)


def _read_head(read_at: ReadAt, size_bytes: int) -> tuple[bytes, int]:
    """The checked bytes of the chunks, and the size of the whole head."""
    start = read_at(0, len(MAGIC) + 1 + MAX_VARINT_BYTES)
    if not start:
        raise FormatError("it is empty")
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise FormatError(f"it does not begin with {MAGIC.decode()}")
    if len(start) <= len(MAGIC):
        raise DamageError("it is cut short, within its header")
    version = start[len(MAGIC)]
    try:
        head = _read_version_1_head(read_at, start, size_bytes)
    except DamageError:
        if version > VERSION:
            raise NewerFormatError(f"it is in format {version}") from None
        raise
    if version != VERSION:
        raise DamageError("its version number fails the checksum")
    return head


def _read_version_1_head(read_at: ReadAt, start: bytes, size_bytes: int) -> tuple[bytes, int]:
    """Whatever the version byte says, so that damage to it is not taken for a newer format."""
    fields = FieldReader(start)
    fields.take(len(MAGIC) + 1)
    try:
        body_bytes = fields.bounded("the size of the head", 0, MAX_HEAD_BYTES)
    except FormatError:
        raise DamageError("its header is cut short or has an impossible size") from None
    stop = fields.position + body_bytes + _CRC_BYTES
    if stop > size_bytes:
        raise DamageError("it is cut short, within its header")
    data = MAGIC + bytes([VERSION]) + read_at(len(MAGIC) + 1, stop - len(MAGIC) - 1)
    if data[-_CRC_BYTES:] != _crc(data[:-_CRC_BYTES]):
        raise DamageError("its header fails the checksum")
    return data[fields.position : -_CRC_BYTES], stop


def _known_chunks(body: bytes) -> dict[int, bytes]:
    fields = FieldReader(body)
    chunks: dict[int, bytes] = {}
    while fields.remaining:
        kind, data = fields.varint(), fields.blob()
        if kind in _ADDED_ODD_CHUNKS:
            chunks.setdefault(kind, data)
        elif kind in chunks:
            raise FormatError(f"it has two chunks of type {kind}")
        elif kind in _KNOWN_CHUNKS:
            chunks[kind] = data
        elif kind % 2 == 0:
            raise NewerFormatError(f"it has a chunk of type {kind} that cannot be skipped")
    return chunks


def _parse_index(data: bytes, count: int) -> tuple[int, ...]:
    fields = FieldReader(data)
    sizes = tuple(fields.bounded("a payload's size", 0, MAX_PAYLOAD_BYTES) for _ in range(count))
    if fields.remaining:
        raise FormatError("the index lists more segments than the song has")
    return sizes


def _parse_settings(data: bytes) -> tuple[str | None, int | None]:
    if not data or data[0] >> 4 >= len(TUNES):
        return None, None
    return TUNES[data[0] >> 4], data[0] & 15


def _segment_crc(index: int, body: bytes) -> bytes:
    # With the index under the checksum, a segment in another's place counts as damage.
    return _crc(index.to_bytes(4, "little") + body)


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_BYTES, "little")
