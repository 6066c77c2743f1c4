"""A FLAC file's metadata and frame headers (RFC 9639).

libsndfile believes STREAMINFO. It stops at the length given there, and takes no notice of frames
that have another rate, or of lost ones.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from ciss.audio.files.findings import FileFaultError, Findings, Splice, truncated
from ciss.audio.speakers import full_mask

_STREAMINFO_BYTES = 42  # with the file's magic and the block's header
_VORBIS_COMMENT = 4
_LIBSNDFILE_DEPTHS = (8, 16, 24)
_RATES_HZ = (0, 88200, 176400, 192000, 8000, 16000, 22050, 24000, 32000, 44100, 48000, 96000)
_DEPTHS = (0, 8, 12, -1, 16, 20, 24, 32)
_MAX_HEADER_BYTES = 16
_SYNC = re.compile(rb"\xff[\xf8\xf9]")
_READ_BYTES = 1 << 16
_PROBES = 16
_TAIL_BYTES = 1 << 17


@dataclass(frozen=True)
class _Format:
    rate_hz: int
    channels: int
    depth: int

    def __str__(self) -> str:
        return f"{self.rate_hz} Hz, {self.channels} channels and {self.depth} bits"


@dataclass(frozen=True)
class _Frame:
    number: int  # of the frame, or of its first sample if `counts_samples`
    counts_samples: bool
    length: int
    format: _Format

    def leads_to(self, other: "_Frame") -> bool:
        return other.number == self.number + (self.length if self.counts_samples else 1)


def examine_flac(file: BinaryIO, start: int, size: int) -> Findings:
    """The stream that begins at `start` in a file of `size` bytes."""
    head = file.read(_STREAMINFO_BYTES)
    found, first_frame = _read_metadata(file, start, size)
    fields = int.from_bytes(head[18:26])
    stated = _Format(fields >> 44, (fields >> 41 & 7) + 1, (fields >> 36 & 31) + 1)
    length, block_length = fields % 2**36, int.from_bytes(head[10:12])
    found.needs_pyav = stated.depth not in _LIBSNDFILE_DEPTHS
    if found.speaker_mask is None:
        found.speaker_mask = full_mask(stated.channels, None)
    is_longer = False
    if stated.rate_hz and not _looks_regular(file, first_frame, size, stated, length, block_length):
        count = _count_samples(_frames(file, first_frame, size, stated), stated)
        if count < length:
            raise truncated(size, count / stated.rate_hz)
        is_longer = 0 < length < count
    if is_longer:  # zero stands for an unknown length
        head = head[:18] + (fields - length).to_bytes(8) + bytes(16)
    if is_longer or start:
        found.splices = [Splice(head, [range(start + _STREAMINFO_BYTES, size)])]
    return found


def _take_comments(text: bytes, found: Findings) -> None:
    """Read the two Vorbis comments in which converters keep what a WAV header said."""
    at = 8 + int.from_bytes(text[:4], "little")
    while at + 4 < len(text) and (size := int.from_bytes(text[at : at + 4], "little")):
        comment = text[at + 4 : at + 4 + min(size, 64)]
        if mask := re.fullmatch(rb"(?i)WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x([\da-f]+)", comment):
            found.speaker_mask = int(mask[1], 16)
        elif stamp := re.fullmatch(rb"(?i)TIME_REFERENCE=(\d{1,18})", comment):
            found.time_stamp = int(stamp[1])
        at += 4 + size


def _read_metadata(file: BinaryIO, start: int, size: int) -> tuple[Findings, int]:
    """What the comments say, and where the frames begin."""
    found, place, is_last = Findings(), start + 4, False
    while not is_last:
        file.seek(place)
        header = file.read(4)
        place += 4 + int.from_bytes(header[1:])
        if place > size:
            raise truncated(size)
        if not any(header):  # a second STREAMINFO, and an empty one
            raise FileFaultError("is damaged in its header")
        if header[0] & 0x7F == _VORBIS_COMMENT:
            _take_comments(file.read(int.from_bytes(header[1:])), found)
        is_last = header[0] >= 0x80
    return found, place


def _looks_regular(
    file: BinaryIO, start: int, size: int, stated: _Format, length: int, block_length: int
) -> bool:
    """Whether probes find frames as stated, in order, up to the stated end. It spares a scan."""
    starts = range(start, size, max((size - start) // _PROBES, 1))
    probes = [next(_frames(file, place, size, stated), None) for place in starts]
    tail = list(_frames(file, max(start, size - _TAIL_BYTES), size, stated))
    frames = [frame for frame in (*probes, *tail[-1:]) if frame]
    numbers = [frame.number for frame in frames]
    if not tail or numbers != sorted(numbers) or any(frame.format != stated for frame in frames):
        return False
    last = tail[-1]
    return last.number * (1 if last.counts_samples else block_length) + last.length == length


def _count_samples(frames: Iterator[_Frame], stated: _Format) -> int:
    """The stream's length. Refuses a change of format, and a break in the numbering."""
    count = 0
    latest: _Frame | None = None
    stray: _Frame | None = None
    for frame in frames:
        follows = latest.leads_to(frame) if latest else frame.format == stated
        # Compressed sound imitates a header now and then, but hardly two that agree.
        confirmed = (
            stray if stray and stray.leads_to(frame) and stray.format == frame.format else None
        )
        seconds = f"{count / stated.rate_hz:.2f} s"
        if follows and frame.format == stated:
            count, latest, stray = count + frame.length, frame, None
        elif confirmed and frame.format != stated:
            raise FileFaultError(f"changes from {stated} to {frame.format} at {seconds}")
        elif confirmed and not confirmed.number:
            raise FileFaultError(f"holds a second FLAC stream from {seconds} on; split it first")
        elif confirmed:
            raise FileFaultError(f"is damaged: frames are lost at {seconds}")
        else:
            stray = frame
    return count


def _frames(file: BinaryIO, start: int, stop: int, stated: _Format) -> Iterator[_Frame]:
    """All that passes for a frame header from `start` on."""
    for place in range(start, stop, _READ_BYTES):
        file.seek(place)
        data = file.read(_READ_BYTES + _MAX_HEADER_BYTES)
        for sync in _SYNC.finditer(data, 0, _READ_BYTES + 1):
            header = data[sync.start() : sync.start() + _MAX_HEADER_BYTES]
            if frame := _parse_header(header.ljust(_MAX_HEADER_BYTES, b"\0"), stated):
                yield frame


def _parse_header(header: bytes, stated: _Format) -> _Frame | None:
    length_code, rate_code = divmod(header[2], 16)
    channels_code, depth = header[3] >> 4, _DEPTHS[header[3] >> 1 & 7]
    ones = 8 - (header[4] ^ 0xFF).bit_length()  # the number is coded like UTF-8
    if not length_code or rate_code == 15 or channels_code > 10 or depth < 0 or ones in (1, 8):
        return None
    number, at = header[4] & 0x7F >> ones, 4 + max(ones, 1)
    for byte in header[5:at]:
        number = number << 6 | byte & 0x3F

    if length_code in (6, 7):
        length, at = int.from_bytes(header[at : at + length_code - 5]) + 1, at + length_code - 5
    else:
        length = 192 if length_code == 1 else (144 if length_code < 6 else 1) << length_code
    if rate_code >= len(_RATES_HZ):
        width, unit = {12: (1, 1000), 13: (2, 1), 14: (2, 10)}[rate_code]
        rate_hz, at = unit * int.from_bytes(header[at : at + width]), at + width
    else:
        rate_hz = _RATES_HZ[rate_code] or stated.rate_hz
    if header[3] & 1 or _crc8(header[: at + 1]):
        return None
    form = _Format(rate_hz, channels_code + 1 if channels_code < 8 else 2, depth or stated.depth)
    return _Frame(number, bool(header[1] & 1), length, form)


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ 0x107 if crc & 0x80 else crc << 1
    return crc
