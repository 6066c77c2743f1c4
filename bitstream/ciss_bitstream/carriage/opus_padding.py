"""Ogg Opus (RFC 7845): side data in the padding of audio packets, which decoders skip.

The tags are no place for it. As a comment it must be text, a third larger in Base64, and TagLib
drops binary data after the comments. No tag editor touches the audio packets.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from ciss_bitstream.carriage import ogg_pages
from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.carriage.opus_packets import packet_samples, with_padding
from ciss_bitstream.errors import FormatError

_MAGIC = b"OpusHead"
_HEADER_PACKETS = 2
_MAPPING_FAMILY, _STREAM_COUNT = 18, 19  # bytes of the first header

# To an Opus decoder that knows of extensions: number 120, which is for experiments, up to the end.
_EXTENSION = bytes([120 << 1])
_MARK = b"CISS"
_TRAILER_BYTES = 2 + len(_MARK)

# Each piece costs 8 bytes, so pieces are as large as is safe: Android's decoder has a buffer of
# 5760 bytes. Only very much side data needs more, up to the limit of RFC 7845, section 6.
_USUAL_PACKET_BYTES, _MAX_PACKET_BYTES = 5760, 61440
_USUAL_FRAMING_BYTES = 32
_MIN_PIECE_BYTES = 4400
_PAGE_SAMPLES = 48000


@dataclass(frozen=True)
class _Survey:
    """The audio packets of a stream."""

    count: int
    first_granule: int  # before the first packet: above 0 in a recording that joined a broadcast
    last_granule: int  # short of the last packet's end by the encoder's padding


def recognises(file: Bytes) -> bool:
    return ogg_pages.first_packet_start(file, len(_MAGIC)) == _MAGIC


def pieces(file: Bytes) -> Iterator[range]:
    for packet in _audio_packets(file):
        if piece := _piece_in(packet.data):
            start = 0
            for place in packet.places:
                if part := place[max(piece.start - start, 0) : max(piece.stop - start, 0)]:
                    yield part
                start += len(place)


def embed(file: Bytes, side_data: Bytes) -> Iterator[bytes]:
    """The pieces are spread over the song, so that it plays and seeks while it downloads."""
    survey = _survey(file)
    headers = [packet.data for packet in islice(ogg_pages.packets(file), _HEADER_PACKETS)]
    if len(headers[0]) <= _MAPPING_FAMILY + any(headers[0][_MAPPING_FAMILY:][:1]):
        raise FormatError("its Opus header is cut short")
    streams = headers[0][_STREAM_COUNT] if headers[0][_MAPPING_FAMILY] else 1
    # Encoders draw the serial number at random, but the same song should give the same file.
    writer = ogg_pages.PageWriter(serial=zlib.crc32(next(side_data.blocks(), b"")) >> 1)
    for header in headers:
        yield from writer.pages([header], granule=0)
    yield from _paged(_padded(file, side_data, streams, survey.count), writer, survey)


def _audio_packets(file: Bytes) -> Iterator[ogg_pages.Packet]:
    return islice(ogg_pages.packets(file), _HEADER_PACKETS, None)


def _piece_in(packet: bytes) -> range:
    """Where side data lies in a packet; empty if it has none."""
    if not packet.endswith(_MARK):
        return range(0)
    stop = len(packet) - _TRAILER_BYTES
    start = stop - int.from_bytes(packet[stop : -len(_MARK)], "little")
    return range(start, stop) if start > 0 and packet[start - 1] == _EXTENSION[0] else range(0)


def _survey(file: Bytes) -> _Survey:
    count = samples = 0
    first_granule = last_granule = None
    for packet in _audio_packets(file):
        count += 1
        samples += packet_samples(packet.data)
        if packet.granule is not None:
            last_granule = packet.granule
            if first_granule is None:
                first_granule = max(packet.granule - samples, 0)
    if first_granule is None or last_granule is None:
        raise FormatError("it holds no audio packets")
    return _Survey(count, first_granule, last_granule)


def _padded(file: Bytes, side_data: Bytes, streams: int, count: int) -> Iterator[bytes]:
    """The audio packets, with the new side data in place of any old."""
    total, sent = side_data.size_bytes, 0
    for index, found in enumerate(_audio_packets(file)):
        packet = with_padding(found.data, streams, b"") if _piece_in(found.data) else found.data
        if sent * count < total * (index + 1):  # it would fall behind, by this packet's end
            room = _USUAL_PACKET_BYTES - _USUAL_FRAMING_BYTES - len(packet)
            fair_share = -(-(total - sent) // (count - index))
            if fair_share > _MAX_PACKET_BYTES:
                raise _too_much(total)
            piece = side_data.read_at(sent, max(room, _MIN_PIECE_BYTES, fair_share))
            padding = _EXTENSION + piece + len(piece).to_bytes(2, "little") + _MARK
            packet = with_padding(packet, streams, padding)
            if len(packet) > _MAX_PACKET_BYTES:
                raise _too_much(total)
            sent += len(piece)
        yield packet


def _paged(
    packets: Iterable[bytes], writer: ogg_pages.PageWriter, survey: _Survey
) -> Iterator[bytes]:
    group: list[bytes] = []
    granule = page_start = survey.first_granule
    lacing_values = 0
    for packet in packets:
        needed = len(ogg_pages.lacing_of(packet))
        # Only the last page can cut samples off, so all that it cuts must lie on it.
        is_due = granule - page_start >= _PAGE_SAMPLES and granule < survey.last_granule
        if group and (is_due or lacing_values + needed > ogg_pages.MAX_LACING_VALUES):
            yield from writer.pages(group, min(granule, survey.last_granule))
            group, page_start, lacing_values = [], granule, 0
        group.append(packet)
        granule += packet_samples(packet)
        lacing_values += needed
    yield from writer.pages(group, survey.last_granule, last=True)


def _too_much(size_bytes: int) -> FormatError:
    return FormatError(f"its Opus packets have no room for {size_bytes} bytes of side data")
