"""The pages of an Ogg file (RFC 3533): whether they are whole, and which streams they hold.

libsndfile steps over a damaged page, stops after the first of a chain of streams, and leaves
surround channels in Vorbis's order.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import BinaryIO

from ciss.audio.files.findings import FileFaultError, Findings, Splice, truncated
from ciss.audio.speakers import NO_SPEAKERS
from ciss_bitstream.carriage.ogg_pages import page_crc

_HEADER = struct.Struct("<4sBBqIIIB")
_CRC_FIELD = slice(22, 26)
_BEGINS, _ENDS = 2, 4
_OPUS_RATE_HZ = 48000
_OPUS_SURROUND_FAMILY = 1
_FLAC_MAPPING_BYTES = 9
VORBIS_SPEAKERS = {
    3: "FL FC FR",
    5: "FL FC FR BL BR",
    6: "FL FC FR BL BR LFE",
    7: "FL FC FR SL SR BC LFE",
    8: "FL FC FR SL SR BL BR LFE",
}
_MAX_STREAMS = 1024


@dataclass
class _Stream:
    first_packet: bytes
    start: int
    stop: int = 0
    bodies: list[range] = field(default_factory=list)
    granule: int = 0
    has_ended: bool = False

    @property
    def seconds(self) -> float:
        packet = self.first_packet
        if packet.startswith(b"\x01vorbis"):
            return self.granule / (int.from_bytes(packet[12:16], "little") or 1)
        if packet.startswith(b"\x7fFLAC"):
            return self.granule / (int.from_bytes(packet[27:30]) >> 4 or 1)
        return self.granule / _OPUS_RATE_HZ


def examine_ogg(file: BinaryIO, start: int, size: int) -> Findings:
    """The pages from `start` on, in a file of `size` bytes."""
    streams = _read_streams(file, start, size)
    found, packet = Findings(), streams[0].first_packet
    is_chain = all(one.stop <= other.start for one, other in pairwise(streams))
    if not is_chain or not packet.startswith((b"\x01vorbis", b"OpusHead", b"\x7fFLAC")):
        return Findings(needs_pyav=True)  # video, a skeleton, Speex
    if packet.startswith(b"\x7fFLAC"):
        # Without the mapping's few bytes, the packets in a row are a native FLAC file.
        spans = [[s.bodies[0][_FLAC_MAPPING_BYTES:], *s.bodies[1:]] for s in streams]
        found.splices = [Splice(b"", each) for each in spans]
        return found
    if start or len(streams) > 1:
        found.splices = [Splice(b"", [range(stream.start, stream.stop)]) for stream in streams]
    packet = packet.ljust(19, b"\0")
    is_opus = packet.startswith(b"OpusHead")
    channels = packet[9 if is_opus else 11]
    if is_opus and packet[18] > _OPUS_SURROUND_FAMILY:
        found.speaker_mask = NO_SPEAKERS
    elif channels in VORBIS_SPEAKERS:
        found.set_speakers(VORBIS_SPEAKERS[channels].split())
    return found


def examine_mogg(file: BinaryIO, start: int, size: int) -> Findings:
    """A rhythm game's multitrack: a table for seeking, then Vorbis with a track on each channel."""
    start += int.from_bytes(file.read(8)[4:], "little")
    file.seek(start)
    if file.read(4) != b"OggS":
        raise FileFaultError("is an encrypted or damaged .mogg file")
    return Findings(speaker_mask=NO_SPEAKERS, splices=examine_ogg(file, start, size).splices)


def _read_streams(file: BinaryIO, start: int, size: int) -> list[_Stream]:
    streams: list[_Stream] = []
    by_serial: dict[int, tuple[_Stream, int]] = {}  # with the number of its latest page

    def seconds() -> float:
        return sum(stream.seconds for stream in streams)

    def damaged() -> FileFaultError:
        return FileFaultError(f"is damaged at {seconds():.2f} s")

    stop = start
    for page, body in _pages(file, start):
        _, _, flags, granule, serial, number, _, _ = _HEADER.unpack_from(page)
        if body.stop > size:
            raise truncated(size, seconds())
        if not _is_intact(page) or len(streams) >= _MAX_STREAMS:
            raise damaged()
        if flags & _BEGINS:
            streams.append(_Stream(page[len(page) - len(body) :], body.stop - len(page)))
            by_serial[serial] = streams[-1], -1
        if serial not in by_serial:
            raise damaged()
        stream, latest = by_serial[serial]
        # A recording of a broadcast joins it after the headers, so only later gaps are losses.
        if stream.granule and number != latest + 1:
            raise damaged()
        by_serial[serial] = stream, number
        stream.bodies.append(body)
        stop = stream.stop = body.stop
        stream.granule, stream.has_ended = max(stream.granule, granule), bool(flags & _ENDS)
    if not streams or not streams[-1].has_ended:
        raise damaged() if size - stop > _HEADER.size else truncated(size, seconds())
    return streams


def _pages(file: BinaryIO, start: int) -> Iterator[tuple[bytes, range]]:
    """Each page, and where its body should lie, until something else follows."""
    file.seek(start)
    while len(header := file.read(_HEADER.size)) == _HEADER.size and header.startswith(b"OggS"):
        lacing = file.read(header[-1])
        body_start = start + _HEADER.size + header[-1]
        start = body_start + sum(lacing)
        yield header + lacing + file.read(sum(lacing)), range(body_start, start)


def _is_intact(page: bytes) -> bool:
    blank = bytearray(page)
    blank[_CRC_FIELD] = bytes(4)
    return page_crc(blank) == page[_CRC_FIELD]
