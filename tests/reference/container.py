"""The container and the signature's syntax."""

import struct
import zlib
from dataclasses import dataclass

HEADER, SIGNATURE, INDEX, SETTINGS = range(4)
MAIN, COMPRESSIVE = range(2)
DAY_SECONDS = 24 * 3600


class InvalidFileError(Exception):
    """The file is invalid, damaged or newer."""


def require(condition, fault):
    if not condition:
        raise InvalidFileError(fault)


def ceil_div(a, b):
    return -(-a // b)


def to_signed(value):
    return -(value + 1) // 2 if value % 2 else value // 2


class Fields:
    def __init__(self, data):
        self.data = data
        self.place = 0

    def left(self):
        return len(self.data) - self.place

    def take(self, count):
        require(count <= self.left(), "ends early")
        self.place += count
        return self.data[self.place - count : self.place]

    def integer(self, size):
        return int.from_bytes(self.take(size), "little")

    def varint(self):
        value = 0
        for place in range(9):
            byte = self.integer(1)
            value += byte % 128 * 128**place
            if byte < 128:
                return value
        raise InvalidFileError("varint too long")

    def blob(self):
        return self.take(self.varint())

    def finish(self):
        require(self.left() == 0, "bytes left over")


@dataclass(frozen=True)
class Track:
    name: str
    rate: int
    length: int
    channels: int


@dataclass(frozen=True)
class Header:
    mode: int
    segment_length: int
    delay: int
    mix: Track
    stems: list[Track]

    @property
    def rate(self):
        return max(stem.rate for stem in self.stems)

    def covered(self, track):
        return ceil_div(track.length * self.rate, track.rate)

    @property
    def length(self):
        return max(self.covered(stem) for stem in self.stems)

    @property
    def segments(self):
        return ceil_div(self.length, self.segment_length)

    def bounds(self, number):
        start = number * self.segment_length
        return start, min(start + self.segment_length, 1024 * ceil_div(self.length, 1024))


def read_file(data):
    """The header, and each segment's payload."""
    fields = Fields(data)
    chunks = read_head(fields)
    header = read_header(Fields(chunks[HEADER]))
    check_limits(header)
    if chunks.get(SIGNATURE):
        check_signature(Fields(chunks[SIGNATURE]))

    index = Fields(chunks[INDEX])
    sizes = [index.varint() for _ in range(header.segments)]
    index.finish()
    require(max(sizes) <= 2**30, "payload too large")

    payloads = []
    for number, size in enumerate(sizes):
        body = fields.take(2 + size)
        require(fields.integer(4) == zlib.crc32(struct.pack("<I", number) + body), "segment CRC")
        payloads.append(body[2:])
    fields.finish()
    return header, payloads


def read_head(fields):
    require(fields.take(4) == b"CISS", "magic")
    require(fields.integer(1) == 1, "version")
    size = fields.varint()
    require(size <= 2**26, "head too large")
    body = Fields(fields.take(size))
    check = zlib.crc32(fields.data[: fields.place])
    require(fields.integer(4) == check, "head CRC")

    chunks = {}
    while body.left():
        kind, content = body.varint(), body.blob()
        if kind <= SETTINGS:
            require(kind not in chunks, "chunk repeated")
            chunks[kind] = content
        else:
            require(kind % 2 == 1, "unknown even chunk")
    require(HEADER in chunks and INDEX in chunks, "chunk missing")
    return chunks


def read_header(fields):
    mode = fields.varint()
    require(mode in (MAIN, COMPRESSIVE), "unknown mode")
    segment_length = 1024 * fields.varint()
    delay = to_signed(fields.varint())
    stems = fields.varint()
    require(1 <= stems <= 64, "number of stems")

    tracks = []
    for _ in range(1 + stems):
        flags = fields.integer(1)
        require(flags >> 3 & 3 != 3, "sample format")
        require(tracks or flags >> 6 == 3, "mix without rate or length")
        rate = fields.varint() if flags & 64 else tracks[-1].rate
        length = fields.varint() if flags & 128 else tracks[-1].length
        name = fields.blob().decode("utf-8", "replace")
        tracks.append(Track(name, rate, length, flags % 8 + 1))
    fields.finish()
    return Header(mode, segment_length, delay, tracks[0], tracks[1:])


def check_limits(header):
    mix, tracks = header.mix, [header.mix, *header.stems]
    for track in tracks:
        require(1000 <= track.rate <= 384_000, "rate")
        require(1 <= track.length <= DAY_SECONDS * track.rate, "length")
        require(len(track.name.encode()) <= 1024, "name too long")
    rates = [track.rate for track in tracks]
    require(max(rates) <= 48 * min(rates), "rates too far apart")
    for stem in header.stems:
        require(stem.length / stem.rate - mix.length / mix.rate <= 600, "stem outlasts the mix")
    require(abs(header.delay) <= DAY_SECONDS * header.rate, "delay")
    require(1024 <= header.segment_length <= 2**21, "segment length")
    channels = sum(stem.channels for stem in header.stems)
    require(header.segment_length * channels <= 2**25, "segment too large")
    require(header.segments <= 2**20, "too many segments")


def check_signature(fields):
    length = fields.varint()
    require(length <= 2**40, "signature length")
    fields.take(4)
    windows = fields.integer(1) % 8
    if windows:
        fields.take(4)
    for _ in range(windows):
        require(fields.varint() <= length // 2048, "signature window start")
        require(1 <= fields.integer(1) <= 64, "signature window size")
        fields.take(2 + 24)
    fields.finish()
