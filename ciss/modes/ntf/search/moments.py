"""How the Itakura-Saito cost of a source's model depends on each entry of one of its tracks.

The moments of an entry are four sums over the tiles that it touches. With `n` a tile's weight,
`s` the entry's share of its variance and `r` its power over its variance, they are those of
n·s, n·s², n·r·s and n·r·s². The cost of scaling the entry by `1 + d` is then taken as that of a
single tile with the same slope and curvature:

    (count · log(1 + share · d) − excess · d / (1 + excess_share · d)) / 2
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast
from ciss.modes.ntf.tiling import Frames

_LEAST_SHARE = 1e-12  # keeps every sum positive
_MOST_SHARE = 0.99999


class Evidence(NamedTuple):
    """What a source's model has to explain: float32, in units of the model's floor."""

    power: Floats  # (axes, tiles), with `floor` added
    floor: Floats  # (tiles,): variances far below this need not be told apart
    weight: Floats  # (tiles,): how many coefficients each counts for


class Component(NamedTuple):
    columns: Floats  # (axes, columns), float32
    activation: Floats  # (frames,), float32


class Costs(NamedTuple):
    """The terms of the formula above, for each entry."""

    count: Floats  # type: ignore[assignment]
    share: Floats
    excess: Floats
    excess_share: Floats

    @classmethod
    def of(cls, moments: Floats) -> "Costs":
        shares = np.minimum(moments[1::2] / moments[::2], _MOST_SHARE)
        return cls(moments[0] / shares[0], shares[0], moments[2], shares[1])

    def best_scale(self, limit: float) -> Floats:
        """The factor on each entry that lowers the cost most, from `1 / limit` to `limit`."""
        ratio, balance = self.excess / (self.count * self.share), self.share / self.excess_share
        half = ratio * balance / 2
        growth = half + np.sqrt(np.maximum(half * half + ratio * (1 - balance), 0))
        return np.asarray(np.clip(1 + (growth - 1) / self.excess_share, 1 / limit, limit))

    def bits_without(self) -> float:
        """The cost of setting all entries to zero."""
        share, excess_share = np.minimum([self.share, self.excess_share], 0.999)
        nats = self.count * np.log1p(-share) + self.excess / (1 - excess_share)
        return float(nats.sum() / (2 * np.log(2)))


@fast
def swap_component(
    old: Component, new: Component, frames: Frames, floor: Floats, variance: Floats
) -> None:
    for axis in range(len(variance)):
        for frame in range(len(new.activation)):
            start, column = np.uint64(frames.tiles[frame]), np.uint64(frames.columns[frame])
            was, now = old.activation[frame], new.activation[frame]
            for i in range(np.uint64(frames.tiles[frame + 1]) - start):
                rest = variance[axis, start + i] - was * old.columns[axis, column + i]
                rest = rest if rest > floor[start + i] else floor[start + i]
                variance[axis, start + i] = rest + now * new.columns[axis, column + i]


@fast
def frame_moments(
    part: Component, frames: Frames, evidence: Evidence, variance: Floats, sums: Floats
) -> None:
    """Add the activation's moments to `sums` (4, frames)."""
    power, weight, columns = evidence.power, evidence.weight, part.columns
    for axis in range(len(variance)):
        for frame in range(len(part.activation)):
            start, column = np.uint64(frames.tiles[frame]), np.uint64(frames.columns[frame])
            level = part.activation[frame]
            a = b = c = d = np.float32(0)
            for i in range(np.uint64(frames.tiles[frame + 1]) - start):
                inverse = np.float32(1) / variance[axis, start + i]
                share = level * columns[axis, column + i] * inverse + np.float32(_LEAST_SHARE)
                weighted = weight[start + i] * share
                excess = weighted * (power[axis, start + i] * inverse)
                a += weighted
                b += weighted * share
                c += excess
                d += excess * share
            sums[0, frame] += a
            sums[1, frame] += b
            sums[2, frame] += c
            sums[3, frame] += d


@fast
def column_moments(
    part: Component, frames: Frames, evidence: Evidence, variance: Floats, sums: Floats
) -> None:
    """Add the moments of the spectrum's columns to `sums` (4, axes, columns)."""
    power, weight, columns = evidence.power, evidence.weight, part.columns
    for axis in range(len(variance)):
        for frame in range(len(part.activation)):
            start, column = np.uint64(frames.tiles[frame]), np.uint64(frames.columns[frame])
            level = part.activation[frame]
            for i in range(np.uint64(frames.tiles[frame + 1]) - start):
                inverse = np.float32(1) / variance[axis, start + i]
                share = level * columns[axis, column + i] * inverse + np.float32(_LEAST_SHARE)
                weighted = weight[start + i] * share
                excess = weighted * (power[axis, start + i] * inverse)
                sums[0, axis, column + i] += weighted
                sums[1, axis, column + i] += weighted * share
                sums[2, axis, column + i] += excess
                sums[3, axis, column + i] += excess * share


@fast
def band_moments(sums: Floats, parts: Floats, column_bands: Ints, moments: Floats) -> None:
    """Share each column's `sums` among its bands, by their `parts` (axes, bands) of its power."""
    for axis in range(len(parts)):
        for column in range(column_bands.shape[1]):
            first, last = np.uint64(column_bands[0, column]), np.uint64(column_bands[1, column])
            total = 0.0
            for band in range(first, last):
                total += parts[axis, band]
            for band in range(first, last):
                for moment in range(4):
                    moments[moment, axis, band] += sums[moment, axis, column] * (
                        parts[axis, band] / total
                    )
