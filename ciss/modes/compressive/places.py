"""Which samples are kept: one at a seeded place in each of as many equal cells.

The paper's independent draws leave holes and clumps. The arithmetic is in integers, and owes
nothing to numpy's generators.
"""

import numpy as np

from ciss.arrays import Ints

_SEED_STRIDE = 0x9E3779B9
_CHANNELS_PER_SEGMENT = 512
_FRACTION_BITS = 32


def sample_times(length: int, count: int, segment: int, channel: int) -> Ints:
    """`count` rising places below `length`, as int64."""
    if count == 0:
        return np.empty(0, np.int64)
    cell = (length << _FRACTION_BITS) // count
    edges = np.arange(0, (count + 1) * cell, cell, dtype=np.int64)
    edges >>= _FRACTION_BITS
    seed = (segment * _CHANNELS_PER_SEGMENT + channel + 1) * _SEED_STRIDE % (1 << 32)
    times = np.diff(edges)
    times *= _scramble(np.arange(count, dtype=np.uint32) + np.uint32(seed))
    times >>= _FRACTION_BITS
    times += edges[:-1]
    return times


def _scramble(words: Ints) -> Ints:
    """The 32-bit finaliser of Austin Appleby's MurmurHash3, in place."""
    words ^= words >> 16
    words *= np.uint32(0x85EBCA6B)
    words ^= words >> 13
    words *= np.uint32(0xC2B2AE35)
    words ^= words >> 16
    return words
