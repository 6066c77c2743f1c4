"""From model to posterior to KLT, and from residuals to stems: what encoder and decoder share.

A segment is taken a few frames at a time, so that the work stays in the processor's cache.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact, fast
from ciss.model.exact_math import exact_powers
from ciss.model.klt import Klt, klt, rotate
from ciss.model.posterior import posterior
from ciss.modes.ntf.contexts import THRESHOLD
from ciss.modes.ntf.noise_shaping import EXPONENT_UNIT, STEPS_PER_OCTAVE, step_shapes
from ciss.modes.ntf.payload_syntax import Quantiser
from ciss.modes.ntf.segment_model import (
    SegmentModel,
    SourceModel,
    dequantise,
    mixing_matrix,
    multiply_out,
)
from ciss.modes.ntf.tiling import edges_of

_VALUES_PER_STRETCH = 1 << 17  # tiles times axes; with fewer, threads queue for the GIL
_CODED_DOUBT = 2.0**-12  # of a squared step: the variance left to a coded source
_LEAST_REMAINDER = 2.0**-40  # of the loudest axis: keeps the mix's covariance invertible


@dataclass(frozen=True)
class Stretch:
    """Whole frames. Rows are the axes of all stems; tiles and coefficients count from here."""

    span: slice  # of the segment's coefficients
    frame_tiles: Ints
    edges: Ints  # of the tiles
    tile_of: Ints  # each coefficient's
    deviation: Floats  # (axes, tiles), before the mix is seen
    steps: Floats  # (axes, tiles)
    klt: Klt
    mixing: Floats  # (mix channels, axes, tiles)
    mean_gain: Floats  # (axes, mix channels, tiles), 0 for the sources that are not coded
    rest_gain: Floats  # shares what the coded sources leave of the mix among the others

    def mean(self, mix: Floats) -> Floats:
        """The posterior mean of the coded sources, equation 10."""
        mean = np.zeros((len(self.steps), mix.shape[1]), np.float32)
        _add_products(self.mean_gain, self.tile_of, mix, mean)
        return mean

    def residuals(self, sources: Floats, mean: Floats) -> Floats:
        """Equation 12, in steps."""
        residuals = np.zeros_like(mean)
        for steps, difference, row in zip(self.steps, sources - mean, residuals, strict=True):
            _add_scaled(1 / steps, self.tile_of, difference, row)
        rotate(residuals, self.edges, self.klt, False)
        return residuals

    def sources(
        self, residuals: Floats, mean: Floats, mix: Floats, noise: int, seed: int
    ) -> Floats:
        """Equation 14 for the coded sources, then the others given those. Overwrites its inputs."""
        if noise:
            coded = np.maximum(self.klt.variance, 0, dtype=np.float32)
            # A zero among large residuals is a true value; among small ones, it stands for noise.
            deviation = np.where(
                self.klt.uncertain, np.sqrt(coded) / (1 + coded), self.deviation / self.steps
            )
            deviation *= np.float32(noise / EXPONENT_UNIT)
            _fill_noise(residuals, deviation, self.tile_of, seed + self.span.start)
        rotate(residuals, self.edges, self.klt, True)
        for axis in range(len(mean)):
            _add_scaled(self.steps[axis], self.tile_of, residuals[axis], mean[axis])
        _add_products(-self.mixing, self.tile_of, mean, mix)
        _add_products(self.rest_gain, self.tile_of, mix, mean)
        return mean


def stretches(
    model: SegmentModel, quantiser: Quantiser, rate_hz: int, maskers: Sequence[SourceModel] = ()
) -> Iterator[Stretch]:
    """`maskers`, if any, add to the variance that each stem's steps follow."""
    tiling = model.tiling
    factors = [dequantise(source, model.resolution, tiling) for source in model.sources]
    masking = [dequantise(masker, model.resolution, tiling) for masker in maskers]
    axis_edges = edges_of(np.array([source.spectra.shape[1] for source in model.sources]))
    stem_of_axis = np.repeat(np.arange(len(factors) - 1), np.diff(axis_edges[:-1]))
    axes = len(stem_of_axis)
    mixing_by_column = mixing_matrix(model).take(tiling.column_region, axis=2)
    own_steps = exact_powers(quantiser.steps / (2 * STEPS_PER_OCTAVE))[:, None]
    for first, last in _frame_ranges(tiling.frames.tiles, _VALUES_PER_STRETCH // axes):
        frame_tiles = tiling.frames.tiles[first : last + 1]
        edges = tiling.tile_edges[frame_tiles[0] : frame_tiles[-1] + 1]
        variance = np.empty((axis_edges[-1], len(edges) - 1))
        for part, (low, high) in zip(factors, pairwise(axis_edges), strict=True):
            multiply_out(part, tiling.frames, first, last, variance[low:high])
        by_stem = np.zeros((len(own_steps), variance.shape[1]))
        for row, part in enumerate(masking):
            if part.floor:
                multiply_out(part, tiling.frames, first, last, by_stem[row : row + 1])
        for axis, stem in enumerate(stem_of_axis):
            by_stem[stem] += variance[axis]
        shapes = step_shapes(quantiser.shape, by_stem, tiling, rate_hz, first, last)
        steps = (shapes * own_steps)[stem_of_axis]
        mixing = mixing_by_column.take(tiling.tile_column[frame_tiles[0] : frame_tiles[-1]], axis=2)

        left = variance.copy()
        gain, explained = posterior(_raise_remainder(variance, axes), mixing)
        transform = klt(variance, explained, steps, THRESHOLD, quantiser.sweeps)
        np.copyto(left[:axes], steps * steps * _CODED_DOUBT, where=transform.uncertain)
        yield Stretch(
            span=slice(edges[0], edges[-1]),
            frame_tiles=frame_tiles - frame_tiles[0],
            edges=edges - edges[0],
            tile_of=np.repeat(np.arange(len(edges) - 1, dtype=np.uint32), np.diff(edges)),
            deviation=np.sqrt(variance[:axes], dtype=np.float32),
            steps=steps.astype(np.float32),
            klt=transform,
            mixing=mixing[:, :axes].astype(np.float32),
            mean_gain=gain[:axes] * transform.uncertain[:, None],
            rest_gain=posterior(_raise_remainder(left, axes), mixing).gain[:axes],
        )


def _raise_remainder(variance: Floats, axes: int) -> Floats:
    variance[axes:] += _LEAST_REMAINDER * variance[:axes].max(axis=0)
    return variance


def _frame_ranges(frame_tiles: Ints, tiles: int) -> Iterator[tuple[int, int]]:
    firsts = np.unique(
        np.searchsorted(frame_tiles[:-1], np.arange(0, frame_tiles[-1], tiles), "right") - 1
    )
    return pairwise([*firsts.tolist(), len(frame_tiles) - 1])


@fast
def _add_products(matrices: Floats, choice: Ints, vectors: Floats, out: Floats) -> None:
    """Add `matrices[:, :, choice[i]] @ vectors[:, i]` to `out[:, i]`, for every `i`."""
    for row in range(len(out)):
        for column in range(len(vectors)):
            _add_scaled(matrices[row, column], choice, vectors[column], out[row])


@fast
def _add_scaled(scales: Floats, choice: Ints, values: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] += scales[choice[i]] * values[i]


@exact
def _fill_noise(residuals: Floats, deviation: Floats, tile_of: Ints, first: int) -> None:
    """Put uniform noise in place of every zero, from a hash of its row and its time."""
    for row in range(len(residuals)):
        scales, values, seed = deviation[row], residuals[row], np.uint32(first + row * 0x9E3779B9)
        for i in range(len(values)):
            bits = np.uint32(np.uint32(seed + i) * np.uint32(0x85EBCA6B))
            bits = np.uint32((bits ^ (bits >> np.uint32(15))) * np.uint32(0xC2B2AE35))
            bits = np.uint32((bits ^ (bits >> np.uint32(13))) * np.uint32(0x85EBCA6B))
            noise = np.float32(np.int32(bits)) * np.float32(np.sqrt(3) / 2**31)
            values[i] = noise * scales[tile_of[i]] if values[i] == 0 else values[i]
