"""The class of each residual: its model variance, corrected by how its neighbours came out.

Bit-exact, in float32. Of every residual coded, `seen` is its magnitude and `expected` what the
model predicted, both over the model's deviation. The ratio of their local sums is the correction.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, exact
from ciss.modes.ntf.tiling import LONGEST_BLOCK

THRESHOLD = 1 / 8  # eigenchannels of less variance, in squared steps, are not coded
_CLASSES = 24  # half an octave of variance each; above them, low bits are sent raw
_UNIT_CLASS = 9  # that of one squared step
_MOST_RAW_BITS = 18
_MOST_VARIANCE = 2.0**60

_PRIOR = np.float32(2)  # what the model alone counts for, in both sums
_BIN_FADE = np.float32(3 / 4)  # from one residual of a row to the next
_OWN_FADE = np.float32(1 / 2)  # from one frame to the next, of an eigenchannel's own sums
_SHARED_FADE = np.float32(3 / 8)  # the same, of the sums over all eigenchannels
_SAME, _NEAR, _FAR, _SHARED = np.array([3 / 4, 5 / 16, 1 / 8, 3 / 8], np.float32)
_PAD = 2


class Row(NamedTuple):
    """The coded residuals of one eigenchannel in one frame, from low to high."""

    bins: Ints
    variance: Floats
    scale: Floats  # one over the deviation
    sums: Floats  # (2, residuals): seen and expected
    around: Floats  # the same, in earlier rows and frames
    scratch: Floats


def new_row() -> Row:
    variance, scale, scratch = np.zeros((3, LONGEST_BLOCK), np.float32)
    sums, around = np.zeros((2, 2, LONGEST_BLOCK), np.float32)
    return Row(np.zeros(LONGEST_BLOCK, np.uint32), variance, scale, sums, around, scratch)


def new_memory(eigenchannels: int) -> Floats:
    """Fading sums of seen and expected at each bin: for each eigenchannel, then for all."""
    return np.zeros((eigenchannels + 1, 2, LONGEST_BLOCK + 2 * _PAD), np.float32)


@exact
def start_frame(memory: Floats, last_block: int, block: int) -> None:
    """Bring the memory to this block's bins, and let it fade."""
    for eigenchannel in range(len(memory)):
        fade = _OWN_FADE if eigenchannel < len(memory) - 1 else _SHARED_FADE
        for part in range(2):
            sums, size = memory[eigenchannel, part, _PAD:], last_block
            while size > block:
                size //= 2
                for i in range(size):
                    sums[i] = (sums[2 * i] + sums[2 * i + 1]) * np.float32(0.5)
            while size < block:
                for i in range(size - 1, -1, -1):
                    sums[2 * i + 1] = sums[2 * i] = sums[i]
                size *= 2
            for i in range(block):
                sums[i] *= fade
            sums[block] = sums[block + 1] = 0


@exact
def start_row(row: Row, variance: Floats, edges: Ints, own: Floats, shared: Floats) -> np.uint64:
    """Lay out the residuals of the tiles that `edges` bound, and say how many there are."""
    count = top = np.uint64(0)
    for tile in range(len(variance)):
        if variance[tile] > THRESHOLD:
            single = np.float32(
                variance[tile] if variance[tile] < _MOST_VARIANCE else _MOST_VARIANCE
            )
            top = np.uint64(edges[tile + 1] - edges[0])
            for place in range(np.uint64(edges[tile] - edges[0]), top):
                row.bins[count], row.variance[count] = place, single
                count += np.uint64(1)
    for i in range(count):
        row.scale[i] = np.float32(1) / np.sqrt(row.variance[i] + np.float32(0.5))
        row.sums[1, i] = np.float32(0.75) * row.variance[i] / (row.variance[i] + np.float32(1))
    for part in range(2):
        a, b = own[part], shared[part]
        for i in range(np.int64(top)):
            sides = _NEAR * (a[i + 1] + a[i + 3]) + _FAR * (a[i] + a[i + 4])
            row.scratch[i] = _SAME * a[i + 2] + sides + _SHARED * b[i + 2] + _PRIOR
        for i in range(count):
            row.around[part, i] = row.scratch[row.bins[i]]
    return count


@exact
def classify(variance: Scalar, seen: Scalar, expected: Scalar) -> tuple[int, int]:
    """The class, and how many low bits of the index go raw."""
    ratio = seen / expected
    half_octaves = int(np.float32(variance * ratio * ratio).view(np.int32) >> 22) - 2 * 127
    level = min(max(half_octaves + _UNIT_CLASS, 0), _CLASSES - 1 + 4 * _MOST_RAW_BITS)
    shift = max(level - _CLASSES + 4, 0) >> 2
    return level - 4 * shift, shift


@exact
def carry(running: Scalar, latest: Scalar) -> Scalar:
    """A row's own fading sum, after one more residual."""
    return running * _BIN_FADE + latest


@exact
def finish_row(row: Row, count: np.uint64, own: Floats, shared: Floats) -> None:
    for part in range(2):
        for i in range(count):
            place = np.uint64(row.bins[i] + _PAD)
            own[part, place] += row.sums[part, i]
            shared[part, place] += row.sums[part, i]
