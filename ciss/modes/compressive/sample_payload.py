"""A segment's quantised samples, to bytes and back. Only integers steer the entropy decoder.

Samples are coded in blocks. A block's class tells its power in octaves, picks the table for its
samples' high bits, and says how many low bits are stored as they are.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.modes.compressive.lanes import lanes_of, sampled_span
from ciss.modes.compressive.settings import MAX_LANE_DENSITY
from ciss.modes.contract import Layout
from ciss_bitstream.entropy import SymbolReader, SymbolWriter
from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import FieldReader, pack_varint, require_within
from ciss_bitstream.tables import Table

BLOCK = 32
SMALLEST_STEP, LARGEST_STEP = 2.0**-64, 2.0**40
LARGEST_GAIN = 2.0**32
LARGEST_REST = 16.0

_UNIT_CLASS = 6  # that of a block whose mean square is 1; class 0 is a block of zeros
_HIGHEST_CLASS = 67
_FIRST_SHIFTED_CLASS = 12
_CLASS_TABLES = (Table(0, 0, -3, 0),)
# For the classes from 1 up. Higher ones are shifted down to the last two.
_SAMPLE_TABLES = (
    Table(19, 0, -24, 4),
    Table(15, 0, -24, 4),
    Table(11, 0, -12, 4),
    Table(6, 0, -8, 4),
    Table(1, 0, -4, 4),
    Table(-3, 0, 1, 4),
    Table(-6, 0, 6, 4),
    Table(-8, 0, 11, 5),
    Table(-10, 0, 15, 5),
    Table(-13, 0, 19, 5),
    Table(-15, 0, 23, 5),
)


@dataclass(frozen=True)
class Channel:
    step: float  # a `storable` number
    indices: Ints  # the samples, in steps


@dataclass(frozen=True)
class Relation:
    """A lane of the mix is `gain` times the sum of its channels and a rest. Both are `storable`."""

    gain: float  # 0 where the mix is of no use
    rest: float  # its RMS level over that of the sum


@dataclass(frozen=True)
class Payload:
    channels: Sequence[Channel | None]  # None is silent
    relations: Sequence[Relation]


def storable(value: float) -> float:
    """`value` with 8 significant bits, which is all that a payload holds."""
    return _parse_real(FieldReader(_pack_real(value)))


def side_bytes(layout: Layout) -> int:
    """The most that a payload without samples takes."""
    return 3 * sum(layout.stem_channels) + 4 * layout.mix_channels


def pack_payload(payload: Payload) -> bytes:
    sounding = [channel for channel in payload.channels if channel]
    if not sounding:
        return b""
    head = [
        pack_varint(len(channel.indices) + 1) + _pack_real(channel.step) if channel else b"\0"
        for channel in payload.channels
    ]
    head += [_pack_real(each.gain) + _pack_real(each.rest) for each in payload.relations]
    return b"".join(head) + _pack_blocks(_in_blocks([channel.indices for channel in sounding]))


def parse_payload(data: bytes, layout: Layout, index: int) -> Payload:
    lanes = lanes_of(layout)
    if not data:
        return Payload([None] * len(lanes.stem), [Relation(0, 0)] * layout.mix_channels)
    start, stop = sampled_span(layout, index)
    fields = FieldReader(data)
    counts, steps = np.zeros(len(lanes.stem), np.int64), {}
    for channel in range(len(counts)):
        if code := fields.bounded("a count of samples", 0, stop - start + 1):
            counts[channel], steps[channel] = code - 1, _parse_step(fields)
    for total in np.bincount(lanes.place, counts):
        require_within("a lane's samples", int(total), 0, MAX_LANE_DENSITY * (stop - start))
    relations = [_parse_relation(fields) for _ in range(layout.mix_channels)]
    blocks = -(-counts // BLOCK)
    runs = np.split(_parse_blocks(fields, int(blocks.sum())), np.cumsum(blocks)[:-1])
    channels = [
        Channel(steps[channel], run.ravel()[: counts[channel]]) if channel in steps else None
        for channel, run in enumerate(runs)
    ]
    return Payload(channels, relations)


def block_power(indices: Ints) -> Floats:
    """For each sample, the mean square of its block."""
    return np.repeat(_mean_squares(_in_blocks([indices])), BLOCK)[: len(indices)]


def _in_blocks(runs: Sequence[Ints]) -> Ints:
    """(blocks, BLOCK). Each run is padded with zeros."""
    parts = [part for run in runs for part in (run, np.zeros(-len(run) % BLOCK, np.int32))]
    return np.concatenate(parts, dtype=np.int32).reshape(-1, BLOCK)


def _mean_squares(blocks: Ints) -> Floats:
    values = blocks.astype(np.float32)
    return np.asarray(np.einsum("bn,bn->b", values, values) / BLOCK)


def _shifts_and_tables(classes: Ints) -> tuple[Ints, Ints]:
    shifts = np.maximum(classes - _FIRST_SHIFTED_CLASS + 2, 0).astype(np.int32) // 2
    return shifts, (classes - 2 * shifts - 1).astype(np.uint8)


def _pack_blocks(blocks: Ints) -> bytes:
    if not len(blocks):
        return b""
    power = np.maximum(_mean_squares(blocks), 2.0**-_UNIT_CLASS)
    classes = np.rint(np.log2(power)).astype(np.int32) + _UNIT_CLASS
    shifts, tables = _shifts_and_tables(classes[classes > 0])
    centred = blocks[classes > 0] + ((1 << shifts) >> 1)[:, None]
    planes = [
        np.packbits((centred[shifts > plane] >> plane).astype(np.uint8) & 1).tobytes()
        for plane in range(shifts.max(initial=0))
    ]
    centred >>= shifts[:, None]
    writer = SymbolWriter()
    writer.groups(np.diff(classes, prepend=0), np.zeros(len(classes), np.uint8), _CLASS_TABLES)
    writer.groups(centred.ravel(), np.repeat(tables, BLOCK), _SAMPLE_TABLES)
    coded = writer.finish()
    return pack_varint(len(coded)) + coded + b"".join(planes)


def _parse_blocks(fields: FieldReader, count: int) -> Ints:
    blocks = np.zeros((count, BLOCK), np.int32)
    if count:
        reader = SymbolReader(fields.blob())
        classes = np.cumsum(reader.groups(_CLASS_TABLES, most=count).symbols, dtype=np.int64)
        if len(classes) != count or classes.min() < 0 or classes.max() > _HIGHEST_CLASS:
            raise FormatError("the classes of its blocks are invalid")
        blocks[classes > 0] = _parse_samples(reader, fields, classes[classes > 0])
    if fields.remaining:
        raise FormatError("it goes on after its last sample")
    return blocks


def _parse_samples(reader: SymbolReader, fields: FieldReader, classes: Ints) -> Ints:
    shifts, tables = _shifts_and_tables(classes)
    symbols, edges = reader.groups(_SAMPLE_TABLES, most=len(classes) * BLOCK)
    if np.any(np.diff(edges) != BLOCK * np.bincount(tables, minlength=len(_SAMPLE_TABLES))):
        raise FormatError("its samples do not match the classes of their blocks")
    samples = np.empty((len(classes), BLOCK), np.int64)
    samples[np.argsort(tables, kind="stable")] = symbols.reshape(-1, BLOCK)
    samples <<= shifts[:, None]
    for plane in range(shifts.max(initial=0)):
        packed = fields.take(int(np.count_nonzero(shifts > plane)) * BLOCK // 8)
        bits = np.unpackbits(np.frombuffer(packed, np.uint8)).reshape(-1, BLOCK)
        samples[shifts > plane] += bits.astype(np.int64) << plane
    samples -= ((1 << shifts) >> 1)[:, None]
    require_within("a sample's magnitude", int(np.abs(samples).max(initial=0)), 0, 1 << 30)
    return samples


def _pack_real(value: float) -> bytes:
    """The upper half of a big-endian float32, rounded."""
    (word,) = struct.unpack(">I", struct.pack(">f", value))
    return struct.pack(">H", (word + 0x8000) >> 16)


def _parse_real(fields: FieldReader) -> float:
    return float(struct.unpack(">f", fields.take(2) + b"\0\0")[0])


def _parse_step(fields: FieldReader) -> float:
    step = _parse_real(fields)
    if not SMALLEST_STEP <= step <= LARGEST_STEP:
        raise FormatError(f"a step is {step:g}, which is out of range")
    return step


def _parse_relation(fields: FieldReader) -> Relation:
    gain, rest = _parse_real(fields), _parse_real(fields)
    if gain != 0 and not 1 / LARGEST_GAIN <= abs(gain) <= LARGEST_GAIN:
        raise FormatError(f"a gain is {gain:g}, which is out of range")
    if not 0 <= rest <= LARGEST_REST:
        raise FormatError(f"a rest is {rest:g}, which is out of range")
    return Relation(gain, rest)
