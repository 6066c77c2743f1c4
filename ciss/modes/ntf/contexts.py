"""The class of each residual: its model variance, corrected by how its neighbours came out.

Bit-exact, in float32. Of every residual coded, `seen` is its magnitude and `expected` what the
model predicted, both over the model's deviation. The ratio of their local sums is the correction.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, exact, never_allocates
from ciss.jit.vectors import LANE_NUMBERS, LANES, load, repeat, sqrt, store, take, where
from ciss.modes.ntf.tiling import LONGEST_BLOCK

THRESHOLD = 1 / 8  # eigenchannels of less variance, in squared steps, are not coded
CLASSES = 24  # half an octave of variance each; above them, low bits are sent raw
_UNIT_CLASS = 9  # that of one squared step
_MOST_RAW_BITS = 18
_MOST_VARIANCE = 2.0**60

_PRIOR = np.float32(2)  # what the model alone counts for, in both sums
_BIN_FADE = np.float32(3 / 4)  # from one residual of a row to the next
_OWN_FADE = np.float32(1 / 2)  # from one frame to the next, of an eigenchannel's own sums
_SHARED_FADE = np.float32(3 / 8)  # the same, of the sums over all eigenchannels
_SAME, _NEAR, _FAR, _SHARED = np.array([3 / 4, 5 / 16, 1 / 8, 3 / 8], np.float32)
_PAD = 2
_ROW_ROOM = LONGEST_BLOCK + LANES  # whole vectors are written


class Row(NamedTuple):
    """The coded residuals of one eigenchannel in one frame, from low to high."""

    bins: Ints
    variance: Floats
    scale: Floats  # one over the deviation
    sums: Floats  # (2, residuals): seen and expected
    around: Floats  # the same, in earlier rows and frames
    scratch: Floats


def new_row() -> Row:
    variance, scale, scratch = np.zeros((3, _ROW_ROOM), np.float32)
    sums, around = np.zeros((2, 2, _ROW_ROOM), np.float32)
    return Row(np.zeros(_ROW_ROOM, np.uint32), variance, scale, sums, around, scratch)


def new_memory(eigenchannels: int) -> Floats:
    """Fading sums of seen and expected at each bin: for each eigenchannel, then for all."""
    return np.zeros((eigenchannels + 1, 2, LONGEST_BLOCK + 2 * _PAD), np.float32)


@exact
@never_allocates
def start_frame(memory: Floats, last_block: int, block: int) -> None:
    """Bring the memory to this block's bins, and let it fade."""
    lanes = load(LANE_NUMBERS, 0)
    even = 2 * lanes & LANES - 1
    for eigenchannel in range(len(memory)):
        fade = _OWN_FADE if eigenchannel < len(memory) - 1 else _SHARED_FADE
        for part in range(2):
            sums, size = memory[eigenchannel, part, _PAD:], last_block
            while size > block:
                size //= 2
                for i in range(0, size, LANES):
                    low, high = load(sums, 2 * i), load(sums, 2 * i + LANES)
                    low = take(low, even) + take(low, even + 1)
                    high = take(high, even) + take(high, even + 1)
                    store(sums, i, where(lanes < LANES // 2, low, high) * 0.5)
            while size < block:
                size *= 2
                for i in range(size - LANES, -1, -LANES):
                    store(sums, i, take(load(sums, i // 2), lanes >> 1))
            for i in range(0, block, LANES):
                store(sums, i, load(sums, i) * fade)
            sums[block] = sums[block + 1] = 0


@exact
@never_allocates
def start_row(row: Row, variance: Floats, edges: Ints, own: Floats, shared: Floats) -> np.uint64:
    """Lay out the residuals of the tiles that `edges` bound, and say how many there are."""
    count = top = 0
    for tile in range(len(variance)):
        if variance[tile] > THRESHOLD:
            single = variance[tile] if variance[tile] < _MOST_VARIANCE else _MOST_VARIANCE
            bottom, top = edges[tile] - edges[0], edges[tile + 1] - edges[0]
            for i in range(0, top - bottom, LANES):
                store(row.bins, count + i, load(LANE_NUMBERS, 0) + (bottom + i))
                store(row.variance, count + i, repeat(np.float32(single)))
            count += top - bottom
    for i in range(0, count, LANES):
        singles = load(row.variance, i)
        store(row.scale, i, 1 / sqrt(singles + 0.5))
        store(row.sums, (1, i), 0.75 * singles / (singles + 1))
    for part in range(2):
        for i in range(0, top, LANES):
            near = load(own, (part, i + 1)) + load(own, (part, i + 3))
            far = load(own, (part, i)) + load(own, (part, i + 4))
            mine = _SAME * load(own, (part, i + 2)) + (_NEAR * near + _FAR * far)
            store(row.scratch, i, mine + _SHARED * load(shared, (part, i + 2)) + _PRIOR)
        for i in range(0, count, LANES):
            if _is_run(row.bins, i, count):
                store(row.around, (part, i), load(row.scratch, row.bins[i]))
            else:
                for j in range(i, min(i + LANES, count)):
                    row.around[part, j] = row.scratch[row.bins[j]]
    return np.uint64(count)


@exact
def level_of(variance: Scalar, seen: Scalar, expected: Scalar) -> int:
    """The class if it is under `CLASSES`. Otherwise `classify` brings it down."""
    ratio = seen / expected
    half_octaves = int(np.float32(variance * ratio * ratio).view(np.int32) >> 22) - 2 * 127
    return max(half_octaves + _UNIT_CLASS, 0)


@exact
def classify(variance: Scalar, seen: Scalar, expected: Scalar) -> tuple[int, int]:
    """The class, and how many low bits of the index go raw."""
    level = min(level_of(variance, seen, expected), CLASSES - 1 + 4 * _MOST_RAW_BITS)
    shift = max(level - CLASSES + 4, 0) >> 2
    return level - 4 * shift, shift


@exact
def carry(running: Scalar, latest: Scalar) -> Scalar:
    """A row's own fading sum, after one more residual."""
    return running * _BIN_FADE + latest


@exact
@never_allocates
def finish_row(row: Row, count: np.uint64, own: Floats, shared: Floats) -> None:
    length: Scalar = np.int64(count)
    for part in range(2):
        for i in range(0, length, LANES):
            if _is_run(row.bins, i, length):
                run, sums = (part, row.bins[i] + _PAD), load(row.sums, (part, i))
                store(own, run, load(own, run) + sums)
                store(shared, run, load(shared, run) + sums)
            else:
                for j in range(i, min(i + LANES, length)):
                    own[part, row.bins[j] + _PAD] += row.sums[part, j]
                    shared[part, row.bins[j] + _PAD] += row.sums[part, j]


@exact
@never_allocates
def _is_run(bins: Ints, first: int, count: Scalar) -> Scalar:
    """Whether a whole vector of neighbouring bins starts here, as it mostly does."""
    last = np.uint64(first + LANES - 1)
    return first + LANES <= count and bins[last] - bins[np.uint64(first)] == LANES - 1
