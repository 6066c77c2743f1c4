"""The headers of WAV, Wave64, AIFF, CAF and AU: sizes, speakers, time stamps and track names."""

import html
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO

from ciss.audio.files.findings import FileFaultError, Findings, Splice, truncated
from ciss.audio.speakers import NO_SPEAKERS, SPEAKERS

# What programs that write to a pipe put in place of a size: the largest number, or nearly.
_UNKNOWN_SIZES = (range(0x7F000000, 0x7F000009), range(0x7FFFE000, 2**31 + 1), [2**32 - 1])
_MAX_CHUNKS = 4096
_MAX_READ_BYTES = 1 << 18  # of a chunk that holds no samples
_MAX_JUNK_SECONDS = 0.1  # more than this after the samples is more of them
_TAG_MAGIC = (b"ID3", b"TAG", b"APETAGEX")
_CAF_TO_THE_END = -1
_AU_TO_THE_END = b"\xff" * 4
_EXTENSIBLE = 0xFFFE
_TIME_STAMP = slice(338, 346)  # of a bext chunk (EBU Tech 3285)

# Core Audio's layout tags, for CAF and AIFF. Programs disagree on the order of 7.1 (128).
_BY_DESCRIPTIONS, _BY_BITMAP, _DISCRETE = 0, 1, 147
_CORE_AUDIO_LAYOUTS = {
    108: "FL FR BL BR",
    109: "FL FR BL BR FC",
    113: "FL FR FC",
    114: "FC FL FR",
    115: "FL FR FC BC",
    116: "FC FL FR BC",
    117: "FL FR FC BL BR",
    118: "FL FR BL BR FC",
    119: "FL FC FR BL BR",
    120: "FC FL FR BL BR",
    121: "FL FR FC LFE BL BR",
    122: "FL FR BL BR FC LFE",
    123: "FL FC FR BL BR LFE",
    124: "FC FL FR BL BR LFE",
    125: "FL FR FC LFE SL SR BC",
    126: "FL FR FC LFE BL BR FLC FRC",
    127: "FC FLC FRC FL FR BL BR LFE",
    131: "FL FR BC",
    132: "FL FR SL SR",
    133: "FL FR LFE",
    136: "FL FR FC LFE",
}


@dataclass(frozen=True)
class _Chunk:
    kind: bytes
    start: int  # of its body
    size: int

    def read(self, file: BinaryIO) -> bytes:
        file.seek(self.start)
        return file.read(min(max(self.size, 0), _MAX_READ_BYTES))


def examine_wav(file: BinaryIO, start: int, size: int) -> Findings:
    """RIFF, RIFX, RF64 or BW64, which begins at `start` in a file of `size` bytes."""
    magic = file.read(4)
    order = ">" if magic == b"RIFX" else "<"
    found, form, long_size = Findings(), b"", 0
    for chunk in _chunks(file, start + 12, f"{order}4sI"):
        if chunk.kind == b"ds64":
            long_size = int.from_bytes(chunk.read(file)[8:16], "little")
        elif chunk.kind == b"fmt ":
            form = chunk.read(file)
        elif chunk.kind == b"data":
            break
        _take_wav_chunk(file, chunk, found)
    else:
        return found  # the decoders will say what is missing

    rate_bytes = struct.unpack_from(f"{order}I", form, 8)[0] if len(form) >= 16 else 0
    is_unknown = any(chunk.size in sizes for sizes in _UNKNOWN_SIZES)
    stated, present = long_size if is_unknown else chunk.size, size - chunk.start
    if stated > present:
        raise truncated(size, present / rate_bytes if rate_bytes else None)
    after = chunk.start + stated + stated % 2
    is_stale = _samples_go_on(file, chunk.start + stated, size, _MAX_JUNK_SECONDS * rate_bytes)
    if not stated and not _begins_chunk(file, after, size):
        is_stale = True  # a recorder that stopped, or a program that wrote to a pipe
    elif is_stale and (present - stated) % 2**32 and rate_bytes:
        found.warning = (
            f"its header counts {stated / rate_bytes:.2f} s, but it goes on "
            f"to {present / rate_bytes:.2f} s; all of it is taken as sound"
        )
    if not is_stale:
        for later in _chunks(file, after, f"{order}4sI"):
            if later.kind == b"RIFF":
                raise FileFaultError("holds several WAV files, one after another; split it first")
            _take_wav_chunk(file, later, found)
    if (is_stale or start or magic == b"BW64") and order == "<":
        samples = range(chunk.start, size if is_stale else chunk.start + stated)
        found.splices = [Splice(_wav_head(form, len(samples)), [samples])]
    return found


def examine_w64(file: BinaryIO, start: int, size: int) -> Findings:
    if size + 8 <= int.from_bytes(file.read(24)[16:], "little") < 2**62:
        raise truncated(size)
    found = Findings()
    place = start + 40
    for _ in range(_MAX_CHUNKS):
        file.seek(place)
        head = file.read(24)
        length = int.from_bytes(head[16:], "little")
        if not 24 <= length <= size:
            break
        _take_wav_chunk(file, _Chunk(head[:4], place + 24, length - 24), found)
        place += length + -length % 8
    return found


def examine_aiff(file: BinaryIO, start: int, size: int) -> Findings:
    found = Findings()
    for chunk in _chunks(file, start + 12, ">4sI"):
        is_unknown = any(chunk.size in sizes for sizes in _UNKNOWN_SIZES)
        if chunk.kind == b"SSND" and chunk.start + chunk.size > size and not is_unknown:
            raise truncated(size)
        if chunk.kind == b"CHAN":
            _take_core_audio_layout(chunk.read(file), found)
    return found


def examine_caf(file: BinaryIO, start: int, size: int) -> Findings:
    found = Findings()
    for chunk in _chunks(file, start + 8, ">4sq", alignment=1):
        if chunk.kind in (b"data", b"pakt") and chunk.start + chunk.size > size:
            raise truncated(size)
        if chunk.kind == b"data" and chunk.size == _CAF_TO_THE_END:
            found.splices = [
                _with_field(file, chunk.start - 8, (size - chunk.start).to_bytes(8), size)
            ]
        elif chunk.kind == b"chan":
            _take_core_audio_layout(chunk.read(file), found)
        elif chunk.kind == b"desc":
            # libsndfile leaves the channels of surround ALAC in that codec's order.
            description = chunk.read(file)
            channels = int.from_bytes(description[24:28])
            found.needs_pyav = description[8:12] == b"alac" and channels > 2
    return found


def examine_au(file: BinaryIO, start: int, size: int) -> Findings:
    head = file.read(24).ljust(24, b"\0")
    order = ">" if head.startswith(b".snd") else "<"
    offset, stated, encoding, rate_hz, channels = struct.unpack_from(f"{order}5I", head, 4)
    if not stated:
        return Findings(splices=[_with_field(file, start + 8, _AU_TO_THE_END, size)])
    if head[8:12] != _AU_TO_THE_END and start + offset + stated > size:
        width = {3: 2, 4: 3, 5: 4, 6: 4, 7: 8}.get(encoding, 1)
        raise truncated(size, max(size - offset, 0) / max(width * channels * rate_hz, 1))
    return Findings()


def _chunks(file: BinaryIO, start: int, layout: str, alignment: int = 2) -> Iterator[_Chunk]:
    """The chunks from `start` on, whose kinds and sizes have this `struct` layout."""
    head_bytes = struct.calcsize(layout)
    end = file.seek(0, 2)
    for _ in range(_MAX_CHUNKS):
        if start + head_bytes > end:
            return
        file.seek(start)
        kind, size = struct.unpack(layout, file.read(head_bytes))
        if not any(kind):
            return
        yield _Chunk(kind, start + head_bytes, size)
        if size < 0:
            return
        start += head_bytes + size + -size % alignment


def _begins_chunk(file: BinaryIO, start: int, size: int) -> bool:
    file.seek(start)
    head = file.read(8)
    fits = (
        start + 8 + min(int.from_bytes(head[4:], order) for order in ("little", "big")) <= size + 1
    )
    return head.startswith(_TAG_MAGIC) or (fits and re.match(rb"[ -~]{4}", head) is not None)


def _samples_go_on(file: BinaryIO, stop: int, size: int, most_junk_bytes: float) -> bool:
    """Recorders update the size now and then, and some programs let it wrap at 4 GiB."""
    # Not every program pads a chunk of odd size.
    if size - stop <= most_junk_bytes or any(_begins_chunk(file, stop + n, size) for n in (0, 1)):
        return False
    file.seek(stop)
    return any(block.strip(b"\0") for block in iter(lambda: file.read(_MAX_READ_BYTES), b""))


def _with_field(file: BinaryIO, place: int, field: bytes, size: int) -> Splice:
    """The file with other bytes at one place in its header."""
    if place > _MAX_READ_BYTES:
        raise FileFaultError("is damaged in its header")
    file.seek(0)
    return Splice(file.read(place) + field, [range(place + len(field), size)])


def _wav_head(form: bytes, data_bytes: int) -> bytes:
    """All that comes before the samples, given a fmt chunk's body."""
    form += bytes(len(form) % 2)
    chunks = b"fmt " + struct.pack("<I", len(form)) + form + b"data"
    riff_bytes = len(chunks) + 8 + data_bytes
    if riff_bytes < 2**31:
        sizes = struct.pack("<I", riff_bytes), struct.pack("<I", data_bytes)
        return b"RIFF" + sizes[0] + b"WAVE" + chunks + sizes[1]
    see_ds64 = b"\xff" * 4
    ds64 = b"ds64" + struct.pack("<IQQQI", 28, riff_bytes + 36, data_bytes, 0, 0)
    return b"RF64" + see_ds64 + b"WAVE" + ds64 + chunks + see_ds64


def _take_wav_chunk(file: BinaryIO, chunk: _Chunk, found: Findings) -> None:
    if chunk.kind == b"fmt ":
        form = chunk.read(file)
        if len(form) >= 24 and int.from_bytes(form[:2], "little") == _EXTENSIBLE:
            found.speaker_mask = int.from_bytes(form[20:24], "little")
    elif chunk.kind == b"bext":
        found.time_stamp = int.from_bytes(chunk.read(file)[_TIME_STAMP], "little")
    elif chunk.kind == b"iXML":
        found.channel_names = _ixml_track_names(chunk.read(file).decode(errors="replace"))


def _ixml_track_names(text: str) -> tuple[str, ...]:
    """The names in the order of the channels. Recorders' XML is often not well-formed."""
    names = {}
    for place, track in enumerate(text.split("<TRACK>")[1:], 1):
        index = re.search(r"<INTERLEAVE_INDEX>\s*(\d{1,4})\s*<", track)
        name = re.search(r"<NAME>([^<]{0,200})<", track)
        names[int(index[1]) if index else place] = html.unescape(name[1]).strip() if name else ""
    return tuple(names.get(index, "") for index in range(1, max(names, default=0) + 1))


def _take_core_audio_layout(body: bytes, found: Findings) -> None:
    tag, _, bitmap, count = struct.unpack_from(">HHII", body.ljust(12, b"\0"))
    if tag in _CORE_AUDIO_LAYOUTS:
        found.set_speakers(_CORE_AUDIO_LAYOUTS[tag].split())
    elif tag in (_BY_BITMAP, _DISCRETE):
        found.speaker_mask = bitmap if tag == _BY_BITMAP else NO_SPEAKERS
    elif tag == _BY_DESCRIPTIONS:
        # Each has 20 bytes, and begins with a label that counts WAV's speakers from 1.
        places = islice(range(12, len(body), 20), count)
        labels = [int.from_bytes(body[place : place + 4]) - 1 for place in places]
        if labels and len(set(labels) & set(range(len(SPEAKERS)))) == len(labels):
            found.set_speakers([SPEAKERS[label] for label in labels])
