"""Residuals to symbols and back: frame by frame, eigenchannel by eigenchannel, from low to high."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact
from ciss.modes.ntf.contexts import (
    Row,
    carry,
    classify,
    finish_row,
    new_memory,
    new_row,
    start_frame,
    start_row,
)
from ciss.modes.ntf.default_tables import RESIDUAL_TABLES
from ciss.modes.ntf.tiling import LONGEST_BLOCK
from ciss.modes.ntf.trellis import Trellis, make_trellis, multiple, search_indices
from ciss_bitstream.entropy import SymbolReader, SymbolWriter
from ciss_bitstream.errors import FormatError
from ciss_bitstream.tables import LIMIT, code_lengths

_STATE, _BLOCK, _SYMBOLS, _BITS = range(4)
_BIT_PRICE = 0.42  # the squared error, in squared steps, that the encoder would take to save a bit
_LIKELY_ZERO = 0.85  # in steps


class Walk(NamedTuple):
    """What passes from one stretch of frames to the next."""

    trellis: Trellis
    memory: Floats
    row: Row
    counters: Ints  # trellis state, last block size, symbols and raw bits so far


def _new_walk(eigenchannels: int, state_bits: int) -> Walk:
    counters = np.array([0, LONGEST_BLOCK, 0, 0])
    return Walk(make_trellis(state_bits), new_memory(eigenchannels), new_row(), counters)


class ResidualEncoder:
    def __init__(self, eigenchannels: int, state_bits: int) -> None:
        self._walk = _new_walk(eigenchannels, state_bits)
        self._parts: list[tuple[Ints, Ints, Ints]] = []

    def quantise(self, values: Floats, variance: Floats, frame_tiles: Ints, edges: Ints) -> Floats:
        """Code `values` (eigenchannels, coefficients), in steps, and give them as decoded."""
        decoded = np.zeros_like(values)
        symbols = np.empty((3, values.size), np.int32)  # index, context, raw bits
        self._walk.counters[_SYMBOLS] = 0
        _push(self._walk, values, variance, frame_tiles, edges, _prices(), symbols, decoded)
        indices, contexts, shifts = symbols[:, : self._walk.counters[_SYMBOLS]]
        high, low = np.empty_like(indices), np.empty(shifts.sum(), np.uint8)
        _split_low_bits(indices, shifts, high, low)
        self._parts.append((high, contexts.astype(np.uint8), low))
        return decoded

    def write(self, writer: SymbolWriter) -> None:
        symbols, contexts, bits = map(np.concatenate, zip(*self._parts, strict=True))
        writer.groups(symbols, contexts, RESIDUAL_TABLES)
        writer.bits(bits)


class ResidualDecoder:
    def __init__(
        self, reader: SymbolReader, eigenchannels: int, length: int, state_bits: int
    ) -> None:
        self._walk = _new_walk(eigenchannels, state_bits)
        self._symbols, edges = reader.groups(RESIDUAL_TABLES, most=eigenchannels * length)
        self._queues = np.array([edges[:-1], edges[1:]])
        self._bits = reader.bits()

    def dequantise(self, variance: Floats, frame_tiles: Ints, edges: Ints) -> Floats:
        decoded = np.zeros((len(variance), edges[-1]), np.float32)
        stream = self._symbols, self._queues, self._bits
        if not _pull(self._walk, variance, frame_tiles, edges, *stream, decoded):
            raise FormatError("its residual has too few symbols")
        return decoded

    def finish(self) -> None:
        if not np.array_equal(*self._queues):
            raise FormatError("its residual has too many symbols")


@cache
def _prices() -> Floats:
    lengths = np.array([code_lengths(table)[LIMIT:] for table in RESIDUAL_TABLES], np.float32)
    return lengths.reshape(-1, 2, LIMIT + 1) * np.float32(_BIT_PRICE)


@exact
def _split_low_bits(indices: Ints, shifts: Ints, symbols: Ints, bits: Ints) -> None:
    count = 0
    for i in range(len(indices)):
        centred = indices[i] + ((1 << shifts[i]) >> 1)
        symbols[i] = centred >> shifts[i]
        for bit in range(shifts[i] - 1, -1, -1):
            bits[count] = (centred >> bit) & 1
            count += 1


@exact
def _push(
    walk: Walk,
    values: Floats,
    variance: Floats,
    frame_tiles: Ints,
    edges: Ints,
    prices: Floats,
    symbols: Ints,
    decoded: Floats,
) -> None:
    row, memory, counters, following = walk.row, walk.memory, walk.counters, walk.trellis.following
    gathered = np.empty(LONGEST_BLOCK, np.float32)
    classes, shifts = np.empty(LONGEST_BLOCK, np.uint8), np.empty(LONGEST_BLOCK, np.uint8)
    for frame in range(len(frame_tiles) - 1):
        first, last = frame_tiles[frame], frame_tiles[frame + 1]
        start_frame(memory, counters[_BLOCK], edges[last] - edges[first])
        counters[_BLOCK] = edges[last] - edges[first]
        for c in range(len(variance)):
            count = start_row(
                row, variance[c, first:last], edges[first : last + 1], memory[c], memory[-1]
            )
            source, out = values[c, edges[first] :], decoded[c, edges[first] :]
            # The search needs classes before it has chosen the neighbours, so it guesses those.
            seen = expected = np.float32(0)
            for i in range(count):
                gathered[i] = source[row.bins[i]]
                classes[i], shifts[i] = classify(
                    row.variance[i], row.around[0, i] + seen, row.around[1, i] + expected
                )
                guess = abs(gathered[i]) * np.float32(abs(gathered[i]) > _LIKELY_ZERO)
                seen, expected = carry(seen, guess * row.scale[i]), carry(expected, row.sums[1, i])
            done, state = counters[_SYMBOLS], counters[_STATE]
            indices, contexts, raw = symbols[0, done:], symbols[1, done:], symbols[2, done:]
            search_indices(gathered[:count], classes, shifts, prices, walk.trellis, state, indices)
            seen = expected = np.float32(0)
            for i in range(count):
                level, raw[i] = classify(
                    row.variance[i], row.around[0, i] + seen, row.around[1, i] + expected
                )
                contexts[i] = 2 * level + (state & 1)
                size = np.float32(multiple(abs(indices[i]), state & 1))
                out[row.bins[i]] = np.copysign(size, np.float32(indices[i]))
                row.sums[0, i] = size * row.scale[i]
                seen, expected = carry(seen, row.sums[0, i]), carry(expected, row.sums[1, i])
                state = np.int64(following[state, indices[i] & 1])
            finish_row(row, count, memory[c], memory[-1])
            counters[_SYMBOLS], counters[_STATE] = done + np.int64(count), state


@exact
def _pull(
    walk: Walk,
    variance: Floats,
    frame_tiles: Ints,
    edges: Ints,
    symbols: Ints,
    queues: Ints,
    bits: Ints,
    decoded: Floats,
) -> bool:
    row, memory, counters, following = walk.row, walk.memory, walk.counters, walk.trellis.following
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
                level, shift = classify(
                    row.variance[i], row.around[0, i] + seen, row.around[1, i] + expected
                )
                context = np.uint64(2 * level + (state & 1))
                if queues[0, context] == queues[1, context] or used + shift > len(bits):
                    return False
                index = np.int64(symbols[np.uint64(queues[0, context])])
                queues[0, context] += 1
                for _ in range(shift):
                    index = 2 * index + bits[used]
                    used += 1
                index -= (1 << shift) >> 1
                size = np.float32(multiple(abs(index), state & 1))
                out[row.bins[i]] = np.copysign(size, np.float32(index))
                row.sums[0, i] = size * row.scale[i]
                seen, expected = carry(seen, row.sums[0, i]), carry(expected, row.sums[1, i])
                state = np.int64(following[state, index & 1])
            finish_row(row, count, memory[c], memory[-1])
            counters[_BITS], counters[_STATE] = used, state
    return True
