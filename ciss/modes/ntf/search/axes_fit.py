"""Finding a source's principal axes in each region, as a rotation for each pair of channels."""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast, never_allocates
from ciss.modes.ntf.payload_syntax import MAX_ANGLE
from ciss.modes.ntf.search.moments import BITS_PER_HALF_NAT
from ciss.modes.ntf.segment_model import ANGLE_UNIT, channel_pairs
from ciss.modes.ntf.smooth_tracks import quantise_smooth
from ciss.modes.ntf.spectra import turn_pair
from ciss.modes.ntf.tiling import REGIONS, Tiling

_ROUNDS = 2  # the first finds rough axes, by which the second weighs the tiles
_LEAST_MINOR_SHARE = 1e-7  # of a tile's power: float32's rounding
_TINY = 1e-30


def fit_angles(spectra: Floats, floor: Floats, tiling: Tiling) -> Ints:
    """The angles as they are sent, (pairs, regions), by one Jacobi sweep over the pairs.

    Turns `spectra` (channels, coefficients) to the axes, in place. `floor` (tiles,) is the power
    below which a tile has no say.
    """
    pairs = channel_pairs(len(spectra))
    angles = np.zeros((len(pairs), REGIONS), np.int64)
    for pair, (a, b) in enumerate(pairs):
        radians, sharpness = _best_rotation(spectra[a : a + 1], spectra[b : b + 1], floor, tiling)
        tangent = np.tan(radians / 2)  # which is what the format sends
        radians_per_unit = 2 / (1 + tangent**2) / ANGLE_UNIT
        curvature = sharpness * radians_per_unit**2 * BITS_PER_HALF_NAT
        angles[pair] = quantise_smooth(tangent * ANGLE_UNIT, curvature, 0, MAX_ANGLE)
        turn_pair(spectra[a], spectra[b], angles[pair], tiling)
    return angles


def _best_rotation(
    first: Floats, second: Floats, floor: Floats, tiling: Tiling
) -> tuple[Floats, Floats]:
    """For each region: the angle, and the half nats that a miss costs for each squared radian."""
    rows = (first, first), (second, second), (first, second)
    products = np.concatenate([tiling.tile_products(*each) for each in rows])
    radians, minor_shares = np.zeros(REGIONS), np.ones(REGIONS)
    for _ in range(_ROUNDS):
        sums, cos, sin = np.zeros((3, REGIONS)), np.cos(2 * radians), np.sin(2 * radians)
        _weigh(products, floor, tiling.tile_bins, tiling.tile_region, cos, sin, minor_shares, sums)
        cross, gap, total = sums
        radians, sharpness = np.arctan2(cross, gap) / 2, np.hypot(cross, gap)
        minor_shares = (total - sharpness) / (2 * total + _TINY)
    return radians, sharpness


@fast
@never_allocates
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

    `products` is (3, tiles): the channels' powers, and their product. `sums` is (3, regions): twice
    that product, the powers' difference, and their sum. `cos` and `sin` are of twice the angles.

    A tile's own power on the minor axis is a noisy guess at its variance, so the region's share of
    minor power has an equal say. While that is unknown, it is 1, and all tiles count alike.
    """
    first, second, cross = products[0], products[1], products[2]
    for tile in range(len(first)):
        region = np.uint64(regions[tile])
        total, gap = np.float64(first[tile] + second[tile]), first[tile] - second[tile]
        weight = bins[tile] / (total + floor[tile])
        if minor_shares[region] < 1:
            minor = abs(0.5 * (total - cos[region] * gap) - sin[region] * cross[tile])
            guess = 0.5 * minor + (0.5 * abs(minor_shares[region]) + _LEAST_MINOR_SHARE) * total
            weight = bins[tile] / (guess + floor[tile]) - weight
        sums[0, region] += weight * 2 * cross[tile]
        sums[1, region] += weight * gap
        sums[2, region] += weight * total
