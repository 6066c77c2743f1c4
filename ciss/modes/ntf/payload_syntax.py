"""The part of a segment's payload that comes before the residual: the model and the quantiser."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Ints
from ciss.modes.contract import Layout
from ciss.modes.ntf.levels import read_levels, write_levels
from ciss.modes.ntf.noise_shaping import CONTOUR_PER_OCTAVE, STEPS_PER_OCTAVE, NoiseShape
from ciss.modes.ntf.segment_model import (
    ANGLE_UNIT,
    ENVELOPE_PER_OCTAVE,
    GAIN_UNIT,
    LEVELS_PER_OCTAVE,
    Mixing,
    Resolution,
    SegmentModel,
    SourceModel,
    channel_pairs,
    sends,
    silent_source,
)
from ciss.modes.ntf.smooth_tracks import read_smooth, write_smooth
from ciss.modes.ntf.tiling import (
    LONGEST_BLOCK,
    REGIONS,
    SHORTEST_BLOCK,
    Tiling,
    make_tiling,
    window_reaches,
)
from ciss.modes.ntf.trellis import PARITY_CHECKS
from ciss_bitstream.entropy import SymbolReader, SymbolWriter, require_within
from ciss_bitstream.errors import FormatError

MAX_OCTAVES = 128  # of a floor, a level or a squared step, either way
MAX_ANGLE = 2 * ANGLE_UNIT
MAX_GAIN = 64 * GAIN_UNIT
MAX_ENVELOPE = 32 * ENVELOPE_PER_OCTAVE
_MAX_LEVELS = 1 << 24
_FLOOR_BIAS = 1024
_SOURCE_BITS = (11, 6)
_STEP_BITS = 15
_RESOLUTION_BITS = (3, 3, 5, 5)
_QUANTISER_BITS = (4, 3, 4, 4, 4, 6)
_FIRST_BLOCK_BITS = 11


@dataclass(frozen=True)
class Quantiser:
    state_bits: int  # of the trellis
    sweeps: int  # of the Jacobi solver
    noise: int  # in sixteenths of the deviation of what is left out
    shape: NoiseShape
    steps: Ints  # (stems,)


def write_model(writer: SymbolWriter, model: SegmentModel) -> None:
    bands, bins, *steps = model.resolution
    writer.fields([bands.bit_length() - 1, bins.bit_length() - 1, *steps], _RESOLUTION_BITS)
    block_bits = np.log2(np.diff(model.tiling.block_edges)).astype(int)
    writer.numbers(len(block_bits))
    writer.numbers(np.diff(block_bits, prepend=_FIRST_BLOCK_BITS))
    write_smooth(writer, model.mixing.gains, GAIN_UNIT)
    write_smooth(writer, model.mixing.envelope[None], 0)
    write_sources(writer, model.sources)


def write_sources(writer: SymbolWriter, sources: Sequence[SourceModel]) -> None:
    for source in sources:
        writer.fields(source.floor_level is not None, 1)
        if source.floor_level is not None:
            writer.fields([source.floor_level + _FLOOR_BIAS, len(source.spectra)], _SOURCE_BITS)
            write_smooth(writer, source.angles, 0)
    write_levels(writer, sources)


def read_model(reader: SymbolReader, layout: Layout, index: int) -> SegmentModel:
    bands, bins, *steps = reader.fields(_RESOLUTION_BITS).tolist()
    resolution = Resolution(1 << bands, 1 << bins, *steps)
    tiling = _read_tiling(reader, resolution, layout, index)
    gains = read_smooth(reader, (len(sends(layout)), REGIONS), GAIN_UNIT, MAX_GAIN)
    (envelope,) = read_smooth(reader, (1, tiling.frame_count), 0, MAX_ENVELOPE)
    sources = read_sources(reader, [*layout.stem_channels, layout.mix_channels], resolution, tiling)
    return SegmentModel(resolution, tiling, Mixing(gains, envelope), sources)


def read_sources(
    reader: SymbolReader, channels: Sequence[int], resolution: Resolution, tiling: Tiling
) -> tuple[SourceModel, ...]:
    sources = tuple(_read_source(reader, count, tiling) for count in channels)
    if sum(source.spectra.size + source.activations.size for source in sources) > _MAX_LEVELS:
        raise FormatError("its model is too large")
    read_levels(reader, sources)
    limit = MAX_OCTAVES * LEVELS_PER_OCTAVE
    for source in sources:
        require_within(source.spectra * resolution.spectrum_step, -limit // 2, limit // 2)
        require_within(source.activations * resolution.activation_step, -limit, limit)
    return sources


def write_quantiser(writer: SymbolWriter, quantiser: Quantiser) -> None:
    shape = quantiser.shape
    choices = [quantiser.state_bits, quantiser.sweeps, quantiser.noise]
    writer.fields([*choices, shape.local, shape.loudness, shape.spread], _QUANTISER_BITS)
    write_smooth(writer, shape.contours, 0)
    writer.fields(quantiser.steps + MAX_OCTAVES * STEPS_PER_OCTAVE, _STEP_BITS)


def read_quantiser(reader: SymbolReader, stems: int) -> Quantiser:
    state_bits, sweeps, noise, *exponents = reader.fields(_QUANTISER_BITS).tolist()
    require_within(state_bits, min(PARITY_CHECKS), max(PARITY_CHECKS))
    contours = read_smooth(reader, (stems, REGIONS), 0, MAX_OCTAVES * CONTOUR_PER_OCTAVE)
    steps = reader.fields(np.full(stems, _STEP_BITS)) - MAX_OCTAVES * STEPS_PER_OCTAVE
    local, loudness, spread = exponents
    return Quantiser(
        state_bits, sweeps, noise, NoiseShape(local, loudness, spread, contours), steps
    )


def _read_tiling(
    reader: SymbolReader, resolution: Resolution, layout: Layout, index: int
) -> Tiling:
    start, stop = layout.span(index)
    (frames,) = reader.numbers(1, 1, (stop - start) // SHORTEST_BLOCK)
    block_bits = _FIRST_BLOCK_BITS + np.cumsum(reader.numbers(frames))
    blocks = 1 << require_within(block_bits, np.log2(SHORTEST_BLOCK), np.log2(LONGEST_BLOCK))
    if blocks.sum() != stop - start:
        raise FormatError("its blocks do not fill it")
    tiling = make_tiling(blocks, resolution.bands_per_octave, resolution.bins_per_tile)
    reaches = window_reaches(layout, index, tiling.block_edges)
    if np.any(reaches[:-1] + reaches[1:] > blocks):
        raise FormatError("a block is too short for its window")
    return tiling


def _read_source(reader: SymbolReader, channels: int, tiling: Tiling) -> SourceModel:
    silent = silent_source(channels, tiling)
    if not reader.fields(1)[0]:
        return silent
    floor, components = reader.fields(_SOURCE_BITS).tolist()
    return SourceModel(
        floor_level=floor - _FLOOR_BIAS,
        angles=read_smooth(reader, (len(channel_pairs(channels)), REGIONS), 0, MAX_ANGLE),
        spectra=np.zeros((components, *silent.spectra.shape[1:]), np.int64),
        activations=np.zeros((components, *silent.activations.shape[1:]), np.int64),
    )
