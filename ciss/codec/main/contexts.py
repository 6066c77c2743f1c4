"""The class of each residual: its model variance, corrected by how its neighbours came out.

Bit-exact, in float32. For every residual coded, `seen` is its magnitude and `expected` what the
model foretold, both over the model's deviation. Their local sums give the correction.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.codec.main.tiling import LONGEST_BLOCK
from ciss.jit import exact

THRESHOLD = 1 / 8  # components of less variance, in squared steps, are not coded
CLASSES = 24  # half an octave of variance each; above them, low bits are sent raw
MAX_SHIFT = 18
_PAD = 2

P = np.array([0.5, 1.0, 2.0, 0.75, 0.5, 0.4, 0.75, 0.3125, 0.3125, 0.04, 0.4, 0.75], np.float32)


class Row(NamedTuple):
    """The coded residuals of one component in one frame, from low to high."""

    bins: Ints
    variance: Floats
    inverse_deviation: Floats
    expected: Floats
    seen: Floats
    around: Floats  # (2, residuals): sums of seen and expected in earlier rows and frames
    smoothed: Floats  # scratch
    p: Floats


def new_row() -> Row:
    floats = np.zeros((4, LONGEST_BLOCK), np.float32)
    pairs = np.zeros((2, 2, LONGEST_BLOCK), np.float32)
    return Row(np.zeros(LONGEST_BLOCK, np.uint32), *floats, *pairs, P)


def new_memory(components: int) -> Floats:
    """Fading sums of seen and expected at each bin: for each component, then for all together."""
    return np.zeros((components + 1, 2, LONGEST_BLOCK + 2 * _PAD), np.float32)


@exact
def start_frame(memory: Floats, last_block: int, block: int, p: Floats) -> None:
    """Let the memory fade, and bring it to this block's bins."""
    for component in range(len(memory)):
        fade = p[4] if component < len(memory) - 1 else p[5]
        for sums in memory[component, :, _PAD:]:
            size = last_block
            while size > block:
                size //= 2
                for i in range(size):
                    sums[i] = (sums[2 * i] + sums[2 * i + 1]) * np.float32(0.5)
            while size < block:
                for i in range(size - 1, -1, -1):
                    sums[2 * i + 1] = sums[2 * i] = sums[i]
                size *= 2
            for i in range(np.uint64(block)):
                sums[i] *= fade
            sums[block] = sums[block + 1] = 0


@exact
def start_row(row: Row, variance: Floats, edges: Ints, own: Floats, shared: Floats) -> int:
    """Lay out the residuals of the tiles that `edges` bound, and say how many there are."""
    count = np.uint64(0)
    p = row.p
    for tile in range(len(variance)):
        if variance[tile] > THRESHOLD:
            single = np.float32(min(variance[tile], 2.0**60))
            for place in range(edges[tile] - edges[0], edges[tile + 1] - edges[0]):
                row.bins[count] = place
                row.variance[count] = single
                count += np.uint64(1)
    if count == 0:
        return 0
    p0, p1, p6, p7, p8, p9, p10, p11 = p[0], p[1], p[6], p[7], p[8], p[9], p[10], p[11]
    for i in range(count):
        inverse = np.float32(1) / np.sqrt(row.variance[i] + p0)
        row.inverse_deviation[i] = inverse
    for i in range(count):
        row.expected[i] = p11 * row.variance[i] / (row.variance[i] + p1)
    for part in range(2):
        a, b, smoothed = own[part], shared[part], row.smoothed[part]
        for i in range(row.bins[count - np.uint64(1)] + 1):
            near = p7 * (a[i + 1] + a[i + 3]) + p9 * (b[i + 1] + b[i + 3])
            far = p10 * (p7 * (a[i] + a[i + 4]) + p9 * (b[i] + b[i + 4]))
            smoothed[i] = p6 * a[i + 2] + p8 * b[i + 2] + near + far
        for i in range(count):
            row.around[part, i] = smoothed[row.bins[i]] + p[2]
    return int(count)


@exact
def classify(variance: float, seen: float, expected: float) -> tuple[int, int]:
    """The class, and how many low bits of the index go raw."""
    ratio = seen / expected
    half_octaves = (np.float32(variance * ratio * ratio).view(np.int32) >> 22) - 2 * 127
    level = max(half_octaves + 9, 0)
    shift = min(max(level - CLASSES + 4, 0) >> 2, MAX_SHIFT)
    return min(level - 4 * shift, CLASSES - 1), shift


@exact
def finish_row(row: Row, count: int, own: Floats, shared: Floats) -> None:
    for i in range(np.uint64(count)):
        place = row.bins[i] + np.uint32(_PAD)
        own[0, place] += row.seen[i]
        own[1, place] += row.expected[i]
        shared[0, place] += row.seen[i]
        shared[1, place] += row.expected[i]
