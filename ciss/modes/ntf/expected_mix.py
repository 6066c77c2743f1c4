"""What a segment's model says of the mix in each tile, against which a copy is judged."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast
from ciss.model.exact_math import exact_powers
from ciss.modes.ntf.noise_shaping import STEPS_PER_OCTAVE, step_shapes
from ciss.modes.ntf.payload_syntax import Quantiser
from ciss.modes.ntf.segment_model import SegmentModel, dequantise, mixing_matrix, multiply_out
from ciss.modes.ntf.tiling import LONGEST_BLOCK, Tiling

_NEIGHBOURS = 4  # tiles on either side, over which a lossy coder spreads its noise
_TINY = 1e-60


@dataclass(frozen=True)
class ExpectedMix:
    """The last axis of each array is the tiles. The mid is the mean of the mix's channels."""

    tiling: Tiling
    tile_hz: Floats
    covariance: Floats  # of the first two channels: left², left × right, right²
    leverage: Floats  # the same with the stems' variances squared, which gives their Wiener gains
    mid_variance: Floats  # (sources, tiles): each one's part of the mid
    stem_variance: Floats  # likewise, over all of a stem's axes; 0 for the remainder
    mid_steps: Floats  # the stems' squared steps in the mid: the model omits what is fainter


def expected_mix(model: SegmentModel, quantiser: Quantiser, rate_hz: int) -> ExpectedMix:
    tiling, tiles = model.tiling, len(model.tiling.tile_column)
    moments, mid_steps = np.zeros((2, 3, tiles)), np.zeros((1, tiles))
    mid_variance, stem_variance = np.zeros((2, len(model.sources), tiles))
    for number, mixing, variance in _sounding_sources(model):
        _add_moments(model, number, mixing, variance, moments)
        to_mid = np.square(mixing.mean(axis=0, keepdims=True))
        _add_weighted(to_mid, tiling.tile_region, variance, mid_variance[number : number + 1])
        if number < len(model.stems):
            variance.sum(axis=0, out=stem_variance[number])
            steps = _squared_steps(quantiser, number, stem_variance[number], tiling, rate_hz)
            _add_weighted(to_mid.sum(axis=1, keepdims=True), tiling.tile_region, steps, mid_steps)
    covariance, leverage = moments
    hertz = tile_hz(tiling, rate_hz)
    return ExpectedMix(
        tiling, hertz, covariance, leverage, mid_variance, stem_variance, mid_steps[0]
    )


def mix_moments(model: SegmentModel) -> Floats:
    """Only the `covariance` and `leverage` of `ExpectedMix`."""
    moments = np.zeros((2, 3, len(model.tiling.tile_column)))
    for source in _sounding_sources(model):
        _add_moments(model, *source, moments)
    return moments


def weak_axis(covariance: Floats) -> tuple[Floats, Floats]:
    """The smaller eigenvalue in each tile, and the projector onto its eigenvector."""
    left, cross, right = covariance
    gap = np.sqrt(np.square(left - right) + 4 * np.square(cross))
    strong = (left + right + gap) / 2
    weak = np.maximum(strong - gap, 2.0**-40 * strong) + _TINY
    return weak, np.stack([strong - left, -cross, strong - right]) / (gap + _TINY)


def along(projector: Floats, moments: Floats) -> Floats:
    """The power along an axis. Both are symmetric matrices: left², left × right, right²."""
    return np.asarray(np.array([1.0, 2.0, 1.0]) @ (projector * moments))


def tile_hz(tiling: Tiling, rate_hz: int) -> Floats:
    centres = tiling.band_edges[tiling.column_bands].mean(axis=0)
    return np.asarray((centres * (rate_hz / 2 / LONGEST_BLOCK))[tiling.tile_column])


def local_mean(power: Floats, tiling: Tiling) -> Floats:
    """Of each tile and its neighbours, with zeros beyond the ends of its frame."""
    means = np.zeros(len(power))
    _sum_neighbours(power.astype(float, copy=False), tiling.frames.tiles, means)
    return means / (2 * _NEIGHBOURS + 1)


def _sounding_sources(model: SegmentModel) -> Iterator[tuple[int, Floats, Floats]]:
    """Each one's number, its part of the mixing matrix, and its variances, (axes, tiles)."""
    tiling, mixing, last = model.tiling, mixing_matrix(model), 0
    for number, source in enumerate(model.sources):
        first, last = last, last + source.spectra.shape[1]
        if source.floor_level is not None:
            variance = np.empty((last - first, len(tiling.tile_column)))
            factors = dequantise(source, model.resolution, tiling)
            multiply_out(factors, tiling.frames, 0, tiling.frame_count, variance)
            yield number, mixing[:, first:last], variance


def _add_moments(
    model: SegmentModel, number: int, mixing: Floats, variance: Floats, moments: Floats
) -> None:
    left, right = mixing[0], mixing[min(1, len(mixing) - 1)]
    weights = np.stack([left * left, left * right, right * right])
    _add_weighted(weights, model.tiling.tile_region, variance, moments[0])
    if number < len(model.stems):
        _add_weighted(weights, model.tiling.tile_region, variance * variance, moments[1])


def _squared_steps(
    quantiser: Quantiser, stem: int, variance: Floats, tiling: Tiling, rate_hz: int
) -> Floats:
    shape = replace(quantiser.shape, contours=quantiser.shape.contours[stem : stem + 1])
    steps = step_shapes(shape, variance[None], tiling, rate_hz, 0, tiling.frame_count)
    return np.square(steps * exact_powers(quantiser.steps[stem] / (2 * STEPS_PER_OCTAVE)))


@fast
def _add_weighted(weights: Floats, regions: Ints, values: Floats, out: Floats) -> None:
    """Add `weights[:, :, regions[i]] @ values[:, i]` to `out[:, i]`, for every `i`."""
    for row in range(len(out)):
        for axis in range(len(values)):
            for i in range(len(regions)):
                out[row, i] += weights[row, axis, np.uint64(regions[i])] * values[axis, i]


@fast
def _sum_neighbours(power: Floats, frame_tiles: Ints, sums: Floats) -> None:
    for frame in range(len(frame_tiles) - 1):
        first, last = frame_tiles[frame], frame_tiles[frame + 1]
        for shift in range(-_NEIGHBOURS, _NEIGHBOURS + 1):
            low, high = max(first, first - shift), min(last, last - shift)
            for i in range(high - low):
                sums[np.uint64(low + i)] += power[np.uint64(low + shift + i)]
