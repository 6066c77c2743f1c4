"""Main-mode files with a random model and residuals, which reach what the encoder seldom does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from parts import RATE_HZ, Vector, assemble, header, sound, track

from ciss.arrays import Ints
from ciss.modes.contract import Layout
from ciss.modes.ntf.noise_shaping import NoiseShape
from ciss.modes.ntf.payload_syntax import Quantiser, write_model, write_quantiser
from ciss.modes.ntf.repeats.prediction import Prediction
from ciss.modes.ntf.repeats.prediction_syntax import write_prediction
from ciss.modes.ntf.search.residual_encoder import ResidualEncoder
from ciss.modes.ntf.segment_model import (
    GAIN_UNIT,
    Mixing,
    Resolution,
    SegmentModel,
    SourceModel,
    sends,
    silent_source,
)
from ciss.modes.ntf.stretches import stretches
from ciss.modes.ntf.tiling import REGIONS, Tiling, make_tiling
from ciss_bitstream.entropy import SymbolWriter

USUAL_RESOLUTION = Resolution(4, 16, 6, 5)


@dataclass(frozen=True)
class Plan:
    stems: Sequence[int] = (1, 1, 1)  # their channels
    mix: int = 1
    blocks: Sequence[Sequence[int]] = ((256, 256, 512),)  # of each segment
    lengths: Sequence[int] = ()  # of the stems, if they do not fill the blocks
    mix_length: int = 0  # if not that of the longest stem
    rate_hz: int = RATE_HZ
    delay: int = 0
    mix_gain: int = 1
    centred: bool = False  # all channels of the mix are the same
    resolution: Resolution = USUAL_RESOLUTION
    components: int = 2
    floor: int = -160
    silent: Sequence[int] = (-1,)  # sources; the last is the remainder
    alike: bool = False  # all stems have one model
    gains: bool = False
    envelope: bool = False
    state_bits: int = 2
    sweeps: int = 3
    noise: int = 0
    local: int = 0
    loudness: int = 0
    spread: int = 0
    contours: bool = False
    step: int = -2200
    outliers: float = 0  # the share of residuals that are 100 times too large
    writer: type[SymbolWriter] = SymbolWriter
    prediction: Callable[[SegmentModel, int, np.random.Generator], Prediction | None] | None = None
    chunks: Sequence[tuple[int, bytes]] = ()  # beyond the header and the index


def drawn(seed: int, **choices: object) -> Vector:
    plan, rng = Plan(**choices), np.random.default_rng(seed)
    lengths = plan.lengths or [sum(map(sum, plan.blocks))] * len(plan.stems)
    size = sum(plan.blocks[0])
    layout = Layout(plan.rate_hz, max(lengths), size, tuple(plan.stems), plan.mix)
    mix = plan.mix_gain * sound(seed, plan.mix_length or layout.length, plan.mix)
    if plan.centred:
        mix[:] = mix[:, :1]

    flags = 0x30 if plan.mix_gain > 1 else 0  # float, and beyond full scale
    stems = [
        track(channels, length, plan.rate_hz, b"stem %d" % number, flags)
        for number, (channels, length) in enumerate(zip(plan.stems, lengths, strict=True))
    ]
    mix_record = track(plan.mix, len(mix), plan.rate_hz, flags=flags)
    edges = np.maximum(np.append(range(0, layout.length, size), layout.length) + plan.delay, 0)
    return assemble(
        header(mix_record, stems, segment_length=size, delay=plan.delay),
        [_payload(plan, layout, index, rng) for index in range(len(plan.blocks))],
        mix,
        stretches=list(map(slice, edges[:-1], edges[1:])),
        edit=lambda chunks: [*chunks, *plan.chunks],
    )


def coded(
    model: SegmentModel, quantiser: Quantiser, plan: Plan, rng: np.random.Generator, index: int = 0
) -> bytes:
    """The payload of this model, with residuals drawn from it."""
    writer = plan.writer()
    write_model(writer, model)
    write_quantiser(writer, quantiser)
    prediction = plan.prediction and plan.prediction(model, index, rng)
    if prediction:
        write_prediction(writer, prediction)
    encoder = ResidualEncoder(sum(plan.stems), quantiser.state_bits)
    for stretch in stretches(
        model, quantiser, plan.rate_hz, prediction.maskers if prediction else ()
    ):
        deviation = np.sqrt(np.clip(stretch.klt.variance, 0, 2.0**52))[:, stretch.tile_of]
        values = deviation * rng.standard_normal(deviation.shape)
        values *= np.where(rng.random(values.shape) < plan.outliers, 100, 1)
        values = values.astype(np.float32, order="C")
        encoder.quantise(values, stretch.klt.variance, stretch.frame_tiles, stretch.edges)
    encoder.write(writer)
    return writer.finish()


def _payload(plan: Plan, layout: Layout, index: int, rng: np.random.Generator) -> bytes:
    blocks = plan.blocks[index]
    tiling = make_tiling(np.array(blocks), *plan.resolution[:2])
    sources = [drawn_source(plan, channels, tiling, rng) for channels in (*plan.stems, plan.mix)]
    if plan.alike:
        sources[:-1] = [sources[0]] * len(plan.stems)
    for number in plan.silent:
        sources[number] = silent_source(sources[number].spectra.shape[1], tiling)
    mixing = Mixing(
        GAIN_UNIT + plan.gains * 512 * _walk(rng, (len(sends(layout)), REGIONS), 20),
        plan.envelope * _walk(rng, (len(blocks),), 3000, 2000),
    )
    contours = plan.contours * _walk(rng, (len(plan.stems), REGIONS), 6)
    shape = NoiseShape(plan.local, plan.loudness, plan.spread, contours)
    steps = plan.step + (not plan.alike) * rng.integers(-200, 200, len(plan.stems))
    quantiser = Quantiser(plan.state_bits, plan.sweeps, plan.noise, shape, steps)
    return coded(
        SegmentModel(plan.resolution, tiling, mixing, tuple(sources)), quantiser, plan, rng, index
    )


def drawn_source(
    plan: Plan, channels: int, tiling: Tiling, rng: np.random.Generator
) -> SourceModel:
    empty = silent_source(channels, tiling)
    spectrum_step, activation_step = (max(step, 1) for step in plan.resolution[2:])
    spectra = _walk(rng, (plan.components, *empty.spectra.shape[1:]), 24 // spectrum_step + 1)
    spectra[:, 0] += 16 // spectrum_step
    return replace(
        empty,
        floor_level=plan.floor + int(rng.integers(-8, 8)),
        angles=1024 * _walk(rng, empty.angles.shape, 32),
        spectra=spectra,
        activations=_walk(rng, (plan.components, tiling.frame_count), 16 // activation_step + 1),
    )


def _walk(rng: np.random.Generator, shape: tuple[int, ...], limit: int, pace: int = 3) -> Ints:
    """Along the last axis, with rests, within ±`limit`."""
    moves = rng.integers(-pace, pace + 1, shape) * (rng.random(shape) < 0.7)
    walk = rng.integers(-limit, limit + 1, (*shape[:-1], 1)) + np.cumsum(moves, axis=-1)
    return np.abs((walk - limit) % (4 * limit) - 2 * limit) - limit
