"""The quantiser's step in each tile of each stem, which shapes the coding noise. Bit-exact.

In octaves, the squared step is the stem's own figure, plus a contour over the regions, plus parts
of the stem's variance near the tile and in the whole frame. So the noise follows each stem at no
cost in bits.
"""

from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact
from ciss.model.exact_math import exact_exp2, exact_log2, exact_powers
from ciss.modes.ntf.tiling import Tiling

STEPS_PER_OCTAVE = 128  # of the squared step
CONTOUR_PER_OCTAVE = 2
EXPONENT_UNIT = 16


@dataclass(frozen=True)
class NoiseShape:
    local: int  # exponent of the variance near the tile
    loudness: int  # exponent of the frame's loudness
    spread: int  # how near: in sixteenths of the ear's bandwidth
    contours: Ints  # (stems, regions)


def step_shapes(
    shape: NoiseShape, variance: Floats, tiling: Tiling, rate_hz: int, first: int, last: int
) -> Floats:
    """Each step over the stem's own figure, given `variance` (stems, tiles of these frames)."""
    frame_tiles = tiling.frames.tiles[first : last + 1]
    columns = tiling.tile_column[frame_tiles[0] : frame_tiles[-1]]
    contours = (shape.contours / CONTOUR_PER_OCTAVE)[:, tiling.column_region]
    if not shape.local and not shape.loudness:
        return exact_powers(contours / 2).take(columns, axis=1)
    lower, upper = tiling.band_edges[tiling.column_bands] * (rate_hz / 2 / tiling.band_edges[-1])
    # Glasberg and Moore's (1990) equivalent rectangular bandwidth.
    widths = (upper - lower) / (24.7 + 0.054 * (lower + upper))
    uptake = widths / (widths + shape.spread / EXPONENT_UNIT)
    shapes = np.ascontiguousarray(contours.take(columns, axis=1))
    exponents = shape.local / EXPONENT_UNIT, shape.loudness / EXPONENT_UNIT
    _follow(
        variance, frame_tiles - frame_tiles[0], widths[columns], uptake[columns], *exponents, shapes
    )
    return shapes


@exact
def _follow(
    variance: Floats,
    frame_tiles: Ints,
    widths: Floats,
    uptake: Floats,
    local_exponent: float,
    loudness_exponent: float,
    shapes: Floats,
) -> None:
    """Turn `shapes` from contours into steps."""
    near = np.empty(variance.shape[1])
    for stem in range(len(variance)):
        own, out = variance[stem], shapes[stem]
        for frame in range(len(frame_tiles) - 1):
            first, last = np.uint64(frame_tiles[frame]), np.uint64(frame_tiles[frame + 1])
            rising, falling = own[first], own[last - np.uint64(1)]
            for tile in range(first, last):
                rising = rising * (1.0 - uptake[tile]) + own[tile] * uptake[tile]
                near[tile] = rising
            loudness = 2.0**-200
            for done in range(last - first):
                back = last - np.uint64(1) - done
                falling = falling * (1.0 - uptake[back]) + own[back] * uptake[back]
                near[back] += falling
                loudness += own[back] * widths[back]
            lift = loudness_exponent * exact_log2(loudness)
            for tile in range(first, last):
                octaves = out[tile] + lift + local_exponent * exact_log2(near[tile] + 2.0**-200)
                out[tile] = exact_exp2(0.5 * octaves)
