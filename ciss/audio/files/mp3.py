"""Making an MP3 stream's stated length true.

libsndfile stops reading at the count in the Xing header, or without one at a guess from the size of
the first frame, and so silently drops the end of many files. We hand it the frames that are there,
behind a first frame that cannot make it stop early. It also steps over lost frames, which would put
all that follows out of time, so we look for those.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from ciss.audio.files.findings import FileFaultError
from ciss.audio.files.probing import skip_id3_tags

# Layer III, by the header's version bits (ISO/IEC 11172-3 and 13818-3; 0 is "MPEG 2.5").
_MPEG_1 = 3
_RATES_HZ = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_KBITS_MPEG_1 = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_KBITS_OTHERS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_XING_HAS_FRAMES, _XING_HAS_BYTES = 1, 2
_SEARCH_BYTES = 4096
_ENDS_EARLY = "ends within a frame, so it may be truncated"
_TAG_MAGIC = (b"ID3", b"TAG", b"APETAGEX", b"LYRICS")  # between files that were joined


@dataclass(frozen=True)
class CopiedFrames:
    lead_in: int  # decoded samples to discard from the start
    warning: str | None = None


def copy_frames(source: BinaryIO, target: BinaryIO) -> CopiedFrames | None:
    """Copy the stream without its tags and junk. None if there are no Layer III frames of a stated
    bit rate. Raises `FileFaultError` where frames are lost, or the rate or channels change."""
    frames = _frames(source)
    first, _ = next(frames, (b"", False))
    if not first:
        return None
    xing = _xing_offset(first)
    if xing is None:
        # The smallest frame there is, and silent: a length guessed from it is never too short.
        header = bytes([0xFF, first[1] | 1, 0x10 | first[2] & 0x0C, first[3]])
        target.write(header.ljust(_frame_bytes(header), b"\0"))
    target.write(first)

    frame_seconds = _frame_samples(first) / _rate_hz(first)
    count, first_break, previous = int(xing is None), None, first
    for frame, after_junk in frames:
        if (_rate_hz(frame), _is_mono(frame)) != (_rate_hz(first), _is_mono(first)):
            raise FileFaultError(f"changes its rate or channels at {count * frame_seconds:.2f} s")
        if first_break is None and count and (after_junk or _overlaps(previous, frame)):
            first_break = count
        target.write(frame)
        count, previous = count + 1, frame
    warning = _ENDS_EARLY if _ends_within_frame(source, previous) else None
    stated = None if xing is None else int.from_bytes(first[xing + 8 : xing + 12])
    if first_break is not None and stated != count:
        raise FileFaultError(f"is damaged: frames are lost at {first_break * frame_seconds:.2f} s")
    if xing is None or stated is None:
        return CopiedFrames(_frame_samples(first), warning)

    size = target.tell()
    # A count that is too high stays: the end was cut off, and its padding with it.
    target.seek(xing + 8)
    target.write(max(count, stated).to_bytes(4))
    if first[xing + 7] & _XING_HAS_BYTES:
        target.write(min(size, 2**32 - 1).to_bytes(4))
    if stated > count + 1:  # some programs count the header's own frame
        missing = (stated - count) * frame_seconds
        warning = f"holds {missing:.2f} s less than its header counts, so it may be truncated"
    return CopiedFrames(0, warning)


def _ends_within_frame(file: BinaryIO, last_frame: bytes) -> bool:
    file.seek(max(file.seek(0, os.SEEK_END) - _SEARCH_BYTES, 0))
    _, is_near, rest = file.read().rpartition(last_frame)
    return bool(is_near and _frame_bytes(rest[:4]))


def _frames(file: BinaryIO) -> Iterator[tuple[bytes, bool]]:
    """Each frame, and whether something other than a tag lies between it and the one before."""
    after_junk = False
    while _find_frame(file):
        while size := _frame_bytes(header := file.read(4)):
            frame = header + file.read(size - 4)
            if len(frame) < size:
                return
            yield frame, after_junk
            after_junk = False
        header += file.read(4)
        after_junk = not header.startswith(_TAG_MAGIC)
        file.seek(-len(header), os.SEEK_CUR)


def _overlaps(previous: bytes, frame: bytes) -> bool:
    """Whether a frame's data begins before that of the previous one ends, as after a cut."""
    borrowed, used_bits = _reservoir_use(previous)
    own_bytes = len(previous[_side_information(previous).stop :])
    return 8 * _reservoir_use(frame)[0] > 8 * (borrowed + own_bytes) - used_bits + 7


def _reservoir_use(frame: bytes) -> tuple[int, int]:
    """How many bytes before the frame its data begins, and how many bits that data has."""
    side = frame[_side_information(frame)]
    bits, size = int.from_bytes(side), 8 * len(side)
    # Each granule of each channel has a record, which begins with its size in 12 bits.
    is_mpeg_1 = _version(frame) == _MPEG_1
    begin_bits, record_bits = (9, 59) if is_mpeg_1 else (8, 63)
    records = (1 + is_mpeg_1) * (1 if _is_mono(frame) else 2)
    used = sum(bits >> record_bits * record - 12 & 0xFFF for record in range(1, records + 1))
    return bits >> max(size - begin_bits, 0), used


def _side_information(frame: bytes) -> slice:
    start = 4 if frame[1] & 1 else 6  # after a checksum, if there is one
    return slice(start, start + _side_bytes(frame))


def _side_bytes(header: bytes) -> int:
    mono = _is_mono(header)
    return (17 if mono else 32) if _version(header) == _MPEG_1 else (9 if mono else 17)


def _is_mono(header: bytes) -> bool:
    return header[3] >> 6 == 3


def _find_frame(file: BinaryIO) -> bool:
    """Move to the next header that a like one follows; junk often imitates a single header."""
    while True:
        skip_id3_tags(file)
        start = file.tell()
        data = file.read(2 * _SEARCH_BYTES)
        if not data:
            return False
        place = -1
        while (place := data.find(b"\xff", place + 1, _SEARCH_BYTES)) >= 0:
            header = data[place : place + 4]
            size = _frame_bytes(header)
            after = data[place + size : place + size + 4]
            if size and _frame_bytes(after) and _rate_hz(after) == _rate_hz(header):
                file.seek(start + place)
                return True
        file.seek(start + _SEARCH_BYTES)


def _frame_bytes(header: bytes) -> int:
    """The size of the frame, or 0 if these four bytes begin none."""
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return 0
    bitrate = header[2] >> 4
    if _version(header) == 1 or bitrate in (0, 15) or header[2] & 0x0C == 0x0C:
        return 0
    kbits = (_KBITS_MPEG_1 if _version(header) == _MPEG_1 else _KBITS_OTHERS)[bitrate - 1]
    return 125 * kbits * _frame_samples(header) // _rate_hz(header) + (header[2] >> 1 & 1)


def _version(header: bytes) -> int:
    return header[1] >> 3 & 3


def _rate_hz(header: bytes) -> int:
    return _RATES_HZ[_version(header)][header[2] >> 2 & 3]


def _frame_samples(header: bytes) -> int:
    return 1152 if _version(header) == _MPEG_1 else 576


def _xing_offset(frame: bytes) -> int | None:
    """Where the frame has a Xing header that counts frames: after the side information."""
    side_bytes = _side_bytes(frame)
    tag = frame[4 + side_bytes :]
    counts = len(tag) >= 16 and tag[:4] in (b"Xing", b"Info") and tag[7] & _XING_HAS_FRAMES
    return 4 + side_bytes if counts else None
