"""A few dozen bytes by which the decoder knows its mix, and lines up another copy of it.

bitstream/FORMAT.md specifies the bytes. A hash of a few probes recognises the very same samples.
For any other copy there are landmarks: the signs of the whitened mix at pseudo-random places in a
few windows, which agree with the copy's at one lag only, and each window's level.
"""

import zlib
from dataclasses import dataclass, field, replace
from itertools import compress, product

import numpy as np

from ciss.arrays import Floats
from ciss.audio.matching import landmarks
from ciss.audio.matching.landmarks import BANDS, BLOCK_SAMPLES, MAX_BLOCKS, SIGNS, Landmarks, Window
from ciss.audio.matching.sign_fit import fit_timing, pack_sizes
from ciss.audio.matching.sign_search import LEAST_AGREEMENT, end_of_match, locate
from ciss.audio.retiming import retimed
from ciss.audio.track import Track
from ciss.audio.views import shifted, swapped
from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import FieldReader, pack_varint, require_within

_MAX_LENGTH = 1 << 40
# More windows time a copy more finely. At this rate they take 0.2% of the file.
_FILE_BYTES_PER_WINDOW = 14_000
_PROBES = 4
_PROBE_SAMPLES = 1024
_SILENT = 0x08  # in the layout byte, when there are no windows
_SILENCE = 2.0**-12  # dither passes
_SCAN_SAMPLES = 1 << 18


@dataclass(frozen=True)
class Match:
    """How a copy, at the rate of the signed mix, differs from it. Places are the mix's samples."""

    delay_samples: float  # how late the copy is at the mix's start
    gain: float  # that brings it to the mix's level; negative if its polarity is inverted
    identical: bool  # whether `undone` gives the very same samples, wherever they were probed
    drift: float = 0.0  # how much slower it runs
    swapped: bool = False  # left and right
    noise: float = 0.0  # roughly its error over the mix's power; 0 if too small to measure
    # How loud the mix is, if the signature says.
    power: float = field(default=0.0, compare=False)
    mismatches: tuple[range, ...] = ()  # windows in which it is other sound, or at another level
    other_delays: tuple[int, ...] = ()  # at which those fit, as after a cut
    cut_at: int | None = None  # the first place that is known to lie after such a cut

    def undone(self, copy: Track) -> Track:
        """The best stand-in for the mix."""
        track = shifted(retimed(copy, self.delay_samples, self.drift), 0, self.gain)
        return swapped(track) if self.swapped else track


@dataclass(frozen=True)
class _Signature:
    length: int
    digest: int
    silent: bool
    landmarks: Landmarks | None  # None for a mix that is silent or too short


def make_signature(mix: Track, file_bytes: float = 0) -> bytes:
    """From about 70 bytes to 220, by the mix's length and the file's size. Reads the mix once."""
    marks = landmarks.choose(
        mix, int(min(file_bytes / _FILE_BYTES_PER_WINDOW, landmarks.MAX_WINDOWS))
    )
    silent = marks is None and _peak(mix) == 0
    return _pack(_Signature(mix.length, _digest(mix, mix.length, marks), silent, marks))


def make_timing(mix: Track, signature: bytes, file_bytes: float) -> bytes:
    """The timing chunk, for a file whose stems are good enough to need it."""
    marks = _unpack(signature).landmarks
    return pack_sizes(marks, mix) if marks and file_bytes >= _FILE_BYTES_PER_WINDOW else b""


def is_identical(signature: bytes, copy: Track) -> bool:
    """The quick half of `match_signature`, for searching a folder. Reads a few short probes."""
    return _is_identical(_unpack(signature), copy)


def match_signature(
    signature: bytes, copy: Track, own_rate_hz: int | None = None, timing_chunk: bytes = b""
) -> Match | None:
    """How `copy`, at the rate of the signed mix, relates to it; None if it is another song.

    `own_rate_hz` is the rate that the copy was resampled from. A copy that is merely cut short or
    padded still matches: lengths are the caller's to judge.
    """
    parsed = _unpack(signature)
    marks = parsed.landmarks
    power = max(window.power for window in marks.windows) if marks else 0.0
    if _is_identical(parsed, copy):
        return Match(0, 1.0, True, power=power)
    if marks is None:
        return Match(0, 0.0, False) if parsed.silent and _peak(copy) <= _SILENCE else None
    placing = locate(marks, copy, parsed.length)
    if placing is None:
        return None
    for delay, swap in product(placing.ties, (False, True)[: 1 + (copy.channels == 2)]):
        match = Match(delay, placing.polarity, True, swapped=swap, power=power)
        if _is_identical(parsed, match.undone(copy)):
            return match

    timing = fit_timing(
        marks, copy, placing, copy.rate_hz / (own_rate_hz or copy.rate_hz), timing_chunk
    )
    windows = [range(window.start, window.start + window.length) for window in marks.windows]
    match = Match(timing.delay, 1.0, False, timing.drift, noise=timing.noise, power=power)
    aligned = match.undone(copy)
    first = -timing.delay / (1 + timing.drift)
    held = [
        (min(span.stop, aligned.length) - max(span.start, first)) / len(span) for span in windows
    ]
    wrong = placing.agreements < LEAST_AGREEMENT
    gain, uneven = landmarks.compare_levels(marks, aligned, np.where(wrong, 0, held))
    return replace(
        match,
        gain=placing.polarity * gain,
        mismatches=tuple(compress(windows, wrong if placing.other_delays else wrong | uneven)),
        other_delays=placing.other_delays,
        cut_at=end_of_match(marks, copy, placing) if placing.other_delays else None,
    )


def checksum(samples: Floats) -> int:
    """16 bits that tell whether a stretch, (samples, channels), is the one the encoder had."""
    return _crc(samples) & 0xFFFF


def _crc(samples: Floats, running: int = 0) -> int:
    # Adding zero turns -0 into +0.
    plain = np.add(samples, np.float32(0), dtype=np.float32, order="C").astype("<f4", copy=False)
    return zlib.crc32(plain.data, running)


def _is_identical(signature: _Signature, copy: Track) -> bool:
    if _digest(copy, signature.length, signature.landmarks) != signature.digest:
        return False
    # Probes of silence prove little: a song may be silent in just those places.
    return not signature.silent or _peak(copy) == 0


def _digest(track: Track, length: int, marks: Landmarks | None) -> int:
    last = max(length - _PROBE_SAMPLES, 0)
    starts = [last * index // (_PROBES - 1) for index in range(_PROBES)]
    starts += [window.start for window in marks.windows] if marks else []
    digest = 0
    for index, start in enumerate(starts):
        count = min(_PROBE_SAMPLES, length) if index < _PROBES else BLOCK_SAMPLES
        digest = _crc(track.read(start, start + count), digest)
    return digest


def _peak(track: Track) -> float:
    """The largest magnitude, or the first that is plainly not silence."""
    peak = 0.0
    for start in range(0, track.length, _SCAN_SAMPLES):
        peak = max(peak, float(np.abs(track.read(start, start + _SCAN_SAMPLES)).max()))
        if peak > _SILENCE:
            break
    return peak


def _pack(signature: _Signature) -> bytes:
    data = pack_varint(signature.length) + signature.digest.to_bytes(4, "little")
    marks = signature.landmarks
    if marks is None:
        return data + bytes([_SILENT if signature.silent else 0])
    data += bytes([len(marks.windows) | marks.channel << 3])
    data += bytes(
        low | high << 4 for low, high in zip(marks.cuts[::2], marks.cuts[1::2], strict=True)
    )
    for window in marks.windows:
        data += pack_varint(window.start // BLOCK_SAMPLES)
        data += bytes([window.length // BLOCK_SAMPLES])
        data += window.level.to_bytes(2, "little", signed=True)
        data += np.packbits(window.signs, bitorder="little").tobytes()
    return data


def _unpack(data: bytes) -> _Signature:
    fields = FieldReader(data)
    try:
        length = fields.bounded("the mix's length", 0, _MAX_LENGTH)
        digest = int.from_bytes(fields.take(4), "little")
        layout = fields.byte()
        marks = None
        if layout not in (0, _SILENT):
            count = require_within("the number of windows", layout & 7, 1, landmarks.MAX_WINDOWS)
            cuts = tuple(byte >> shift & 15 for byte in fields.take(BANDS // 2) for shift in (0, 4))
            windows = tuple(_unpack_window(fields, length) for _ in range(count))
            marks = Landmarks(layout >> 3, cuts, windows)
        if fields.remaining:
            raise FormatError("bytes follow its last field")
    except FormatError as error:
        raise FormatError(f"the signature of the mix is invalid: {error}") from error
    return _Signature(length, digest, layout == _SILENT, marks)


def _unpack_window(fields: FieldReader, mix_length: int) -> Window:
    start = fields.bounded("a window's start", 0, mix_length // BLOCK_SAMPLES)
    blocks = require_within("a window's length", fields.byte(), 1, MAX_BLOCKS)
    level = int.from_bytes(fields.take(2), "little", signed=True)
    signs = np.unpackbits(np.frombuffer(fields.take(SIGNS // 8), np.uint8), bitorder="little")
    return Window(start * BLOCK_SAMPLES, blocks * BLOCK_SAMPLES, level, signs.astype(bool))
