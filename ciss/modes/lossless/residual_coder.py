"""A channel's residuals as bytes: a Golomb code whose leading bits are coded adaptively.

Only earlier residuals steer it, in integers. One walk both writes and reads, so the two agree.
The binary coder needs no carry, like that of Matt Mahoney's PAQ. constriction cannot stand in: it
takes all its probabilities beforehand, and here each depends on the symbol before.
"""

import numpy as np

from ciss.arrays import Ints
from ciss.jit import Scalar, exact, never_allocates
from ciss.jit.vectors import bit_length
from ciss.modes.lossless import raw_bits
from ciss.modes.lossless.pass_syntax import FRAME_SAMPLES, Frames
from ciss.modes.lossless.raw_bits import transfer
from ciss_bitstream.errors import FormatError

Interval = tuple[Scalar, Scalar, Scalar, Scalar]  # low, high, the next four bytes, bytes passed

_PROBABILITY_BITS = 24
_FIRST_COUNT = 8
_LAST_COUNT = 256  # a model then moves 1/512 of the way to each bit
_WORD = (1 << 32) - 1

_UNIT = 1 << 12  # a residual of 1, in the running averages
_LEAST_SCALE = _UNIT >> 6
_MAX_RESIDUAL_BITS = 36
_MAX_AVERAGE = _UNIT << _MAX_RESIDUAL_BITS
_UNSHIFTED_OCTAVES = 6  # the shift is 0 until the mean residual reaches 2
_LEVELS = 40  # four to an octave; higher ones share the last four

# A context's models: the unary quotient, a tree of two more bits for each of the first quotients,
# and whether a run of zeros ends.
_ESCAPE = 20
_MODELLED_BITS = 2
_TREES = 3
_RUN_MODEL = _ESCAPE
_MODELS = _ESCAPE + 4 * _TREES
_RUN_ZEROS = 3
_LENGTH_BITS = 6

_MAX_BYTES_PER_SAMPLE = 6


def pack_residuals(residuals: Ints, frames: Frames) -> tuple[bytes, bytes]:
    """The arithmetic-coded bytes, and the raw bits."""
    room = _MAX_BYTES_PER_SAMPLE * FRAME_SAMPLES * int(frames.predicted.sum()) + 1
    coded, raw = np.zeros((2, room), np.uint8)
    size, bit_count = _walk(
        residuals, frames.predicted, frames.exponent, _models(), coded, raw, True
    )
    return coded[:size].tobytes().rstrip(b"\0"), raw_bits.written(raw, bit_count)


def parse_residuals(coded: bytes, raw: bytes, frames: Frames, out: Ints) -> None:
    streams = raw_bits.readable(coded), raw_bits.readable(raw)
    size, bit_count = _walk(out, frames.predicted, frames.exponent, _models(), *streams, False)
    if size < 0:
        raise FormatError("a residual is out of range")
    raw_bits.require_enough(raw, bit_count)


def _models() -> Ints:
    """(models, 2): the probability of a 1, and a count. They start from a geometric law."""
    levels = np.arange(_LEVELS)[:, None]
    mean = (4 + levels % 4) * _LEAST_SCALE // 4 << np.minimum(levels // 4, _UNSHIFTED_OCTAVES)
    models = np.full((_LEVELS, _MODELS, 2), (1 << _PROBABILITY_BITS - 1, _FIRST_COUNT), np.int64)
    models[:, :_ESCAPE, 0] = (mean << _PROBABILITY_BITS) // (mean + _UNIT)
    return models.reshape(-1, 2)


@exact
@never_allocates
def _walk(
    residuals: Ints,
    predicted: Ints,
    exponents: Ints,
    models: Ints,
    coded: Ints,
    raw: Ints,
    encoding: bool,
) -> tuple[int, int]:
    """The coded bytes and the raw bits that were used. The first is -1 for an invalid stream."""
    ahead: Scalar = 0
    for index in range(4):
        ahead = ahead << 8 | (np.int64(coded[index]) if index < len(coded) else 0)
    state: Interval = (np.int64(0), np.int64(_WORD), ahead, np.int64(0))
    fast = medium = slow = 16 * _UNIT
    position = count = zeros = last_exponent = 0
    for frame in range(len(predicted)):
        if not predicted[frame]:
            continue
        if count:
            finer = last_exponent - exponents[frame]
            fast, medium = _rescaled(fast, finer), _rescaled(medium, finer)
            slow = _rescaled(slow, finer)
        last_exponent = exponents[frame]
        for time in range(frame * FRAME_SAMPLES, min((frame + 1) * FRAME_SAMPLES, len(residuals))):
            scale = min(5 * fast + 7 * medium + 4 * slow >> 4, 4 * fast + _UNIT) + _LEAST_SCALE
            octave = bit_length(scale // _LEAST_SCALE) - 1
            quarter = (4 * scale // _LEAST_SCALE >> octave) - 4
            shift = max(octave - _UNSHIFTED_OCTAVES, 0)
            context = (min(4 * octave, _LEVELS - 4) + quarter) * _MODELS

            given, value, goes_on = residuals[time], 0, True
            after_run = shift > 0 and zeros >= _RUN_ZEROS
            if after_run:
                goes_on, state = _bit(
                    given > 0, models, context + _RUN_MODEL, state, coded, encoding
                )
                given -= 1
            if goes_on:
                while goes_on and value < _ESCAPE:
                    more = given >> shift > value
                    goes_on, state = _bit(more, models, context + value, state, coded, encoding)
                    value += goes_on
                if goes_on:
                    shift = transfer(raw, position, _LENGTH_BITS, bit_length(given), encoding)
                    if shift > _MAX_RESIDUAL_BITS:
                        return -1, position
                    position, value = position + _LENGTH_BITS, 0
                else:
                    tree, node = context + _ESCAPE + 4 * min(value, _TREES - 1), 1
                    for _ in range(min(shift, _MODELLED_BITS)):
                        shift -= 1
                        one = given >> shift & 1 == 1
                        one, state = _bit(one, models, tree + node, state, coded, encoding)
                        node, value = 2 * node + one, 2 * value + one
                if shift:
                    value = value << shift | transfer(raw, position, shift, given, encoding)
                    position += shift
                value += after_run
                if value >> _MAX_RESIDUAL_BITS:
                    return -1, position
            residuals[time] = value

            zeros = 0 if value else zeros + 1
            count += 1
            age = bit_length(count)  # young averages move faster
            fast += value * _UNIT - fast >> min(age, 3)
            medium += value * _UNIT - medium >> min(age, 5)
            slow += value * _UNIT - slow >> min(age, 8)
    low, _, _, size = state
    if encoding and count and size < len(coded):
        coded[size] = (low >> 24) + 1
    return size + 1, position


@exact
def _rescaled(average: int, finer_bits: int) -> int:
    """An average, once the step has changed."""
    if finer_bits < 0:
        return average >> min(-finer_bits, 63)
    bits = min(finer_bits, _MAX_RESIDUAL_BITS)
    return min(average, _MAX_AVERAGE >> bits) << bits


@exact
@never_allocates
def _bit(
    one: bool, models: Ints, model: int, state: Interval, coded: Ints, encoding: bool
) -> tuple[bool, Interval]:
    """Write `one`, or read a bit in its place, and let the model learn from it."""
    low, high, ahead, size = state
    row = np.uint64(model)
    probability, count = models[row, 0], models[row, 1]
    middle = low + ((high - low) * probability >> _PROBABILITY_BITS)
    if not encoding:
        one = ahead <= middle
    rate = bit_length(count)
    if one:
        high, probability = middle, probability + ((1 << _PROBABILITY_BITS) - probability >> rate)
    else:
        low, probability = middle + 1, probability - (probability >> rate)
    models[row, 0], models[row, 1] = probability, min(count + 1, _LAST_COUNT)
    while low >> 24 == high >> 24:
        if encoding and size < len(coded):
            coded[size] = low >> 24
        following = np.int64(coded[size + 4]) if size + 4 < len(coded) else 0
        low, high, ahead = (
            low << 8 & _WORD,
            (high << 8 | 0xFF) & _WORD,
            ahead << 8 & _WORD | following,
        )
        size += 1
    return one, (low, high, ahead, size)
