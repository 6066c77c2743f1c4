"""From model to posterior to KLT, and from residuals to stems: what encoder and decoder share.

A segment is taken a few frames at a time, so that the work stays in the processor's cache.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast, never_allocates
from ciss.jit.vectors import LANES, convert, load, sqrt, store, where
from ciss.model.exact_math import exact_powers
from ciss.model.klt import Klt, klt
from ciss.model.posterior import MixingRuns, posterior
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
from ciss.modes.ntf.synthesis import Filters, analyse, synthesise
from ciss.modes.ntf.tiling import edges_of

_VALUES_PER_STRETCH = 1 << 17  # tiles times axes; with fewer, threads queue for the GIL
_CODED_DOUBT = 2.0**-12  # of a squared step: the variance left to a coded source


@dataclass(frozen=True)
class Stretch:
    """Whole frames. Rows are the axes of all stems; tiles and coefficients count from here."""

    span: slice  # of the segment's coefficients
    frame_tiles: Ints
    edges: Ints  # of the tiles
    klt: Klt
    filters: Filters

    def residuals(self, stems: Floats, mix: Floats) -> Floats:
        """Equation 12, in steps, from the whole segment's coefficients."""
        return analyse(*self._own(stems, mix), self.edges, self.filters, self.klt)

    def write_stems(self, residuals: Floats, mix: Floats, segment_start: int, out: Floats) -> None:
        """Equation 14, into this stretch of `out`. That and `mix` are the whole segment's."""
        own_mix, own_out = self._own(mix, out)
        seed = segment_start + int(self.span.start)
        synthesise(residuals, own_mix, self.edges, self.filters, self.klt, seed, own_out)

    def _own(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        assert first.strides[1] == second.strides[1] == 4, "rows must be contiguous float32"
        return first[:, self.span], second[:, self.span]


def stretches(
    model: SegmentModel, quantiser: Quantiser, rate_hz: int, maskers: Sequence[SourceModel] = ()
) -> Iterator[Stretch]:
    """`maskers`, if any, add to the variance that each stem's steps follow."""
    tiling = model.tiling
    factors = [dequantise(source, model.resolution, tiling) for source in model.sources]
    masking = [dequantise(masker, model.resolution, tiling) for masker in maskers]
    axis_edges = edges_of(np.array([source.spectra.shape[1] for source in model.sources]))
    stem_of_axis = np.repeat(np.arange(len(factors) - 1), np.diff(axis_edges[:-1]))
    matrices = mixing_matrix(model).take(tiling.column_region, axis=2)
    own_steps = exact_powers(quantiser.steps / (2 * STEPS_PER_OCTAVE))[:, None]
    for first, last in _frame_ranges(tiling.frames.tiles, _VALUES_PER_STRETCH // len(stem_of_axis)):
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
        shapes *= own_steps
        steps = shapes.take(stem_of_axis, axis=0)

        frame_tiles = frame_tiles - frame_tiles[0]
        mixing = MixingRuns(matrices, frame_tiles, tiling.frames.columns[first:last])
        gain, explained = posterior(variance, mixing)
        transform = klt(variance, explained, steps, THRESHOLD, quantiser.sweeps)
        filters = _filters(variance, steps, gain, transform, mixing, quantiser.noise)
        yield Stretch(slice(edges[0], edges[-1]), frame_tiles, edges - edges[0], transform, filters)


def _frame_ranges(frame_tiles: Ints, tiles: int) -> Iterator[tuple[int, int]]:
    firsts = np.searchsorted(frame_tiles[:-1], np.arange(0, frame_tiles[-1], tiles), "right") - 1
    return pairwise([*dict.fromkeys(firsts.tolist()), len(frame_tiles) - 1])


def _filters(
    variance: Floats, steps: Floats, gain: Floats, transform: Klt, mixing: MixingRuns, noise: int
) -> Filters:
    """Overwrites `variance` and `gain`."""
    axes, channels, tiles = gain.shape
    filters = Filters(
        steps=steps.astype(np.float32),
        noise=np.empty((axes if noise else 0, tiles), np.float32),
        mixing=np.empty((channels, axes, tiles), np.float32),
        mean_gain=gain,
        rest_gain=gain,
    )
    _settle_coded(variance, transform, mixing, noise / EXPONENT_UNIT, filters)
    return filters._replace(rest_gain=posterior(variance, mixing, gain_only=True).gain)


@fast
@never_allocates
def _settle_coded(
    variance: Floats, transform: Klt, mixing: MixingRuns, noise_level: float, filters: Filters
) -> None:
    """Complete `filters` but for the last gain, and leave the variance that it is made from."""
    steps, noise, by_tile, mean_gain, _ = filters
    matrices, edges, firsts = mixing
    for axis in range(len(steps)):
        for frame in range(len(firsts)):
            for start in range(edges[frame], edges[frame + 1], LANES):
                # The last vector may overlap the one before, which changes nothing twice.
                tile = min(start, edges[frame + 1] - LANES)
                place, column = (axis, tile), firsts[frame] + tile - edges[frame]
                is_coded, step = load(transform.uncertain, place), load(steps, place)
                prior = load(variance, place)
                if len(noise):
                    # A zero among large residuals is a true value; among small ones, it is noise.
                    coded = convert(load(transform.variance, place), np.float32)
                    coded = where(coded > 0, coded, 0)
                    spread = sqrt(where(is_coded, coded, convert(prior, np.float32)))
                    store(noise, place, noise_level * spread / where(is_coded, 1 + coded, step))
                doubt = _CODED_DOUBT * convert(step, np.float64) * step
                store(variance, place, where(is_coded, doubt, prior))
                for c in range(len(matrices)):
                    store(by_tile, (c, axis, tile), load(matrices, (c, axis, column)))
                    gain = load(mean_gain, (axis, c, tile))
                    store(mean_gain, (axis, c, tile), where(is_coded, gain, 0))
