"""Keeping a lossy copy's error out of the stems. bitstream/FORMAT.md states the same rules.

Where the stems sit almost at one place, the model expects next to nothing along one direction of
the stereo mix, its *weak axis*, and the Wiener gain multiplies whatever is there.
"""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast
from ciss.modes.copy_check import CopyCheck
from ciss.modes.ntf.expected_mix import ExpectedMix, along, local_mean, weak_axis

# `python -m eval.mixes.lossy_copies` measures what these give.
_TELLING_HZ = 4000  # lossy coders keep the waveform below this
_TELLING_RATIO = 0.01  # a weak axis shows the noise only if it is this far below the tile's power
_FIRST_NOISE = 3e-3
_ROUNDS = 8
_MOST_EXCESS = 4.0  # of a tile's power over its variance: the model misses a few by far more
_LEAST_TILES = 20
_CAUTION = 2.0  # noise that is let through is multiplied, so it is better overrated
_OUTLIER = 5.0  # power this far above the noise is the mix's own
_NEGLIGIBLE_NOISE = 2.0**-60  # below every weak axis
_TINY = 1e-60


def filter_copy(mix: Floats, expected: ExpectedMix, known: Floats, check: CopyCheck) -> None:
    """Filter the first two channels of `mix`, (channels, coefficients), in place.

    `known` is the power in each tile, over both channels, of what was taken off the mix before.
    """
    if len(mix) < 2:
        return
    if check.mono:
        _restore_side(mix, expected, check)
    elif check.noise:
        _shrink_weak_axis(mix, expected, known, check)


def _shrink_weak_axis(mix: Floats, expected: ExpectedMix, known: Floats, check: CopyCheck) -> None:
    tiling, (left, _, right) = expected.tiling, expected.covariance
    weak, projector = weak_axis(expected.covariance)
    moments = np.vstack(
        [tiling.tile_products(mix[:2], mix[:2]), tiling.tile_products(mix[:1], mix[1:2])]
    )
    weak_power = np.maximum(along(projector, moments[[0, 2, 1]]), 0)
    total = left + right + known
    power = np.sqrt(total * local_mean(moments[0] + moments[1] + known, tiling)) + _TINY

    telling = (expected.tile_hz < _TELLING_HZ) & (weak < _TELLING_RATIO * total)
    expected_share, seen_share = (each[telling] / power[telling] for each in (weak, weak_power))
    noise_ratio = _noise_ratio(expected_share, seen_share, check.noise)
    if noise_ratio < _NEGLIGIBLE_NOISE:
        return
    noise = _CAUTION * noise_ratio * power + _TINY
    signal = weak * (1 + np.square(np.minimum(weak_power / (_OUTLIER * noise), 2.0**40)))
    loss = noise / (signal + noise)
    _subtract_products((loss * projector).astype(np.float32), tiling.tile_edges, mix[0], mix[1])

    confused = loss * along(projector, expected.leverage) / weak
    check.confusion = float(confused @ tiling.tile_bins / (total @ tiling.tile_bins + _TINY))


def _noise_ratio(variance: Floats, power: Floats, most: float) -> float:
    """The noise that best explains why powers exceed their variances, all over a tile's power."""
    noise = min(_FIRST_NOISE, most)
    for _ in range(_ROUNDS):
        share = np.square(noise / (variance + noise))
        excess = share @ np.minimum(power / (variance + noise), _MOST_EXCESS)
        noise = min(noise * float(excess / (share.sum() + _LEAST_TILES)) ** 2, most)
    return noise


def _restore_side(mix: Floats, expected: ExpectedMix, check: CopyCheck) -> None:
    """Give left and right the values that the model expects, given their mean."""
    tiling, (left, cross, right) = expected.tiling, expected.covariance
    total = left + right
    lean = (left - right) / (total + 2 * cross + 2.0**-10 * total + _TINY)
    mid = (mix[0] + mix[1]) / 2
    side = mid * np.repeat(lean.astype(np.float32), tiling.tile_bins)
    mix[0], mix[1] = mid + side, mid - side

    to_left, to_right = right + cross, -(left + cross)
    spread = along(np.stack([to_left**2, to_left * to_right, to_right**2]), expected.leverage)
    determinant = np.maximum(left * right - cross**2, 2.0**-40 * total**2)
    confused = np.minimum(spread / (determinant * np.abs(total + 2 * cross) + _TINY), total)
    check.confusion = float(confused @ tiling.tile_bins / (total @ tiling.tile_bins + _TINY))


@fast
def _subtract_products(matrices: Floats, edges: Ints, left: Floats, right: Floats) -> None:
    for tile in range(len(edges) - 1):
        a, b, c = matrices[0, tile], matrices[1, tile], matrices[2, tile]
        for i in range(np.uint64(edges[tile]), np.uint64(edges[tile + 1])):
            x, y = left[i], right[i]
            left[i], right[i] = x - a * x - b * y, y - b * x - c * y
