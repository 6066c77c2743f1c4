"""Bits that are stored as they are, each byte's lowest first."""

import numpy as np

from ciss.arrays import Ints
from ciss.jit import Scalar, exact, never_allocates
from ciss_bitstream.errors import FormatError


def readable(data: bytes) -> Ints:
    """A writable copy, so that the code compiled for writing also serves for reading."""
    return np.frombuffer(bytearray(data), np.uint8)


def written(buffer: Ints, bit_count: int) -> bytes:
    return buffer[: -(-bit_count // 8)].tobytes()


def require_enough(data: bytes, bit_count: int) -> None:
    if bit_count > 8 * len(data):
        raise FormatError("its raw bits run out")


@exact
@never_allocates
def transfer(buffer: Ints, position: int, count: int, value: int, encoding: bool) -> int:
    """Write the low `count` bits of `value` over zeros, or read that many, and return them.

    `count` is at most 56. Past the buffer's end nothing is written, and zeros are read.
    """
    mask, offset = (1 << count) - 1, position & 7
    word: Scalar = (value & mask) << offset if encoding else 0
    first = position >> 3
    for index in range(first, min(position + count + 7 >> 3, len(buffer))):
        if encoding:
            buffer[index] |= word >> 8 * (index - first) & 0xFF
        else:
            word |= np.int64(buffer[index]) << 8 * (index - first)
    return int(word >> offset & mask)
