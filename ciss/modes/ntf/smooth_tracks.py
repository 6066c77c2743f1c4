"""Short tracks that seldom move (angles and gains), sent as differences in a unit of their own."""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast
from ciss_bitstream.entropy import SymbolReader, SymbolWriter, require_within

_MAX_SHIFT = 12


def write_smooth(writer: SymbolWriter, tracks: Ints, rest: int) -> None:
    """`tracks` is (tracks, length). One that stays at `rest` costs a single bit."""
    for track in tracks:
        moves = np.diff(track, prepend=rest)
        used = int(np.bitwise_or.reduce(moves))
        writer.fields(used != 0, 1)
        if used:
            shift = min((used & -used).bit_length() - 1, _MAX_SHIFT)
            writer.fields(shift, 4)
            writer.numbers(moves >> shift)


def read_smooth(reader: SymbolReader, shape: tuple[int, ...], rest: int, limit: int) -> Ints:
    tracks = np.full(shape, rest)
    for track in tracks:
        if reader.fields(1)[0]:
            shift = require_within(reader.fields(4), 0, _MAX_SHIFT)
            track += np.cumsum(reader.numbers(len(track)) << shift)
    return require_within(tracks, -limit, limit)


def quantise_smooth(ideal: Floats, curvature: Floats, rest: int, limit: int) -> Ints:
    """The cheapest track, if missing `ideal` by `d` costs the residual `curvature * d**2` bits."""
    bound = limit - (1 << _MAX_SHIFT)
    track = np.empty(len(ideal), np.int64)
    _quantise(np.clip(ideal, -bound, bound) - rest, curvature.astype(np.float64), track)
    return track + rest


@fast
def _quantise(ideal: Floats, curvature: Floats, best: Ints) -> None:
    best[:] = 0
    least = 0.0
    for i in range(len(ideal)):
        least += curvature[i] * ideal[i] ** 2
    track = np.empty_like(best)
    for shift in range(_MAX_SHIFT + 1):
        value, total = 0, 4.0
        for i in range(len(ideal)):
            move = int(np.floor((ideal[i] - value) / (1 << shift) + 0.5))
            moved = value + move * (1 << shift)
            stay_bits = 1 + curvature[i] * (ideal[i] - value) ** 2
            move_bits = 1 + 2 * np.log2(2 * abs(move) + 1) + curvature[i] * (ideal[i] - moved) ** 2
            value = moved if move_bits < stay_bits else value
            total += min(move_bits, stay_bits)
            track[i] = value
        if total < least:
            least = total
            for i in range(len(ideal)):
                best[i] = track[i]
