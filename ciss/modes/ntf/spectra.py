"""A segment's sound to MDCT coefficients on the model's axes, and back."""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.audio.track import Track
from ciss.jit import fast
from ciss.model.exact_math import exact_powers
from ciss.modes.contract import MARGIN, Layout
from ciss.modes.ntf.segment_model import ENVELOPE_PER_OCTAVE, SourceModel, channel_pairs, cos_sin
from ciss.modes.ntf.tiling import Tiling, window_reaches
from ciss.transform.mdct import switched_imdct, switched_mdct


def read_segment(tracks: Sequence[Track], layout: Layout, index: int) -> Floats:
    """The channels of all tracks, (channels, samples), with MARGIN on both sides."""
    start, stop = layout.span(index)
    sound = np.empty(
        (sum(track.channels for track in tracks), stop - start + 2 * MARGIN), np.float32
    )
    row = 0
    for track in tracks:
        sound[row : row + track.channels] = track.read(start - MARGIN, stop + MARGIN).T
        row += track.channels
    return sound


def to_spectra(sound: Floats, tiling: Tiling, layout: Layout, index: int) -> Floats:
    """(channels, coefficients): a view of `sound`, which is overwritten."""
    reaches = window_reaches(layout, index, tiling.block_edges)
    return switched_mdct(sound, tiling.block_edges + MARGIN, reaches)[:, MARGIN:-MARGIN]


def to_sound(padded: Floats, tiling: Tiling, layout: Layout, index: int) -> Floats:
    """In place, from coefficients with MARGIN zeros on both sides."""
    reaches = window_reaches(layout, index, tiling.block_edges)
    return switched_imdct(padded, tiling.block_edges + MARGIN, reaches)


def undo_envelope(mix: Floats, envelope: Ints, tiling: Tiling) -> None:
    """Divide the mix's coefficients by the mixing's gain envelope, in place."""
    if envelope.any():
        gains = exact_powers(envelope / ENVELOPE_PER_OCTAVE).astype(np.float32)
        mix /= np.repeat(gains, np.diff(tiling.block_edges))


def split_stems(rows: Floats, layout: Layout) -> list[Floats]:
    """A view of each stem's rows."""
    return np.split(rows, np.cumsum(layout.stem_channels[:-1], dtype=int))


def turn_to_channels(axes: Floats, source: SourceModel, tiling: Tiling) -> None:
    """Undo a source's rotations, in place."""
    pairs = channel_pairs(len(axes))
    for (a, b), angles in zip(pairs[::-1], source.angles[::-1], strict=True):
        turn_pair(axes[a], axes[b], -angles, tiling)


def turn_pair(a: Floats, b: Floats, angles: Ints, tiling: Tiling) -> None:
    """Rotate two rows of coefficients by an angle for each region, in place."""
    if angles.any():
        cos, sin = np.array(cos_sin(angles), np.float32)
        _turn(a, b, cos, sin, *tiling.region_runs)


@fast
def _turn(a: Floats, b: Floats, cos: Floats, sin: Floats, edges: Ints, regions: Ints) -> None:
    for run in range(len(regions)):
        c, s = cos[regions[run]], sin[regions[run]]
        for i in range(np.uint64(edges[run]), np.uint64(edges[run + 1])):
            a[i], b[i] = c * a[i] + s * b[i], c * b[i] - s * a[i]


def energy(rows: Floats) -> float:
    """Summed in short runs, as float32 would lose digits over a whole row."""
    runs = rows.reshape(len(rows), -1, 1024)
    return float(np.vecdot(runs, runs).sum(dtype=np.float64))
