"""Residuals to symbols: frame by frame, eigenchannel by eigenchannel, from low to high.

The contexts are the decoder's own, and so bit-exact. Only the choice of indices is free.
"""

from functools import cache

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import Scalar, exact, never_allocates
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
from ciss.modes.ntf.search.trellis_search import (
    Registers,
    candidate_prices,
    make_registers,
    search_indices,
)
from ciss.modes.ntf.tiling import LONGEST_BLOCK
from ciss.modes.ntf.trellis import multiple
from ciss_bitstream.entropy import SymbolWriter
from ciss_bitstream.tables import LIMIT, code_lengths

_BIT_PRICE = 0.42  # the squared error, in squared steps, that the encoder would take to save a bit
_LIKELY_ZERO = np.float32(0.85)  # in steps


class ResidualEncoder:
    """One segment's residuals, taken in a stretch of frames at a time."""

    def __init__(self, eigenchannels: int, state_bits: int) -> None:
        self._trellis = make_registers(state_bits)
        self._memory, self._row = new_memory(eigenchannels), new_row()
        self._state, self._last_block = 0, LONGEST_BLOCK
        self._parts: list[tuple[Ints, Ints, Ints]] = []

    def quantise(self, values: Floats, variance: Floats, frame_tiles: Ints, edges: Ints) -> Floats:
        """Code `values` (eigenchannels, coefficients), in steps, and give them as decoded.

        `variance` is (eigenchannels, tiles), in squared steps. `frame_tiles` holds each frame's
        first tile and `edges` each tile's first coefficient, both with one more for the end.
        """
        decoded = np.zeros_like(values)
        indices = np.empty(values.size, np.int32)
        contexts, shifts = np.empty((2, values.size), np.uint8)
        count, self._state = _quantise_frames(
            values, variance, frame_tiles, edges,
            self._memory, self._row, self._last_block,
            self._trellis, self._state, _prices(),
            indices, contexts, shifts, decoded,
        )  # fmt: skip
        self._last_block = int(edges[-1] - edges[frame_tiles[-2]])
        symbols = indices[:count].copy()
        raw_bits = _split_low_bits(symbols, shifts[:count])
        self._parts.append((symbols, contexts[:count].copy(), raw_bits))
        return decoded

    def write(self, writer: SymbolWriter) -> None:
        symbols, contexts, bits = map(np.concatenate, zip(*self._parts, strict=True))
        writer.groups(symbols, contexts, RESIDUAL_TABLES)
        writer.bits(bits)


@cache
def _prices() -> Floats:
    """What the default tables charge for each index, in squared steps."""
    lengths = np.array([code_lengths(table)[LIMIT:] for table in RESIDUAL_TABLES], np.float32)
    return candidate_prices(lengths.reshape(-1, 2, LIMIT + 1) * np.float32(_BIT_PRICE))


def _split_low_bits(indices: Ints, shifts: Ints) -> Ints:
    """Turn `indices` into symbols in place, and give the bits that go raw, highest first."""
    (wide,) = np.nonzero(shifts > 0)
    widths = shifts[wide].astype(np.int32)
    centred = indices[wide] + (1 << widths >> 1)
    indices[wide] = centred >> widths
    places = np.repeat(np.cumsum(widths), widths) - np.arange(widths.sum()) - 1
    return np.asarray(np.repeat(centred, widths) >> places & 1, np.uint8)


@exact
def _quantise_frames(
    values: Floats,
    variance: Floats,
    frame_tiles: Ints,
    edges: Ints,
    memory: Floats,
    row: Row,
    last_block: int,
    trellis: Registers,
    state: int,
    prices: Floats,
    indices: Ints,
    contexts: Ints,
    shifts: Ints,
    decoded: Floats,
) -> tuple[int, int]:
    """Fill in the last four, and give the number of indices and the trellis's state after them."""
    gathered, quantisers = np.empty(LONGEST_BLOCK, np.float32), np.empty(LONGEST_BLOCK, np.uint8)
    totals = np.empty((2, LONGEST_BLOCK), np.float32)
    done: Scalar = 0
    for frame in range(len(frame_tiles) - 1):
        first, last = frame_tiles[frame], frame_tiles[frame + 1]
        start_frame(memory, last_block, edges[last] - edges[first])
        last_block = edges[last] - edges[first]
        for c in range(len(variance)):
            own, shared = memory[c], memory[-1]
            count = start_row(row, variance[c, first:last], edges[first : last + 1], own, shared)
            source, out = values[c, edges[first] :], decoded[c, edges[first] :]
            chosen, classes, raw = indices[done:], contexts[done:], shifts[done:]

            # The search needs classes before it has chosen the neighbours, so it guesses those.
            for i in range(count):
                gathered[i] = source[row.bins[i]]
            for i in range(count):
                size = abs(gathered[i])
                row.sums[0, i] = size * row.scale[i] if size > _LIKELY_ZERO else np.float32(0)
            _classify_row(row, count, totals, classes, raw)
            state = search_indices(
                gathered[:count], classes, raw, prices, trellis, state, chosen, quantisers
            )

            for i in range(count):
                size = np.float32(np.int32(multiple(abs(chosen[i]), quantisers[i])))
                gathered[i] = -size if chosen[i] < 0 else size
                row.sums[0, i] = size * row.scale[i]
            _classify_row(row, count, totals, classes, raw)
            for i in range(count):
                out[row.bins[i]] = gathered[i]
                classes[i] = 2 * classes[i] + quantisers[i]
            finish_row(row, count, own, shared)
            done += np.int64(count)
    return done, state


@exact
@never_allocates
def _classify_row(row: Row, count: np.uint64, totals: Floats, classes: Ints, shifts: Ints) -> None:
    """Given the magnitudes in `row.sums`. Running `totals` go first, so the rest vectorises."""
    seen = expected = np.float32(0)
    for i in range(count):
        totals[0, i], totals[1, i] = seen, expected
        seen, expected = carry(seen, row.sums[0, i]), carry(expected, row.sums[1, i])
    for i in range(count):
        classes[i], shifts[i] = classify(
            row.variance[i], row.around[0, i] + totals[0, i], row.around[1, i] + totals[1, i]
        )
