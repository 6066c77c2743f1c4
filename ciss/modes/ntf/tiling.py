"""How a segment's coefficients are grouped: into frames, and within a frame into tiles.

Frequencies are counted in bins of the longest block. The model's spectra have one value for each
*band*. A frame's *tiles* are bands or unions of bands, as its block size allows; all the bins of
a tile share one variance and one KLT. The tiles of each block size that occurs are its *columns*.
Spatial parameters are constant over *regions*.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact, fast
from ciss.modes.contract import MARGIN, Layout
from ciss.transform.mdct import widest_reaches

SHORTEST_BLOCK = 128
LONGEST_BLOCK = 8192
REGION_EDGES = np.array(
    [0, 32, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192]
)
REGIONS = len(REGION_EDGES) - 1


class Frames(NamedTuple):
    """What compiled loops need to walk the tiles frame by frame."""

    tiles: Ints  # (frames + 1,): each frame's first tile
    columns: Ints  # (frames,): the column of that tile


@dataclass(frozen=True)
class Tiling:
    block_edges: Ints  # (frames + 1,): in samples, and so in coefficients
    band_edges: Ints  # (bands + 1,)
    column_bands: Ints  # (2, columns): first band, and one past the last
    column_region: Ints  # (columns,)
    frames: Frames
    tile_edges: Ints  # (tiles + 1,): in coefficients
    tile_column: Ints  # (tiles,)

    @property
    def frame_count(self) -> int:
        return len(self.frames.columns)

    @cached_property
    def tile_bins(self) -> Ints:
        return np.diff(self.tile_edges)

    @cached_property
    def tile_region(self) -> Ints:
        return self.column_region[self.tile_column]

    @cached_property
    def region_runs(self) -> tuple[Ints, Ints]:
        """The edges of the runs of coefficients that lie in one region, and those regions."""
        firsts = np.flatnonzero(np.diff(self.tile_region, prepend=-1, append=-1))
        return self.tile_edges[firsts], self.tile_region[firsts[:-1]]

    @property
    def tile_frame(self) -> Ints:
        return np.repeat(np.arange(self.frame_count), np.diff(self.frames.tiles))

    def column_means(self, by_band: Floats) -> Floats:
        """(..., bands) to (..., columns). Bit-exact."""
        rows = by_band.reshape(-1, by_band.shape[-1])
        means = np.empty((len(rows), self.column_bands.shape[1]))
        write_column_means(rows, self.band_edges, self.column_bands, means)
        return means.reshape(*by_band.shape[:-1], means.shape[1])

    def tile_products(self, a: Floats, b: Floats) -> Floats:
        """The mean of `a * b` over each tile: (rows, coefficients) to (rows, tiles)."""
        means = np.empty((len(a), len(self.tile_column)), np.float32)
        for row in range(len(a)):
            _mean_products(a[row], b[row], self.tile_edges, means[row])
        return means


def make_tiling(blocks: Ints, bands_per_octave: int, bins_per_tile: int) -> Tiling:
    """A block has at most one tile an octave for every `bins_per_tile` of its bins."""
    sizes, size_of_frame = np.unique(blocks, return_inverse=True)
    grids = [octave_grid(size, min(bands_per_octave, size // bins_per_tile)) for size in sizes]
    band_edges = grids[-1]
    lower, upper = (np.concatenate([grid[part] for grid in grids]) for part in np.s_[:-1, 1:])
    column_counts = np.array([len(grid) - 1 for grid in grids])
    column_bins = (upper - lower) * np.repeat(sizes, column_counts) // LONGEST_BLOCK

    first_columns = (np.cumsum(column_counts) - column_counts)[size_of_frame]
    tile_counts = column_counts[size_of_frame]
    first_tiles = edges_of(tile_counts)
    tile_column = np.arange(first_tiles[-1])
    tile_column += np.repeat(first_columns - first_tiles[:-1], tile_counts)
    return Tiling(
        block_edges=edges_of(blocks),
        band_edges=band_edges,
        column_bands=np.searchsorted(band_edges, [lower, upper]),
        column_region=np.searchsorted(REGION_EDGES, (lower + upper) // 2, side="right") - 1,
        frames=Frames(first_tiles, first_columns),
        tile_edges=edges_of(column_bins[tile_column]),
        tile_column=tile_column,
    )


@cache
def octave_grid(block: int, per_octave: int) -> Ints:
    """Edges that are spaced like floating-point numbers, so that coarse grids nest in fine ones."""
    edges = [0]
    while edges[-1] < block:
        octave = 1 << edges[-1].bit_length() >> 1
        edges.append(edges[-1] + max(1, octave // int(per_octave)))
    return np.asarray(np.array(edges) * (LONGEST_BLOCK // block))


def edges_of(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])


def window_reaches(layout: Layout, index: int, block_edges: Ints) -> Ints:
    """Windows cross into a neighbouring segment by MARGIN, and never past the song's ends."""
    reaches = widest_reaches(block_edges)
    reaches[0] = MARGIN if index > 0 else 0
    reaches[-1] = MARGIN if index < layout.segment_count - 1 else 0
    return reaches


@fast
def _mean_products(a: Floats, b: Floats, edges: Ints, means: Floats) -> None:
    for tile in range(len(means)):
        total = np.float32(0)
        for i in range(np.uint64(edges[tile]), np.uint64(edges[tile + 1])):
            total += a[i] * b[i]
        means[tile] = total / np.float32(edges[tile + 1] - edges[tile])


@exact
def write_column_means(rows: Floats, band_edges: Ints, column_bands: Ints, means: Floats) -> None:
    """`Tiling.column_means` for compiled callers: (rows, bands) into `means` (rows, columns)."""
    for row in range(len(rows)):
        for column in range(means.shape[1]):
            first, last = column_bands[0, column], column_bands[1, column]
            total = 0.0
            for band in range(first, last):
                total += rows[row, band] * (band_edges[band + 1] - band_edges[band])
            means[row, column] = total / (band_edges[last] - band_edges[first])
