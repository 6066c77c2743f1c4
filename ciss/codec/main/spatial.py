"""Finding a source's principal axes in each region."""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.codec.main.model import ANGLE_UNIT, channel_pairs, cos_sin
from ciss.codec.main.payload import MAX_ANGLE
from ciss.codec.main.smooth_tracks import quantise_smooth
from ciss.codec.main.tiling import REGIONS, Tiling
from ciss.jit import fast


def fit_angles(spectra: Floats, floor: Floats, tiling: Tiling) -> Ints:
    """One Jacobi sweep over the pairs of channels. Turns `spectra` to the axes, in place.

    `floor` (tiles,) is the power below which a tile has no say.
    """
    pairs = channel_pairs(len(spectra))
    angles = np.zeros((len(pairs), REGIONS), np.int64)
    regions, bins = tiling.tile_region, np.diff(tiling.tile_edges)
    for pair, (a, b) in enumerate(pairs):
        first, second = spectra[a : a + 1], spectra[b : b + 1]
        products = [tiling.tile_products(*rows)[0] for rows in [(first, first), (second, second), (first, second)]]
        ideal, weights = np.zeros(REGIONS), np.zeros((3, REGIONS))
        for refinement in range(3):
            _weigh(*products, floor, bins, regions, np.cos(2 * ideal), np.sin(2 * ideal), refinement > 0, weights)
            ideal = np.arctan2(weights[0], weights[1]) / 2
        tangent = np.tan(ideal / 2)
        radians_per_unit = 2 / (1 + tangent**2) / ANGLE_UNIT
        curvature = np.hypot(weights[0], weights[1]) * radians_per_unit**2 / (2 * np.log(2))
        angles[pair] = quantise_smooth(tangent * ANGLE_UNIT, curvature, 0, MAX_ANGLE)
        cos, sin = (part.astype(np.float32) for part in cos_sin(angles[pair]))
        _turn_pair(spectra[a], spectra[b], cos, sin, tiling.tile_edges, regions)
    return angles


@fast
def _weigh(
    first: Floats,
    second: Floats,
    cross: Floats,
    floor: Floats,
    bins: Ints,
    regions: Ints,
    cos: Floats,
    sin: Floats,
    refine: bool,
    sums: Floats,
) -> None:
    """Sum each region's covariance, weighted as the likelihood of the present axes asks.

    A tile's own power on the minor axis is a noisy guess at its variance, so part of the region's
    typical share of minor power stands in.
    """
    shares = sums[2].copy()
    sums[:] = 0
    counts = np.full(len(cos), 1e-9)
    for tile in range(len(first)):
        region = regions[tile]
        total, gap = first[tile] + second[tile], first[tile] - second[tile]
        major = total + floor[tile]
        minor = max(0.5 * (total - cos[region] * gap) - sin[region] * cross[tile], 0.0)
        weight = bins[tile] / major
        if refine:
            guess = 0.5 * minor + 0.5 * min(shares[region], 0.3) * total + 1e-7 * total
            weight = bins[tile] * max(1 / (guess + floor[tile]) - 1 / major, 0.0)
        sums[0, region] += weight * 2 * cross[tile]
        sums[1, region] += weight * gap
        sums[2, region] += bins[tile] * minor / major
        counts[region] += bins[tile] * total / major
    for region in range(len(cos)):
        sums[2, region] /= counts[region]


@fast
def _turn_pair(a: Floats, b: Floats, cos: Floats, sin: Floats, edges: Ints, regions: Ints) -> None:
    for tile in range(len(regions)):
        c, s = cos[regions[tile]], sin[regions[tile]]
        for i in range(np.uint64(edges[tile]), np.uint64(edges[tile + 1])):
            a[i], b[i] = c * a[i] + s * b[i], c * b[i] - s * a[i]
