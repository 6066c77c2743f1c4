"""The bytes of a lossless payload: a digest for each stem, then passes over the channels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import FieldReader, pack_blob, pack_signed, pack_varint, require_within
from ciss_bitstream.header import MAX_SEGMENT_LENGTH

FRAME_SAMPLES = 1024
MAX_STEPS = 2.0**32  # the magnitude of a predicted sample
MAX_TAPS = 160
UNITY_SEND = 1 << 24
MAX_SEND = 1 << 32
MIN_EXPONENT = -160  # of a step, so that its square is far from underflow
SILENT, COPIED, PREDICTED = range(3)

_MAX_EXPONENT = 32
_LOWEST_BIT = -1074  # of a double
_MAX_PRECISION = 53
_DIGEST_BYTES = 4
_TAP_UNIT = 8
_LONG_TAP_UNIT = 16
_MAX_LONG_TAPS = 1024
_BLOCK_SIZES = (64, 128, 256)
_SIGNED_ZEROS = 4


class Reference(NamedTuple):
    """Taps on consecutive samples of a plane, the last of them `lead` after the predicted one."""

    plane: int
    lead: int
    taps: int


@dataclass(frozen=True)
class Predictor:
    own_taps: int  # on the past of each channel of the pass
    long_taps: int
    block_samples: int  # between solutions
    forgetting: int  # 256ths of the covariance, for each block
    references: tuple[Reference, ...] = ()

    @property
    def retention(self) -> float:
        return 1 - self.forgetting / 256

    def taps(self, channels: int) -> int:
        return channels * self.own_taps + sum(reference.taps for reference in self.references)


class Frames(NamedTuple):
    """How each frame of a channel is coded. Fields that its kind does not use are 0."""

    kind: Ints
    signed_zeros: Ints
    source: Ints  # the plane that is copied
    exponent: Ints  # of the step
    depth: Ints  # how many bits below the step any sample reaches
    precision: Ints  # the most significant bits that any sample has, if `depth` is not 0

    @property
    def predicted(self) -> Ints:
        return np.asarray(self.kind == PREDICTED, np.int64)

    @property
    def steps(self) -> Floats:
        """0 where a frame is not predicted."""
        return np.where(self.kind == PREDICTED, np.ldexp(1.0, self.exponent.astype(np.int32)), 0)


@dataclass(frozen=True)
class CodedChannel:
    frames: Frames
    sends: tuple[int, ...]  # how much of it each channel of the mix holds
    coded: bytes
    raw_bits: bytes
    fine_bits: bytes


@dataclass(frozen=True)
class Pass:
    """One channel of a stem, or two neighbours that are predicted together."""

    first_plane: int
    predictor: Predictor
    channels: tuple[CodedChannel, ...]


def frame_count(length: int) -> int:
    return -(-length // FRAME_SAMPLES)


def pack_payload(digests: Sequence[int], passes: Sequence[Pass]) -> bytes:
    fields = [digest.to_bytes(_DIGEST_BYTES, "little") for digest in digests]
    for each in passes:
        fields.append(pack_varint(2 * each.first_plane + len(each.channels) - 1))
        fields.extend(_predictor_fields(each.predictor))
        for channel in each.channels:
            fields.extend(_frame_fields(channel.frames))
            fields.extend(map(pack_signed, channel.sends))
            fields.extend(map(pack_blob, (channel.coded, channel.raw_bits, channel.fine_bits)))
    return b"".join(fields)


def parse_payload(
    payload: bytes, mix_channels: int, stem_shapes: Sequence[tuple[int, ...]]
) -> tuple[list[int], list[Pass]]:
    """The digests and the passes. A shape is a stem's channels, and its samples in this segment."""
    fields = FieldReader(payload)
    digests = [int.from_bytes(fields.take(_DIGEST_BYTES), "little") for _ in stem_shapes]
    stems = [stem for stem, (channels, _) in enumerate(stem_shapes) for _ in range(channels)]
    waiting = dict(enumerate(stems, mix_channels))
    last_plane = mix_channels + len(stems) - 1
    passes = []
    while fields.remaining:
        first_plane, is_pair = divmod(fields.varint(), 2)
        stem, *partner = (waiting.pop(first_plane + k, None) for k in range(1 + is_pair))
        if stem is None or partner not in ([], [stem]):
            raise FormatError("a pass does not name channels of one stem that are still to come")
        predictor = _parse_predictor(fields, 1 + is_pair, last_plane)
        channels = []
        for _ in range(1 + is_pair):
            frames = _parse_frames(fields, frame_count(stem_shapes[stem][1]), last_plane)
            sends = [_signed(fields, "a send", -MAX_SEND, MAX_SEND) for _ in range(mix_channels)]
            channels.append(CodedChannel(frames, tuple(sends), *(fields.blob() for _ in range(3))))
        passes.append(Pass(first_plane, predictor, tuple(channels)))
    return digests, passes


def _predictor_fields(predictor: Predictor) -> Iterator[bytes]:
    yield pack_varint(predictor.own_taps // _TAP_UNIT)
    yield pack_varint(predictor.long_taps // _LONG_TAP_UNIT)
    yield pack_varint(_BLOCK_SIZES.index(predictor.block_samples))
    yield bytes([predictor.forgetting])
    yield pack_varint(len(predictor.references))
    for plane, lead, taps in predictor.references:
        yield pack_varint(plane) + pack_signed(lead) + pack_varint(taps // _TAP_UNIT)


def _parse_predictor(fields: FieldReader, channels: int, last_plane: int) -> Predictor:
    most_units = MAX_TAPS // _TAP_UNIT
    own_taps = _TAP_UNIT * fields.bounded("a count of taps in eights", 1, most_units)
    long_units = fields.bounded("the long taps in sixteens", 0, _MAX_LONG_TAPS // _LONG_TAP_UNIT)
    block_samples = _BLOCK_SIZES[fields.bounded("a block's size code", 0, len(_BLOCK_SIZES) - 1)]
    forgetting = fields.byte()
    references = tuple(
        Reference(
            fields.bounded("a reference's plane", 0, last_plane),
            _signed(fields, "a reference's lead", -MAX_SEGMENT_LENGTH, MAX_SEGMENT_LENGTH),
            _TAP_UNIT * fields.bounded("a count of taps in eights", 1, most_units),
        )
        for _ in range(fields.bounded("the number of references", 0, most_units))
    )
    long_taps = _LONG_TAP_UNIT * long_units
    predictor = Predictor(own_taps, long_taps, block_samples, forgetting, references)
    require_within("the number of taps", predictor.taps(channels), 0, MAX_TAPS)
    return predictor


def _frame_fields(frames: Frames) -> Iterator[bytes]:
    for row, run in groupby(np.transpose(frames).tolist()):
        kind, signed_zeros, source, exponent, depth, precision = row
        yield pack_varint(8 * (len(list(run)) - 1) + _SIGNED_ZEROS * signed_zeros + kind)
        if kind == COPIED:
            yield pack_varint(source)
        elif kind == PREDICTED:
            yield pack_signed(exponent) + pack_varint(depth)
            if depth:
                yield pack_varint(precision)


def _parse_frames(fields: FieldReader, count: int, last_plane: int) -> Frames:
    table, done = np.zeros((len(Frames._fields), count), np.int64), 0
    while done < count:
        more, flags = divmod(fields.varint(), 8)
        run = require_within("a run of frames", more + 1, 1, count - done)
        signed_zeros, kind = divmod(flags, _SIGNED_ZEROS)
        source = exponent = depth = precision = 0
        if require_within("a frame's kind", kind, SILENT, PREDICTED) == COPIED:
            source = fields.bounded("a copied plane", 0, last_plane)
        elif kind == PREDICTED:
            exponent = _signed(fields, "a step's exponent", MIN_EXPONENT, _MAX_EXPONENT)
            depth = fields.bounded("a frame's depth", 0, exponent - _LOWEST_BIT)
            precision = fields.bounded("a frame's precision", 1, _MAX_PRECISION) if depth else 0
        table.T[done : done + run] = kind, signed_zeros, source, exponent, depth, precision
        done += run
    return Frames(*table)


def _signed(fields: FieldReader, what: str, low: int, high: int) -> int:
    return require_within(what, fields.signed(), low, high)
