"""Symbols to residuals: frame by frame, eigenchannel by eigenchannel, from low to high."""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, exact, never_allocates
from ciss.jit.vectors import prefetch
from ciss.modes.ntf.contexts import (
    CLASSES,
    Row,
    carry,
    classify,
    finish_row,
    level_of,
    new_memory,
    new_row,
    start_frame,
    start_row,
)
from ciss.modes.ntf.default_tables import RESIDUAL_TABLES
from ciss.modes.ntf.tiling import LONGEST_BLOCK
from ciss.modes.ntf.trellis import Trellis, make_trellis, multiple
from ciss_bitstream.entropy import SymbolReader
from ciss_bitstream.errors import FormatError

_STATE, _BLOCK, _BITS = range(3)


class Walk(NamedTuple):
    """What passes from one stretch of frames to the next."""

    trellis: Trellis
    memory: Floats
    row: Row
    counters: Ints  # trellis state, last block size, and raw bits so far


def _new_walk(eigenchannels: int, state_bits: int) -> Walk:
    counters = np.array([0, LONGEST_BLOCK, 0])
    return Walk(make_trellis(state_bits), new_memory(eigenchannels), new_row(), counters)


class _Queues(NamedTuple):
    """The symbols of each context, and the raw bits."""

    symbols: Ints
    cursors: Ints  # (contexts,)
    ends: Ints  # (contexts,)
    next_sizes: Floats  # (contexts,): in steps, of the symbol at the cursor if it has no raw bits
    bits: Ints


class ResidualDecoder:
    def __init__(
        self, reader: SymbolReader, eigenchannels: int, length: int, state_bits: int
    ) -> None:
        self._walk = _new_walk(eigenchannels, state_bits)
        symbols, edges = reader.groups(RESIDUAL_TABLES, most=eigenchannels * length)
        symbols = symbols if len(symbols) else np.zeros(1, np.int32)
        sizes = np.empty(len(RESIDUAL_TABLES), np.float32)
        self._queues = _Queues(symbols, edges[:-1].copy(), edges[1:], sizes, reader.bits())

    def dequantise(self, variance: Floats, frame_tiles: Ints, edges: Ints) -> Floats:
        decoded = np.zeros((len(variance), edges[-1]), np.float32)
        if not _pull(self._walk, variance, frame_tiles, edges, self._queues, decoded):
            raise FormatError("its residual has too few symbols")
        return decoded

    def finish(self) -> None:
        if not np.array_equal(self._queues.cursors, self._queues.ends):
            raise FormatError("its residual has too many symbols")


@exact
@never_allocates
def _pull(
    walk: Walk, variance: Floats, frame_tiles: Ints, edges: Ints, queues: _Queues, decoded: Floats
) -> bool:
    row, memory, counters, following = walk.row, walk.memory, walk.counters, walk.trellis.following
    symbols, cursors, ends, next_sizes, bits = queues
    for queue in range(len(cursors)):
        next_sizes[queue] = _size_at(symbols, cursors[queue], queue & 1)
    for frame in range(len(frame_tiles) - 1):
        first, last = frame_tiles[frame], frame_tiles[frame + 1]
        start_frame(memory, counters[_BLOCK], edges[last] - edges[first])
        counters[_BLOCK] = edges[last] - edges[first]
        for c in range(len(variance)):
            count = start_row(
                row, variance[c, first:last], edges[first : last + 1], memory[c], memory[-1]
            )
            out, state, used = decoded[c, edges[first] :], counters[_STATE], counters[_BITS]
            seen = expected = np.float32(0)
            for i in range(count):
                # Each residual waits for the size of the one before, so that is kept at hand.
                sums = row.around[0, i] + seen, row.around[1, i] + expected
                level, shift = level_of(row.variance[i], sums[0], sums[1]), 0
                if level >= CLASSES:
                    level, shift = classify(row.variance[i], sums[0], sums[1])
                context = np.uint64(2 * level + (state & 1))
                cursor, size = cursors[context], next_sizes[context]
                if cursor == ends[context]:
                    return False
                index = np.int64(symbols[np.uint64(cursor)])
                cursors[context] = cursor + 1
                prefetch(symbols, cursor)
                next_sizes[context] = _size_at(symbols, cursor + 1, state & 1)
                if shift:
                    if used + shift > len(bits):
                        return False
                    for _ in range(shift):
                        index = 2 * index + bits[used]
                        used += 1
                    index -= 1 << shift - 1
                    size = np.float32(multiple(abs(index), state & 1))
                out[row.bins[i]] = np.copysign(size, np.float32(index))
                row.sums[0, i] = size * row.scale[i]
                seen, expected = carry(seen, row.sums[0, i]), carry(expected, row.sums[1, i])
                state = np.int64(following[np.uint64(state), index & 1])
            finish_row(row, count, memory[c], memory[-1])
            counters[_BITS], counters[_STATE] = used, state
    return True


@exact
@never_allocates
def _size_at(symbols: Ints, cursor: int, quantiser: int) -> Scalar:
    """Past a queue's end this is of no meaning, and is never used."""
    symbol = symbols[np.uint64(min(cursor, len(symbols) - 1))]
    return np.float32(multiple(abs(np.int64(symbol)), quantiser))
