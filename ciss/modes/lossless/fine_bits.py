"""What whole steps leave out of floating-point samples: low bits, and the sign of zero."""

import math

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, exact, never_allocates
from ciss.jit.vectors import bit_length
from ciss.modes.lossless import raw_bits
from ciss.modes.lossless.pass_syntax import FRAME_SAMPLES, Frames
from ciss.modes.lossless.raw_bits import transfer
from ciss_bitstream.errors import FormatError

_MAX_BYTES_PER_SAMPLE = 9


def pack_fine_bits(samples: Floats, frames: Frames) -> bytes:
    if not _has_fine_bits(frames):
        return b""
    buffer = np.zeros(_MAX_BYTES_PER_SAMPLE * len(samples), np.uint8)
    return raw_bits.written(buffer, _walk(samples.copy(), frames, buffer, True))


def restore_fine_bits(samples: Floats, frames: Frames, data: bytes) -> None:
    """Turn a channel's coarse samples into its exact ones."""
    if _has_fine_bits(frames):
        bit_count = _walk(samples, frames, raw_bits.readable(data), False)
        if bit_count < 0:
            raise FormatError("a sample lies below its frame's depth")
        raw_bits.require_enough(data, bit_count)


def _has_fine_bits(frames: Frames) -> bool:
    return bool(frames.depth.any() or frames.signed_zeros.any())


@exact
@never_allocates
def _walk(samples: Floats, frames: Frames, buffer: Ints, encoding: bool) -> int:
    """The number of bits written or read, or -1 if they are invalid."""
    position = 0
    for time in range(len(samples)):
        frame = time // FRAME_SAMPLES
        exponent, depth = frames.exponent[frame], frames.depth[frame]
        size, negative = abs(samples[time]), math.copysign(1.0, samples[time]) < 0
        lacks_sign = size == 0 and frames.signed_zeros[frame] != 0
        if depth:
            leading: Scalar = np.int64(math.ldexp(size, -exponent))
            if leading == 0:
                leading = transfer(buffer, position, 1, size > 0, encoding)
                position += 1
                if leading:  # less than a step, so its exponent is stored too
                    width, below = bit_length(depth - 1), exponent - math.frexp(size)[1]
                    below = transfer(buffer, position, width, below, encoding) + 1
                    if below > depth:
                        return -1
                    position, exponent, depth = position + width, exponent - below, depth - below
                    lacks_sign = True
            if leading:
                width = min(max(frames.precision[frame] - bit_length(leading), 0), depth)
                low: Scalar = np.int64(math.ldexp(size, width - exponent))
                low = transfer(buffer, position, width, low, encoding)
                size = math.ldexp(float(leading << width | low), exponent - width)
                position += width
        if lacks_sign:
            negative = transfer(buffer, position, 1, negative, encoding) == 1
            position += 1
        samples[time] = -size if negative else size
    return position
