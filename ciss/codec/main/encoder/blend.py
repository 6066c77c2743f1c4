"""Finding how the stems make up the mix: a gain for each stem and region, and one over time."""

import numpy as np

from ciss.arrays import Floats
from ciss.codec.main.model import GAIN_UNIT, RIDE_PER_OCTAVE, Blend, plain_blend, sends
from ciss.codec.main.payload import MAX_GAIN, MAX_RIDE
from ciss.codec.main.smooth_tracks import quantise_smooth
from ciss.codec.main.tiling import REGIONS, Tiling, edges_of
from ciss.codec.segments import Layout

_BITS_PER_NAT = 1 / np.log(2)
_TINY = 1e-30


def fit_blend(
    stems: Floats, mix: Floats, floor: Floats, tiling: Tiling, layout: Layout
) -> tuple[Blend, Floats]:
    """The blend, and the remainder that it leaves. A mix that tells nothing gets gains of zero.

    `stems` and `mix` are coefficients; `floor` (tiles,) is the power that is too faint to matter.
    """
    routes = sends(layout)
    bins = tiling.tile_bins
    plain = plain_blend(layout, tiling)
    total = np.zeros_like(mix)
    for source, target in routes:
        total[target] += stems[source]

    def power(spectra: Floats) -> Floats:
        return tiling.tile_products(spectra, spectra) + floor

    def bits(spectra: Floats) -> float:
        return float(np.sum(np.log2(power(spectra) / floor) @ bins) / 2)

    remainder = mix - total
    if not remainder.any() or bits(remainder) < 200:
        return plain, np.zeros_like(mix)
    fitted = _regress(stems, mix, total, floor, tiling, routes)
    unmixed = mix.copy()
    fitted.undo_ride(unmixed, tiling)
    left = unmixed - _mixed(
        stems, fitted.gains / GAIN_UNIT, np.repeat(tiling.tile_region, bins), routes, len(mix)
    )
    if bits(unmixed) - bits(left) < 500 + 4 * len(plain.ride):
        return Blend(0 * plain.gains, plain.ride), np.zeros_like(mix)
    return fitted, left


def _regress(
    stems: Floats,
    mix: Floats,
    total: Floats,
    floor: Floats,
    tiling: Tiling,
    routes: list[tuple[int, int]],
) -> Blend:
    """Least squares for ride and gains in turn, weighted by the inverse of what they last left."""
    bins, blocks = tiling.tile_bins, np.diff(tiling.block_edges)
    region_of = np.repeat(tiling.tile_region.astype(np.uint8), bins)
    by_region = np.argsort(region_of, kind="stable")
    region_edges = edges_of(np.bincount(region_of, minlength=REGIONS))
    sorted_stems = stems.take(by_region, axis=1)
    level = np.sqrt((np.vdot(mix, mix) + _TINY) / (np.vdot(total, total) + _TINY)).clip(
        2.0**-24, 2.0**24
    )
    ride = np.full(len(blocks), np.log2(level) * RIDE_PER_OCTAVE)
    gains = np.full((len(routes), REGIONS), GAIN_UNIT)
    unmixed = mix / np.float32(level)
    left = unmixed
    for round_ in range(3):
        weights = np.repeat(1 / (_local_power(left, tiling) + floor), bins, axis=1).astype(
            np.float32
        )
        if round_:
            fit, energy = (
                np.add.reduceat((weights * total * part).sum(axis=0), tiling.block_edges[:-1])
                for part in (left, total)
            )
            ideal = ride + np.log2(np.clip(1 + fit / (energy + 10), 0.25, 4)) * RIDE_PER_OCTAVE
            # Gains are cheapest at one, so the ride takes over what they have in common.
            common = np.average(np.abs(gains) / GAIN_UNIT, weights=certainty + _TINY).clip(0.25, 4)
            curvature = energy * _BITS_PER_NAT / 2 * (np.log(2) / RIDE_PER_OCTAVE) ** 2
            ride = quantise_smooth(
                ideal + np.log2(common) * RIDE_PER_OCTAVE, curvature, 0, MAX_RIDE
            )
            unmixed = mix.copy()
            Blend(gains, ride).undo_ride(unmixed, tiling)
        ideal_gains, certainty = np.ones(gains.shape), np.zeros(gains.shape)
        for channel in range(len(mix)):
            rows = [row for row, (_, target) in enumerate(routes) if target == channel]
            sources = [routes[row][0] for row in rows]
            weight, wanted = weights[channel].take(by_region), unmixed[channel].take(by_region)
            for region in range(REGIONS):
                span = slice(region_edges[region], region_edges[region + 1])
                parts = sorted_stems[sources, span]
                weighted = parts * weight[span]
                gram = (weighted @ parts.T).astype(np.float64)
                miss = weighted @ (wanted[span] - parts.sum(axis=0))
                ridge = np.diag(1e-3 + 1e-6 * gram.diagonal())
                ideal_gains[rows, region] += np.linalg.solve(gram + ridge, miss)
                certainty[rows, region] = gram.diagonal()
        curvatures = certainty * _BITS_PER_NAT / 2 / GAIN_UNIT**2
        gains = np.array(
            [
                quantise_smooth(ideal * GAIN_UNIT, curvature, GAIN_UNIT, MAX_GAIN)
                for ideal, curvature in zip(ideal_gains, curvatures, strict=True)
            ]
        )
        total = _mixed(stems, gains / GAIN_UNIT, region_of, routes, len(mix))
        left = unmixed - total
    return Blend(gains, ride)


def _mixed(
    stems: Floats, gains: Floats, region_of: Floats, routes: list[tuple[int, int]], channels: int
) -> Floats:
    total = np.zeros((channels, stems.shape[1]), np.float32)
    for (source, target), by_region in zip(routes, gains.astype(np.float32), strict=True):
        total[target] += stems[source] * by_region.take(region_of)
    return total


def _local_power(spectra: Floats, tiling: Tiling) -> Floats:
    """Over nine tiles, lest a weight depend much on the very coefficient that it weighs."""
    power = np.pad(tiling.tile_products(spectra, spectra), [(0, 0), (4, 4)], mode="edge")
    return np.asarray(sum(power[:, shift : power.shape[1] - 8 + shift] for shift in range(9)) / 9)
