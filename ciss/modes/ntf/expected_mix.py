"""What a segment's model says of the mix in each tile, against which a copy is judged."""

from dataclasses import dataclass, replace

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.jit import fast
from ciss.model.exact_math import exact_powers
from ciss.modes.ntf.noise_shaping import STEPS_PER_OCTAVE, step_shapes
from ciss.modes.ntf.payload_syntax import Quantiser
from ciss.modes.ntf.segment_model import SegmentModel, dequantise, mixing_matrix, multiply_out
from ciss.modes.ntf.tiling import LONGEST_BLOCK, Tiling

_NEIGHBOURS = 4  # tiles on either side, over which a lossy coder spreads its noise


@dataclass(frozen=True)
class ExpectedMix:
    """The last axis of each array is the tiles. The mid is the mean of the mix's channels."""

    tiling: Tiling
    rate_hz: int
    covariance: Floats  # of the first two channels: left², left × right, right²
    leverage: Floats  # the same with the stems' variances squared, which gives their Wiener gains
    mid_variance: Floats  # (sources, tiles): each one's part of the mid
    stem_variance: Floats  # (stems, tiles): over all of a stem's axes
    mid_steps: Floats  # the stems' squared steps in the mid: the model omits what is fainter

    def in_band(self, low_hz: float, high_hz: float) -> Bools:
        """Whether each tile's centre lies between two frequencies."""
        tiling = self.tiling
        centres_hz = tiling.band_edges[tiling.column_bands].mean(axis=0)
        centres_hz *= self.rate_hz / 2 / LONGEST_BLOCK
        return np.asarray(((centres_hz > low_hz) & (centres_hz < high_hz))[tiling.tile_column])


def expected_mix(model: SegmentModel, quantiser: Quantiser, rate_hz: int) -> ExpectedMix:
    tiling, mixing = model.tiling, mixing_matrix(model)
    left, right = mixing[0], mixing[min(1, len(mixing) - 1)]
    weights = np.stack([left * left, left * right, right * right, mixing.mean(axis=0) ** 2])
    tiles, first = len(tiling.tile_column), 0
    covariance, leverage = np.zeros((2, 3, tiles))
    mid_variance, mid_steps = np.zeros((len(model.sources), tiles)), np.zeros(tiles)
    stem_variance = np.zeros((len(model.stems), tiles))
    for number, source in enumerate(model.sources):
        axes = source.spectra.shape[1]
        own, first = weights[:, first : first + axes].copy(), first + axes
        if source.floor_level is None:
            continue
        variance = np.empty((axes, tiles))
        factors = dequantise(source, model.resolution, tiling)
        multiply_out(factors, tiling.frames, 0, tiling.frame_count, variance)
        _add_weighted(own[:3], tiling.tile_region, variance, covariance)
        _add_weighted(own[3:], tiling.tile_region, variance, mid_variance[number : number + 1])
        if number < len(model.stems):
            _add_weighted(own[:3], tiling.tile_region, variance * variance, leverage)
            variance.sum(axis=0, out=stem_variance[number])
            steps = _squared_steps(quantiser, number, stem_variance[number], tiling, rate_hz)
            _add_weighted(own[3:].sum(1, keepdims=True), tiling.tile_region, steps, mid_steps[None])
    return ExpectedMix(
        tiling, rate_hz, covariance, leverage, mid_variance, stem_variance, mid_steps
    )


def local_mean(power: Floats, tiling: Tiling) -> Floats:
    """Of each tile and its neighbours, with zeros beyond the ends of its frame."""
    means = np.zeros(len(power))
    _sum_neighbours(power.astype(float, copy=False), tiling.frames.tiles, means)
    return means / (2 * _NEIGHBOURS + 1)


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
            if low < high:
                sums[low:high] += power[low + shift : high + shift]
