"""Finding a source's components: Itakura-Saito NTF on a coarse grid, from a clustered start."""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast, never_allocates
from ciss.model.ntf import Ntf, fit_ntf
from ciss.modes.ntf.search.moments import Evidence
from ciss.modes.ntf.tiling import LONGEST_BLOCK, Frames, Tiling, octave_grid

_GRID = octave_grid(1024, 16)  # the bands of the coarse grid, the same for every block size
# An entry that has sunk to nothing could never rise again.
_LEAST_ENTRY, _LEAST_SHARE_OF_PEAK = 1e-12, 1e-9
_FLOOR_TAKEN_OUT = 0.9  # of the floor, from a starting spectrum: all of it could leave nothing
_OTHERS_ACTIVATION = 0.1  # of all components together, in the frames of another's cluster
_POWER_ITERATIONS = 3  # for a cluster's principal direction
_TINY = 1e-30


def seed_components(
    evidence: Evidence, tiling: Tiling, count: int, iterations: int
) -> tuple[Floats, Floats]:
    """At most `count` spectra (components, axes, bands) and activations (components, frames).

    Only the first axis is fitted, by `iterations` multiplicative updates. The others start as that
    one, times their long-term share of the power in each band.
    """
    density = evidence.weight / tiling.tile_bins.astype(np.float32)
    rows = np.vstack([evidence.floor, density, evidence.power])
    coarse = np.empty((len(rows), tiling.frame_count, len(_GRID) - 1), np.float32)
    _coarse_means(rows, tiling.frames, tiling.tile_edges, _GRID, coarse)
    floor, weight, power = coarse[0], coarse[1], coarse[2:]
    weight *= np.outer(np.diff(tiling.block_edges), np.diff(_GRID) / LONGEST_BLOCK)

    start = _clustered_start(power[0], floor, weight, count)
    model = fit_ntf(power[:1], start, iterations=iterations, floor=floor, weights=weight, free="hw")
    spectra = model.w.T[:, None, :] * (power.sum(axis=1) / power[0].sum(axis=0))
    band_of = np.searchsorted(_GRID, tiling.band_edges[:-1], side="right") - 1
    return _positive(spectra[:, :, band_of]), _positive(model.h.T)


def _positive(tracks: Floats) -> Floats:
    """(components, ...) as float64, with every entry raised to where it can still move."""
    peaks = tracks.max(axis=tuple(range(1, tracks.ndim)), keepdims=True)
    return np.array(
        np.maximum(tracks, _LEAST_SHARE_OF_PEAK * peaks + _LEAST_ENTRY), np.float64, order="C"
    )


def _clustered_start(power: Floats, floor: Floats, weight: Floats, count: int) -> Ntf:
    """One component for each cluster of frames with like log spectra. All are (frames, bands)."""
    logs = np.log(power - _FLOOR_TAKEN_OUT * floor + _TINY)
    points = np.log(power) * np.sqrt(weight.mean(axis=0))
    clusters = _split_clusters(points, weight.sum(axis=1), count)
    h = np.full((len(power), len(clusters)), _OTHERS_ACTIVATION / len(clusters), np.float32)
    for k, members in enumerate(clusters):
        h[members, k] = 1
    w = np.exp([logs[members].mean(axis=0) for members in clusters]).T
    return Ntf(np.ones((1, len(clusters)), np.float32), w, h)


def _split_clusters(points: Floats, weights: Floats, count: int) -> list[Ints]:
    """The rows of `points` in at most `count` clusters: the widest is cut in two, again and again.

    Each cut lies across the cluster's principal direction. `weights` says what each row counts for.
    """
    clusters: list[Ints] = [np.arange(len(points))]
    spreads = [1.0]
    while len(clusters) < count and max(spreads) > 0:
        widest = int(np.argmax(spreads))
        members = clusters[widest]
        centred = points[members] - points[members].mean(axis=0)
        direction = centred[np.argmax(np.vecdot(centred, centred))]
        for _ in range(_POWER_ITERATIONS):
            direction = centred @ (direction / (np.linalg.norm(direction) + _TINY)) @ centred
        side = centred @ direction > 0
        spreads[widest] = 0
        if side.any() and not side.all():
            del clusters[widest], spreads[widest]
            for half in (members[side], members[~side]):
                clusters.append(half)
                spreads.append(float(points[half].var(axis=0).sum() * weights[half].sum()))
    return clusters


@fast
@never_allocates
def _coarse_means(
    rows: Floats, frames: Frames, tile_edges: Ints, grid: Ints, means: Floats
) -> None:
    """Average `rows` (rows, tiles) into `means` (rows, frames, bands of `grid`)."""
    for frame in range(len(frames.columns)):
        tile, start = frames.tiles[frame], tile_edges[frames.tiles[frame]]
        scale = LONGEST_BLOCK // (tile_edges[frames.tiles[frame + 1]] - start)
        for band in range(len(grid) - 1):
            first = tile
            while (tile_edges[tile + 1] - start) * scale < grid[band + 1]:
                tile += 1
            share = np.float32(1) / np.float32(tile + 1 - first)
            for row in range(len(rows)):
                total = np.float32(0)
                for each in range(np.uint64(first), np.uint64(tile + 1)):
                    total += rows[row, each]
                means[row, frame, band] = total * share
            tile += (tile_edges[tile + 1] - start) * scale == grid[band + 1]
