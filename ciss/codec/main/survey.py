"""A first, rough pass over the song, which foretells each segment's bits and error at any step."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ciss.arrays import Floats
from ciss.codec.main.shaping import Shape, step_shapes
from ciss.codec.main.spectra import read_segment, to_spectra
from ciss.codec.main.tiling import REGIONS, edges_of, make_tiling
from ciss.codec.main.tuning import Tuning
from ciss.codec.segments import Job
from ciss.parallel import ordered_map

ERROR_PER_SQUARED_STEP = 0.27  # of trellis-coded quantisation at high rates
OCTAVES = np.arange(-120.0, 121.0)  # the squared steps at which the curves are known
_BLOCK = 1024
_TINY = 2.0**-110


@dataclass(frozen=True)
class Survey:
    """Reverse water-filling on each stem alone. The mix's help is left to calibration."""

    energy: Floats  # (segments, stems)
    bits: Floats  # (segments, stems, OCTAVES)
    error: Floats  # the same
    weighted_error: Floats  # the same, with each tile's over its squared step shape
    shapes: tuple[Shape, ...]  # for each segment


def survey_song(job: Job, tuning: Tuning) -> Survey:
    segments = range(job.layout.segment_count)
    *curves, shapes = zip(*ordered_map(partial(_survey, job, tuning), segments, job.threads), strict=True)
    energy, bits, error, weighted_error = map(np.array, curves)
    return Survey(energy, bits, error, weighted_error, shapes)


def _survey(job: Job, tuning: Tuning, index: int) -> tuple[Floats, Floats, Floats, Floats, Shape]:
    layout = job.layout
    start, stop = layout.span(index)
    frames = (stop - start) // _BLOCK
    tiling = make_tiling(np.full(frames, _BLOCK), 4, 1)
    bins = np.diff(tiling.tile_edges)
    power = np.empty((len(job.stems), len(bins)))
    for stem, track in enumerate(job.stems):
        spectra = to_spectra(read_segment([track], layout, index), tiling, layout, index)
        power[stem] = tiling.tile_products(spectra, spectra).sum(axis=0)
    energy = power @ bins
    mean = energy[:, None] / (stop - start) + _TINY
    region_bins = np.bincount(tiling.tile_region, bins, REGIONS)
    by_region = np.array([np.bincount(tiling.tile_region, row * bins, REGIONS) for row in power])
    shape = tuning.shape(by_region / region_bins / mean, layout.rate_hz)
    audible = power + mean * 2.0**-tuning.range_octaves
    squares = step_shapes(shape, audible, tiling, layout.rate_hz, 0, frames) ** 2

    # Octaves by which a tile's power stands above the error of each step.
    heights = OCTAVES[:, None] - OCTAVES - np.log2(ERROR_PER_SQUARED_STEP)
    places = np.rint(np.log2(power / squares + _TINY) - OCTAVES[0]).clip(0, len(OCTAVES) - 1)
    counts, areas = (
        np.array([np.bincount(p, w, len(OCTAVES)) for p, w in zip(places.astype(int), weights, strict=True)])
        for weights in (bins * (power > 0), bins * squares * (power > 0))
    )
    left = 2 ** OCTAVES[:, None] / (1 + 2**heights)
    return energy, counts @ np.log2(1 + 2**heights) / 2, areas @ left, counts @ left, shape
