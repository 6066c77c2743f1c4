"""Between the stems' coefficients and the residuals, given the mix: equations 10, 12 and 14.

The loops take a *piece* of the coefficients at a time through all the steps, in the fastest cache.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast, never_allocates
from ciss.jit.vectors import LANE_NUMBERS, LANES, convert, load, repeat, scratch, store, take, where
from ciss.model.klt import Klt, rotate
from ciss.modes.ntf.tiling import SHORTEST_BLOCK

_PIECE = SHORTEST_BLOCK
_NOISE_SCALE = np.float32(np.sqrt(3) / 2**31)  # from an int32 to a variance of 1


class Filters(NamedTuple):
    """All in float32, and by tile."""

    steps: Floats  # (axes, tiles)
    noise: Floats  # (axes, tiles), or empty: the deviation of what fills zeros, in steps
    mixing: Floats  # (mix channels, axes, tiles)
    mean_gain: Floats  # (axes, mix channels, tiles), 0 for the sources that are not coded
    rest_gain: Floats  # shares what the coded sources leave of the mix among the others


class _Piece(NamedTuple):
    """Room to work in, and where the piece at hand lies among the tiles."""

    edges: Ints  # of its tiles, within it
    windows: Ints  # for each vector of coefficients, a vector of tiles that covers it
    lanes: Ints  # for each coefficient, its tile within that window
    old: Floats  # (axes, coefficients and a vector more)
    new: Floats
    mix: Floats  # (mix channels, the same)


def analyse(stems: Floats, mix: Floats, edges: Ints, filters: Filters, transform: Klt) -> Floats:
    """The residuals, in steps. Arrays are (rows, coefficients), and each row is contiguous."""
    residuals = np.empty(stems.shape, np.float32)
    _analyse(stems, mix, edges, filters, transform, _new_piece(filters), residuals)
    return residuals


def synthesise(
    residuals: Floats,
    mix: Floats,
    edges: Ints,
    filters: Filters,
    transform: Klt,
    seed: int,
    stems: Floats,
) -> None:
    """Write the coded sources to `stems`, and the others given those. `seed` is the noise's."""
    _synthesise(residuals, mix, edges, filters, transform, seed, _new_piece(filters), stems)


def _new_piece(filters: Filters) -> _Piece:
    channels, axes, _ = filters.mixing.shape
    rows = scratch((2 * axes + channels, _PIECE + LANES), np.float32)
    edges, windows = np.empty((2, _PIECE + 1), np.int64)
    lanes = np.empty(_PIECE, np.int32)
    return _Piece(edges, windows, lanes, rows[:axes], rows[axes : 2 * axes], rows[2 * axes :])


@fast
@never_allocates
def _analyse(
    stems: Floats,
    mix: Floats,
    edges: Ints,
    filters: Filters,
    transform: Klt,
    piece: _Piece,
    residuals: Floats,
) -> None:
    steps, mean_gain, old, new, first = filters.steps, filters.mean_gain, piece.old, piece.new, 0
    for start in range(0, stems.shape[1], _PIECE):
        first, last = _place(piece, edges, start, first)
        for i in range(0, _PIECE, LANES):
            window, lanes = piece.windows[i // LANES], load(piece.lanes, i)
            for axis in range(len(stems)):
                value = load(stems, (axis, start + i))
                for c in range(len(mix)):
                    gain = take(load(mean_gain, (axis, c, window)), lanes)
                    value -= gain * load(mix, (c, start + i))
                value /= take(load(steps, (axis, window)), lanes)
                store(old, (axis, i), value)
                store(new, (axis, i), value)
        rotate(old, new, piece.edges, first, last, transform, np.bool_(False))
        for axis in range(len(stems)):
            for i in range(0, _PIECE, LANES):
                store(residuals, (axis, start + i), load(new, (axis, i)))


@fast
@never_allocates
def _synthesise(
    residuals: Floats,
    mix: Floats,
    edges: Ints,
    filters: Filters,
    transform: Klt,
    seed: int,
    piece: _Piece,
    stems: Floats,
) -> None:
    steps, noise, mixing, mean_gain, rest_gain = filters
    old, new, unexplained, first = piece.old, piece.new, piece.mix, 0
    for start in range(0, stems.shape[1], _PIECE):
        first, last = _place(piece, edges, start, first)
        for i in range(0, _PIECE, LANES):
            window, lanes = piece.windows[i // LANES], load(piece.lanes, i)
            times = convert(load(LANE_NUMBERS, 0), np.uint32) + (seed + start + i)
            for axis in range(len(stems)):
                value = load(residuals, (axis, start + i))
                if len(noise):  # in place of every zero, from a hash of its axis and its time
                    bits = times + axis * 0x9E3779B9
                    bits *= 0x85EBCA6B
                    bits = (bits ^ (bits >> 15)) * 0xC2B2AE35
                    bits = (bits ^ (bits >> 13)) * 0x85EBCA6B
                    uniform = convert(convert(bits, np.int32), np.float32) * _NOISE_SCALE
                    deviation = take(load(noise, (axis, window)), lanes)
                    value = where(value == 0, uniform * deviation, value)
                store(old, (axis, i), value)
                store(new, (axis, i), value)
        rotate(old, new, piece.edges, first, last, transform, np.bool_(True))
        for i in range(0, _PIECE, LANES):
            window, lanes = piece.windows[i // LANES], load(piece.lanes, i)
            for axis in range(len(stems)):
                value = load(new, (axis, i)) * take(load(steps, (axis, window)), lanes)
                for c in range(len(mix)):
                    gain = take(load(mean_gain, (axis, c, window)), lanes)
                    value += gain * load(mix, (c, start + i))
                store(new, (axis, i), value)
            for c in range(len(mix)):
                value = load(mix, (c, start + i))
                for axis in range(len(stems)):
                    value -= take(load(mixing, (c, axis, window)), lanes) * load(new, (axis, i))
                store(unexplained, (c, i), value)
            for axis in range(len(stems)):
                value = load(new, (axis, i))
                for c in range(len(mix)):
                    gain = take(load(rest_gain, (axis, c, window)), lanes)
                    value += gain * load(unexplained, (c, i))
                store(stems, (axis, start + i), value)


@fast
@never_allocates
def _place(piece: _Piece, edges: Ints, start: int, earlier_tile: int) -> tuple[int, int]:
    """Lay out the piece that begins at `start`. Gives its first tile, and the one past its last."""
    first = earlier_tile
    while edges[first + 1] <= start:
        first += 1
    tile = first
    piece.edges[0] = 0
    for i in range(0, _PIECE, LANES):
        window = piece.windows[i // LANES] = min(tile, len(edges) - 1 - LANES)
        lanes = repeat(np.int32(tile - window))
        while tile < len(edges) - 1 and edges[tile + 1] <= start + i + LANES:
            tile += 1
            piece.edges[tile - first] = edges[tile] - start
            lanes += convert(load(LANE_NUMBERS, 0) >= edges[tile] - start - i, np.int32)
        store(piece.lanes, i, lanes)
    if edges[tile] < start + _PIECE:  # a tile that is wider than the piece
        tile += 1
        piece.edges[tile - first] = _PIECE
    return first, tile
