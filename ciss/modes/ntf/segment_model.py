"""A segment's quantised model, and the variances and mixing that it stands for. Bit-exact.

Each stem is rotated, region by region, onto its principal *axes*, which are taken as independent.
What the mix holds beyond the stems, the *remainder*, is modelled as one more stem but never coded.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.audio.track import channel_map
from ciss.jit import exact, never_allocates
from ciss.jit.vectors import LANES, load, repeat, store
from ciss.model.exact_math import exact_powers
from ciss.modes.contract import Layout
from ciss.modes.ntf.tiling import REGIONS, Frames, Tiling

LEVELS_PER_OCTAVE = 8  # of variance: the unit of floors, and of the steps between levels
ANGLE_UNIT = 1 << 14  # of the tangent of half the angle
GAIN_UNIT = 1 << 12
ENVELOPE_PER_OCTAVE = 1 << 12


class Resolution(NamedTuple):
    """How finely a segment is described. All but the steps are powers of two."""

    bands_per_octave: int
    bins_per_tile: int
    spectrum_step: int
    activation_step: int


@dataclass(frozen=True)
class SourceModel:
    """Variance is floor × (1 + Σ spectrum × activation): equation 3, over a stem's own axes."""

    floor_level: int | None  # None for silence
    angles: Ints  # (pairs of channels, regions)
    spectra: Ints  # (components, axes, bands); every axis but the first is an offset from it
    activations: Ints  # (components, frames)


@dataclass(frozen=True)
class Mixing:
    """The mix, less the remainder, is the stems times their gains, summed, times the envelope."""

    gains: Ints  # (sends, regions)
    envelope: Ints  # (frames,), logarithmic


@dataclass(frozen=True)
class SegmentModel:
    resolution: Resolution
    tiling: Tiling
    mixing: Mixing
    sources: tuple[SourceModel, ...]  # the stems, then the remainder

    @property
    def stems(self) -> tuple[SourceModel, ...]:
        return self.sources[:-1]


class Factors(NamedTuple):
    """One source's model, ready to multiply out."""

    floor: float
    spectra: Floats  # (components, axes, columns)
    activations: Floats  # (components, frames)


def silent_source(channels: int, tiling: Tiling) -> SourceModel:
    return SourceModel(
        floor_level=None,
        angles=np.zeros((len(channel_pairs(channels)), REGIONS), np.int64),
        spectra=np.zeros((0, channels, len(tiling.band_edges) - 1), np.int64),
        activations=np.zeros((0, tiling.frame_count), np.int64),
    )


def sends(layout: Layout) -> list[tuple[int, int]]:
    """Each way from a stem's channel, counted over all stems, to a channel of the mix."""
    maps = [channel_map(channels, layout.mix_channels) for channels in layout.stem_channels]
    return [(source, target) for source, target in np.argwhere(np.hstack(maps).T).tolist()]


def plain_mixing(layout: Layout, tiling: Tiling) -> Mixing:
    return Mixing(
        np.full((len(sends(layout)), REGIONS), GAIN_UNIT), np.zeros(tiling.frame_count, np.int64)
    )


def level_values(levels: Ints, step: int) -> Floats:
    return exact_powers(levels * step / LEVELS_PER_OCTAVE)


def spectrum_values(levels: Ints, step: int) -> Floats:
    """`levels` is (..., axes, bands)."""
    absolute = levels.copy()
    absolute[..., 1:, :] += levels[..., :1, :]
    return level_values(absolute, step)


def dequantise(source: SourceModel, resolution: Resolution, tiling: Tiling) -> Factors:
    return Factors(
        0.0
        if source.floor_level is None
        else float(exact_powers(source.floor_level / LEVELS_PER_OCTAVE)),
        tiling.column_means(spectrum_values(source.spectra, resolution.spectrum_step)),
        level_values(source.activations, resolution.activation_step),
    )


@exact
@never_allocates
def multiply_out(factors: Factors, frames: Frames, first: int, last: int, out: Floats) -> None:
    """Write the variances of frames `first` to `last` to `out` (axes, their tiles)."""
    floor, spectra, activations = factors
    for frame in range(first, last):
        start = frames.tiles[frame] - frames.tiles[first]
        count = frames.tiles[frame + 1] - frames.tiles[frame]  # never less than a vector
        for axis in range(len(out)):
            for place in range(0, count, LANES):
                tile, total = min(place, count - LANES), repeat(1.0)
                for k in range(len(spectra)):
                    spectrum = load(spectra, (k, axis, frames.columns[frame] + tile))
                    total += spectrum * activations[k, frame]
                store(out, (axis, start + tile), total * floor)


def channel_pairs(channels: int) -> list[tuple[int, int]]:
    return list(combinations(range(channels), 2))


def cos_sin(angles: Ints) -> tuple[Floats, Floats]:
    tangent = angles / ANGLE_UNIT
    square = tangent * tangent
    return (1 - square) / (1 + square), 2 * tangent / (1 + square)


def axes_of(source: SourceModel) -> Floats:
    """The orthogonal matrices from channels to axes: (axes, channels, regions)."""
    channels = source.spectra.shape[1]
    axes = np.repeat(np.eye(channels)[:, :, None], REGIONS, axis=2)
    for (a, b), angles in zip(channel_pairs(channels), source.angles, strict=True):
        cos, sin = cos_sin(angles)
        axes[a], axes[b] = cos * axes[a] + sin * axes[b], cos * axes[b] - sin * axes[a]
    return axes


def mixing_matrix(model: SegmentModel) -> Floats:
    """From every source's axes to the mix: (mix channels, axes, regions)."""
    *stems, remainder = map(axes_of, model.sources)
    gains = iter(model.mixing.gains / GAIN_UNIT)
    parts = []
    for axes in stems:
        part = np.zeros((len(remainder), len(axes), REGIONS))
        for source, target in np.argwhere(channel_map(len(axes), len(remainder)).T):
            part[target] = axes[:, source] * next(gains)
        parts.append(part)
    return np.concatenate([*parts, remainder.transpose(1, 0, 2)], axis=1)
