"""Payloads with extreme fields that still parse to their end.

A changed byte garbles all that the range coder reads after it, and so seldom reaches the
arithmetic. These payloads are written field by field, from a valid one or from nothing.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ciss.arrays import Ints
from ciss.modes.compressive import sample_payload as compressive
from ciss.modes.compressive.lanes import sampled_span
from ciss.modes.compressive.settings import highest_density
from ciss.modes.contract import Layout
from ciss.modes.ntf import payload_syntax as main
from ciss.modes.ntf.noise_shaping import CONTOUR_PER_OCTAVE, STEPS_PER_OCTAVE, NoiseShape
from ciss.modes.ntf.repeats.prediction import Prediction
from ciss.modes.ntf.repeats.prediction_syntax import write_prediction
from ciss.modes.ntf.search.residual_encoder import ResidualEncoder
from ciss.modes.ntf.segment_model import (
    LEVELS_PER_OCTAVE,
    Mixing,
    Resolution,
    SegmentModel,
    SourceModel,
    plain_mixing,
    silent_source,
)
from ciss.modes.ntf.stretches import stretches
from ciss.modes.ntf.tiling import LONGEST_BLOCK, REGIONS, SHORTEST_BLOCK, make_tiling
from ciss_bitstream.entropy import SymbolReader, SymbolWriter

_MAX_LEVEL = main.MAX_OCTAVES * LEVELS_PER_OCTAVE
_MAX_STEP = main.MAX_OCTAVES * STEPS_PER_OCTAVE


def forge_main(
    rng: Generator,
    layout: Layout,
    index: int,
    valid: bytes | None,
    predict: Callable[[SegmentModel], Prediction] | None = None,
) -> bytes:
    if valid is None:
        model, quantiser = _blank_model(rng, layout, index), _blank_quantiser(rng, layout)
    else:
        reader = SymbolReader(valid)
        model = main.read_model(reader, layout, index)
        quantiser = main.read_quantiser(reader, len(layout.stem_channels))
    odds = rng.choice([0.03, 0.15, 0.6])
    model, quantiser = _bent_model(rng, odds, model), _bent_quantiser(rng, odds, quantiser)
    spread = rng.choice([0, 1, 1, 100, 1e6])
    return pack_main(rng, layout, model, quantiser, spread, predict(model) if predict else None)


def pack_main(
    rng: Generator,
    layout: Layout,
    model: SegmentModel,
    quantiser: main.Quantiser,
    spread: float,
    prediction: Prediction | None = None,
) -> bytes:
    """With a residual that fits the model: noise of `spread` steps."""
    writer = SymbolWriter()
    main.write_model(writer, model)
    main.write_quantiser(writer, quantiser)
    if prediction:
        write_prediction(writer, prediction)
    maskers = prediction.maskers if prediction else ()
    residuals = ResidualEncoder(sum(layout.stem_channels), quantiser.state_bits)
    with np.errstate(all="ignore"):
        for stretch in stretches(model, quantiser, layout.rate_hz, maskers):
            values = rng.uniform(-spread, spread, (len(stretch.klt.variance), stretch.edges[-1]))
            residuals.quantise(
                values.astype(np.float32), stretch.klt.variance, stretch.frame_tiles, stretch.edges
            )
    residuals.write(writer)
    return writer.finish()


def forge_compressive(rng: Generator, layout: Layout, index: int, valid: bytes | None) -> bytes:
    start, stop = sampled_span(layout, index)
    most = int(highest_density(len(layout.stem_channels)) * (stop - start))
    old = compressive.parse_payload(valid or b"", layout, index)
    odds = 0.9 if valid is None else 0.4

    def channel() -> compressive.Channel:
        count = rng.choice([0, 1, 33, most // 16, most], p=[0.2, 0.2, 0.3, 0.28, 0.02])
        limit = rng.choice([0, 1, 40, 1 << 30])
        indices = _bent(rng, 1, np.zeros(count, np.int64), -limit, limit)
        step = rng.choice([compressive.SMALLEST_STEP, 2.0**-10, 1, compressive.LARGEST_STEP])
        return compressive.Channel(step, np.minimum(indices, (1 << 30) - 1))

    def relation() -> compressive.Relation:
        gain = rng.choice([0, 1, 1, -1, compressive.LARGEST_GAIN, 1 / compressive.LARGEST_GAIN])
        return compressive.Relation(gain, rng.choice([0, 0, 1e-40, 0.1, compressive.LARGEST_REST]))

    return compressive.pack_payload(
        compressive.Payload(
            [channel() if rng.random() < odds else each for each in old.channels],
            [relation() if rng.random() < odds else each for each in old.relations],
        )
    )


def _bent(rng: Generator, odds: float, values: Ints | int, low: int, high: int) -> Ints:
    """With these odds, some or all of the values go to the ends of their range, or anywhere."""
    values = np.asarray(values)
    if rng.random() >= odds:
        return values
    choices = (
        rng.choice([low, high, 0]),
        rng.choice([low, high], values.shape),
        rng.integers(low, high, values.shape, endpoint=True),
        rng.integers(low // 16, high // 16, values.shape, endpoint=True),
    )
    chosen = rng.random(values.shape) < rng.choice([0.1, 1, 1])
    return np.where(chosen, choices[rng.integers(len(choices))], values)


def _blank_model(rng: Generator, layout: Layout, index: int) -> SegmentModel:
    start, stop = layout.span(index)
    blocks, left = [], stop - start
    while left:
        block = min(LONGEST_BLOCK >> int(rng.integers(4)), 1 << left.bit_length() - 1)
        left -= block
        # Short blocks cannot hold the windows at a segment's ends.
        parts = 1 << rng.integers(7) if (blocks and left) or layout.segment_count == 1 else 1
        size = max(block // parts, SHORTEST_BLOCK)
        blocks += [size] * (block // size)
    bands, bins = (1 << rng.integers(8, size=2)).tolist()
    resolution = Resolution(bands, bins, *rng.integers(32, size=2).tolist())
    tiling = make_tiling(np.array(blocks), bands, bins)
    sources = []
    for channels in (*layout.stem_channels, layout.mix_channels):
        silent = silent_source(channels, tiling)
        components = rng.choice([0, 1, 3, 63], p=[0.3, 0.4, 0.28, 0.02])
        sounding = SourceModel(
            floor_level=-10 * LEVELS_PER_OCTAVE,
            angles=silent.angles,
            spectra=np.zeros((components, *silent.spectra.shape[1:]), np.int64),
            activations=np.zeros((components, tiling.frame_count), np.int64),
        )
        sources.append(sounding if rng.random() < 0.8 else silent)
    return SegmentModel(resolution, tiling, plain_mixing(layout, tiling), tuple(sources))


def _blank_quantiser(rng: Generator, layout: Layout) -> main.Quantiser:
    stems = len(layout.stem_channels)
    shape = NoiseShape(0, 0, 0, np.zeros((stems, REGIONS), np.int64))
    steps = np.full(stems, -12 * STEPS_PER_OCTAVE)
    return main.Quantiser(int(rng.integers(2, 7)), 2, 0, shape, steps)


def _bent_model(rng: Generator, odds: float, model: SegmentModel) -> SegmentModel:
    def within(values: Ints, limit: int) -> Ints:
        return _bent(rng, odds, values, -limit, limit)

    spectrum_step, activation_step = (max(step, 1) for step in model.resolution[2:])
    sources = tuple(
        source
        if source.floor_level is None
        else SourceModel(
            floor_level=int(_bent(rng, odds, source.floor_level, -_MAX_LEVEL, _MAX_LEVEL - 1)),
            angles=within(source.angles, main.MAX_ANGLE),
            spectra=within(source.spectra, _MAX_LEVEL // 2 // spectrum_step),
            activations=within(source.activations, _MAX_LEVEL // activation_step),
        )
        for source in model.sources
    )
    mixing = Mixing(
        within(model.mixing.gains, main.MAX_GAIN), within(model.mixing.envelope, main.MAX_ENVELOPE)
    )
    return replace(model, mixing=mixing, sources=sources)


def _bent_quantiser(rng: Generator, odds: float, old: main.Quantiser) -> main.Quantiser:
    def field(value: int, bits: int) -> int:
        return int(_bent(rng, odds, value, 0, (1 << bits) - 1))

    limit = main.MAX_OCTAVES * CONTOUR_PER_OCTAVE
    contours = _bent(rng, odds, old.shape.contours, -limit, limit)
    shape = NoiseShape(
        field(old.shape.local, 4),
        field(old.shape.loudness, 4),
        field(old.shape.spread, 6),
        contours,
    )
    steps = _bent(rng, odds, old.steps, -_MAX_STEP, _MAX_STEP - 1)
    return main.Quantiser(old.state_bits, field(old.sweeps, 3), field(old.noise, 4), shape, steps)
