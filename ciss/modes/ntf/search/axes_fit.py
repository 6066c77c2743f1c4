"""Finding a source's principal axes in each region."""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast
from ciss.modes.ntf.payload_syntax import MAX_ANGLE
from ciss.modes.ntf.segment_model import ANGLE_UNIT, channel_pairs
from ciss.modes.ntf.smooth_tracks import quantise_smooth
from ciss.modes.ntf.spectra import turn_pair
from ciss.modes.ntf.tiling import REGIONS, Tiling


def fit_angles(spectra: Floats, floor: Floats, tiling: Tiling) -> Ints:
    """One Jacobi sweep over the pairs of channels. Turns `spectra` to the axes, in place.

    `floor` (tiles,) is the power below which a tile has no say.
    """
    pairs = channel_pairs(len(spectra))
    angles = np.zeros((len(pairs), REGIONS), np.int64)
    regions, bins = tiling.tile_region, tiling.tile_bins
    for pair, (a, b) in enumerate(pairs):
        first, second = spectra[a : a + 1], spectra[b : b + 1]
        rows = (first, first), (second, second), (first, second)
        products = np.concatenate([tiling.tile_products(*each) for each in rows])
        ideal, minor_shares = np.zeros(REGIONS), np.ones(REGIONS)
        for _ in range(2):
            sums = np.zeros((3, REGIONS))
            _weigh(
                products,
                floor,
                bins,
                regions,
                np.cos(2 * ideal),
                np.sin(2 * ideal),
                minor_shares,
                sums,
            )
            ideal = np.arctan2(sums[0], sums[1]) / 2
            minor_shares = (sums[2] - np.hypot(sums[0], sums[1])) / (2 * sums[2] + 1e-30)
        tangent = np.tan(ideal / 2)
        radians_per_unit = 2 / (1 + tangent**2) / ANGLE_UNIT
        curvature = np.hypot(sums[0], sums[1]) * radians_per_unit**2 / (2 * np.log(2))
        angles[pair] = quantise_smooth(tangent * ANGLE_UNIT, curvature, 0, MAX_ANGLE)
        turn_pair(spectra[a], spectra[b], angles[pair], tiling)
    return angles


@fast
def _weigh(
    products: Floats,
    floor: Floats,
    bins: Ints,
    regions: Ints,
    cos: Floats,
    sin: Floats,
    minor_shares: Floats,
    sums: Floats,
) -> None:
    """Sum each region's covariance, weighted as the likelihood of the present axes asks.

    A tile's own power on the minor axis is a noisy guess at its variance, so the region's share of
    minor power has a say. While that is unknown, it is 1, and loud tiles count no more than others.
    """
    first, second, cross = products[0], products[1], products[2]
    for tile in range(len(first)):
        region = np.uint64(regions[tile])
        total, gap = np.float64(first[tile] + second[tile]), first[tile] - second[tile]
        weight = bins[tile] / (total + floor[tile])
        if minor_shares[region] < 1:
            minor = abs(0.5 * (total - cos[region] * gap) - sin[region] * cross[tile])
            guess = 0.5 * minor + (0.5 * abs(minor_shares[region]) + 1e-7) * total
            weight = bins[tile] / (guess + floor[tile]) - weight
        sums[0, region] += weight * 2 * cross[tile]
        sums[1, region] += weight * gap
        sums[2, region] += weight * total
