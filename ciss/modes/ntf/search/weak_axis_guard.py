"""Keeping a file from leaning on what no lossy copy of the mix will keep.

Where the stems sit almost at one place, the faint difference between the mix's channels tells
them apart, and saves bits. A lossy copy drowns it, and no decoder can then bring the stems back.
So the model is told of a remainder along that weak axis, which the mix does not really have.
"""

from dataclasses import replace

import numpy as np

from ciss.arrays import Floats
from ciss.modes.ntf.expected_mix import along, local_mean, mix_moments, tile_hz, weak_axis
from ciss.modes.ntf.search.source_fit import SourceFitter
from ciss.modes.ntf.segment_model import SegmentModel
from ciss.modes.ntf.tiling import REGIONS

# `python -m eval.mixes.lossy_copies` measures what these give, and what they cost.
# Gains are in power, from noise on the weak axis to the stems together. A copy has about a third of
# its error there, so a gain of 12 adds 6 dB to it. The rest is a margin for the estimate, and for
# the noise that a predicted passage takes over from its references.
_MOST_GAIN = 8.0
_SAFE_GAIN = 2.0  # to which each region is brought down
# Up to this gain the weak axis saves real bits, so regions get more. Far above, it saves few.
_MILD_GAIN = 30.0
_MILD_EXTRA_GAIN, _MILD_SHARE = 2.0, 0.5  # of the region's own noise, or of that of all regions
_NOISE_CORNER_HZ = 2000  # lossy coders leave more noise, for the power, above this
_WHITE_SHARE = 0.5  # and dither or hiss is everywhere
_STRENGTHS = np.append(0, 4.0 ** np.arange(-8, -1))  # of the remainder, beside the mix
_DETAIL = 0.25  # of its own power, to which the remainder is described
_DEPTH = 1e-3  # of the coding error, below which it is not
_IMPORTANCE = 0.25  # a rough model will do


def guarded(
    model: SegmentModel,
    fitter: SourceFitter,
    mix: Floats,
    remainder: Floats,
    mix_error: Floats,
    rate_hz: int,
) -> SegmentModel:
    """The model, with more of a remainder if it would multiply a copy's noise.

    `mix` and the true `remainder` are (channels, coefficients); `mix_error` is for each tile.
    """
    guard = _guard(model, mix, rate_hz)
    if guard is None:
        return model
    # Unlike a true remainder, it matters however far it lies below the coding error.
    power = local_mean(model.tiling.tile_products(guard, guard).sum(axis=0), model.tiling)
    faintest = np.minimum(mix_error, _DETAIL * power + _DEPTH * mix_error).astype(np.float32)
    source = fitter.fit(remainder + guard, faintest, np.inf, _IMPORTANCE)
    return replace(model, sources=(*model.stems, source))


def _guard(model: SegmentModel, mix: Floats, rate_hz: int) -> Floats | None:
    """Coefficients like `mix`, (2, coefficients), to add to the remainder; None if it is safe."""
    if len(mix) != 2:
        return None
    tiling, (covariance, leverage) = model.tiling, mix_moments(model)
    weak, projector = weak_axis(covariance)
    power = local_mean(tiling.tile_products(mix, mix).sum(axis=0), tiling)
    noise = tiling.tile_bins * power * (1 + tile_hz(tiling, rate_hz) / _NOISE_CORNER_HZ)
    noise += tiling.tile_bins * (_WHITE_SHARE * noise.sum() / tiling.tile_edges[-1])
    exposure = noise * along(projector, leverage)

    def by_region(values: Floats) -> Floats:
        return np.asarray(np.bincount(tiling.tile_region, values, REGIONS), float)

    harm = exposure / np.square(weak)
    if harm.sum() <= _MOST_GAIN * noise.sum():
        return None
    mildness = min(_MILD_GAIN * noise.sum() / harm.sum(), 1)
    allowed = (_SAFE_GAIN + mildness * _MILD_EXTRA_GAIN) * by_region(noise)
    allowed = np.maximum(allowed, mildness * _MILD_SHARE * noise.sum())
    harms = np.array([by_region(exposure / np.square(weak + each * power)) for each in _STRENGTHS])
    strengths = _STRENGTHS[np.minimum((harms > allowed).sum(axis=0), len(_STRENGTHS) - 1)]

    left, cross, right = (by_region(harm * entry) for entry in projector)
    angles = np.arctan2(2 * cross, left - right) / 2
    edges, regions = tiling.region_runs
    cos, sin, size = np.repeat(
        np.array([np.cos(angles), np.sin(angles), np.sqrt(strengths)], np.float32)[:, regions],
        np.diff(edges),
        axis=1,
    )
    strong = size * (cos * mix[1] - sin * mix[0])
    return np.stack([cos * strong, sin * strong])
