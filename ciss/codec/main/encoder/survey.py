"""A first, rough pass over the song, from which the bits and errors at any steps are foretold."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ciss.arrays import Floats
from ciss.codec.main.encoder.tuning import Tuning
from ciss.codec.main.shaping import Shape, step_shapes
from ciss.codec.main.spectra import read_segment, to_spectra
from ciss.codec.main.tiling import REGIONS, Tiling, make_tiling
from ciss.codec.segments import Job, Layout
from ciss.parallel import ordered_map

ERROR_PER_SQUARED_STEP = 0.27  # of trellis-coded quantisation at high rates
_BLOCK = 1024
_FRAMES_KEPT = 512  # of the whole song
_FEWEST_FRAMES_KEPT = 8  # of a segment
_TINY = 2.0**-110


@dataclass(frozen=True)
class Survey:
    """A sample of one segment's tiles. Powers are means over channels."""

    energy: Floats  # (stems,), exact
    shape: Shape
    power: Floats  # (stems, tiles)
    remainder: Floats  # (tiles,)
    squared_shapes: Floats  # (stems, tiles)
    bins: Floats  # (tiles,): how many each stands for

    def forecast(self, steps: Floats) -> tuple[float, Floats, Floats]:
        """For one channel: bits, each stem's error, and that error over the squared step shapes.

        Coding is taken as seeing each stem through Gaussian noise, besides seeing the mix.
        """
        noise = self.squared_shapes * (ERROR_PER_SQUARED_STEP * 2**steps)[:, None]
        gain = 1 + self.power / noise
        left = self.power / gain
        before, after = (part.sum(axis=0) + self.remainder for part in (self.power, left))
        error = left * np.maximum(1 - left / after, 1e-6)
        bits = (np.log2(gain).sum(axis=0) - np.log2(before / after)) @ self.bins / 2
        return max(bits, 0), error @ self.bins, (error / self.squared_shapes) @ self.bins


def _rough_tiling(layout: Layout, index: int) -> Tiling:
    start, stop = layout.span(index)
    return make_tiling(np.full((stop - start) // _BLOCK, _BLOCK), 4, 1)


def survey_song(job: Job, tuning: Tuning) -> list[Survey]:
    segments = range(job.layout.segment_count)
    return list(ordered_map(partial(_survey, job, tuning), segments, job.threads))


def _survey(job: Job, tuning: Tuning, index: int) -> Survey:
    layout = job.layout
    tiling = _rough_tiling(layout, index)
    frames, bins = tiling.frame_count, tiling.tile_bins
    power = np.empty((len(job.stems), len(bins)))
    total = np.zeros((1, tiling.block_edges[-1]), np.float32)
    for stem, track in enumerate(job.stems):
        spectra = to_spectra(read_segment([track], layout, index), tiling, layout, index)
        power[stem] = tiling.tile_products(spectra, spectra).mean(axis=0)
        total += spectra.mean(axis=0)
    mix = to_spectra(
        read_segment([job.mix], layout, index).mean(axis=0, keepdims=True), tiling, layout, index
    )
    mixed, shared, summed = (
        tiling.tile_products(*pair)[0].astype(float)
        for pair in [(mix, mix), (mix, total), (total, total)]
    )
    gain = shared @ bins / (summed @ bins + _TINY)
    remainder = np.maximum(mixed - 2 * gain * shared + gain**2 * summed, 0) + _TINY
    remainder = remainder / gain**2 if abs(gain) > 1e-6 else 1e6 * summed + _TINY

    mean = (power @ bins / bins.sum())[:, None] + _TINY
    by_region = np.array([np.bincount(tiling.tile_region, row * bins, REGIONS) for row in power])
    shape = tuning.shape(
        by_region / np.bincount(tiling.tile_region, bins, REGIONS) / mean, layout.rate_hz
    )
    audible = power + mean * 2.0**-tuning.range_octaves
    shapes = step_shapes(shape, audible, tiling, layout.rate_hz, 0, frames)

    # An even spread of frames, and each stem's loudest, lest a single hit be missed.
    count = min(max(_FRAMES_KEPT // layout.segment_count, _FEWEST_FRAMES_KEPT), frames)
    weights = np.zeros(frames)
    weights[((np.arange(count) + 0.5) * frames / count).astype(int)] = frames / count
    loudest = (power * bins).reshape(len(power), frames, -1).sum(axis=2).argmax(axis=1)
    weights[loudest] = np.maximum(weights[loudest], 1)
    stands_for = bins * weights[tiling.tile_frame]
    kept = stands_for > 0
    energy = power @ bins * layout.stem_channels
    return Survey(
        energy, shape, power[:, kept], remainder[kept], shapes[:, kept] ** 2, stands_for[kept]
    )
