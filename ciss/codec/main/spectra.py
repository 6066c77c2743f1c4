"""A segment's sound to MDCT coefficients on the model's axes, and back."""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.codec.main.model import SourceModel, axes_of
from ciss.codec.main.tiling import Tiling, window_reaches
from ciss.codec.segments import MARGIN, Layout
from ciss.jit import fast
from ciss.transform.mdct import switched_imdct, switched_mdct


def read_segment(tracks: Sequence[Track], layout: Layout, index: int) -> Floats:
    """The channels of all tracks, (channels, samples), with MARGIN on both sides."""
    start, stop = layout.span(index)
    sound = np.empty((sum(track.channels for track in tracks), stop - start + 2 * MARGIN), np.float32)
    row = 0
    for track in tracks:
        sound[row : row + track.channels] = track.read(start - MARGIN, stop + MARGIN).T
        row += track.channels
    return sound


def to_spectra(sound: Floats, tiling: Tiling, layout: Layout, index: int) -> Floats:
    """(channels, coefficients). Overwrites `sound`."""
    reaches = window_reaches(layout, index, tiling.block_edges)
    return switched_mdct(sound, tiling.block_edges + MARGIN, reaches)[:, MARGIN:-MARGIN].copy()


def to_sound(spectra: Floats, tiling: Tiling, layout: Layout, index: int) -> Floats:
    reaches = window_reaches(layout, index, tiling.block_edges)
    return switched_imdct(np.pad(spectra, [(0, 0), (MARGIN, MARGIN)]), tiling.block_edges + MARGIN, reaches)


def turn_stems(spectra: Floats, stems: Sequence[SourceModel], tiling: Tiling, *, to_axes: bool) -> None:
    """Rotate each stem's rows from channels to axes or back, in place."""
    regions = tiling.tile_region
    firsts = np.flatnonzero(np.diff(regions, prepend=-1, append=-1))
    row = 0
    for stem in stems:
        axes = axes_of(stem).astype(np.float32)
        if stem.angles.any():
            matrices = np.ascontiguousarray(axes.transpose((2, 0, 1) if to_axes else (2, 1, 0)))
            _turn(spectra[row : row + len(axes)], matrices, tiling.tile_edges[firsts], regions[firsts[:-1]])
        row += len(axes)


@fast
def _turn(rows: Floats, matrices: Floats, edges: Floats, choice: Floats) -> None:
    turned = np.empty((len(rows), np.diff(edges).max()), np.float32)
    for run in range(len(choice)):
        start, count = np.uint64(edges[run]), np.uint64(edges[run + 1] - edges[run])
        for a in range(len(rows)):
            turned[a, :count] = 0
            for b in range(len(rows)):
                weight = matrices[choice[run], a, b]
                for i in range(count):
                    turned[a, i] += weight * rows[b, start + i]
        for a in range(len(rows)):
            for i in range(count):
                rows[a, start + i] = turned[a, i]
