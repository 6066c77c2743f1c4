"""Files of the lossless mode: the encoder's, forged ones with every tool, and faulty ones."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from parts import RATE_HZ, Recipes, Vector, assemble, header, sound, to_16_bits, track
from spelled import MIX, main_file

import ciss
from ciss.arrays import Floats
from ciss.modes.lossless.exact_decoder import run_passes
from ciss.modes.lossless.pass_syntax import (
    COPIED,
    PREDICTED,
    SILENT,
    UNITY_SEND,
    CodedChannel,
    Frames,
    Pass,
    Predictor,
    Reference,
    pack_payload,
)
from ciss.modes.lossless.planes import digest
from ciss.modes.lossless.residual_coder import pack_residuals
from ciss.modes.lossless.sample_prediction import apply_predictor
from ciss.modes.lossless.search.predictor_choice import code_residuals
from ciss_bitstream.errors import FormatError
from ciss_bitstream.formats_chunk import FORMATS_CHUNK, SAMPLE_FORMATS

PCM_16, FLOAT, DOUBLE = map(SAMPLE_FORMATS.index, ("PCM_16", "FLOAT", "DOUBLE"))
SMALL = Predictor(8, 0, 64, 16)


def encoded(stems: Sequence[tuple[Floats, str, int]], mix: Floats, **options: Any) -> Vector:
    """A stem is its samples, a subtype and a rate."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {f"stem{n}": Path(folder, f"{n}.wav") for n in range(len(stems))}
        for path, (samples, subtype, rate_hz) in zip(paths.values(), stems, strict=True):
            soundfile.write(path, samples, rate_hz, subtype)
        report = ciss.encode(paths, mix=mix, rate_hz=RATE_HZ, lossless=True, **options)
    return Vector(report.data, mix)


def summed(channels: Sequence[int], length: int, **options: Any) -> Vector:
    stems = [sound(seed, length, count) for seed, count in enumerate(channels)]
    return encoded([(stem, "PCM_16", RATE_HZ) for stem in stems], sum(stems), **options)


def mastered() -> Vector:
    stems = [sound(seed, 2500, 2) for seed in range(2)]
    mix = to_16_bits(np.pad(0.7 * stems[0] + 0.4 * stems[1][:, ::-1], [(57, 0), (0, 0)]))
    return encoded([(stem, "PCM_16", RATE_HZ) for stem in stems], mix)


def every_format() -> Vector:
    subtypes = "PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"
    stems = [np.float64(sound(seed, 1100, 1)) * np.pi for seed in range(len(subtypes))]
    for stem in stems[-2:]:
        stem[600:] *= 2.0 ** -(np.arange(500)[:, None] ** 1.15)  # through the subnormals, to ±0
    mix = to_16_bits(sum(stems) / 4)
    return encoded([(*pair, RATE_HZ) for pair in zip(stems, subtypes, strict=True)], mix)


def frames(*rows: tuple[int, ...]) -> Frames:
    """A row has the first fields of a frame. The others are 0."""
    return Frames(
        *np.array([(*row, *[0] * (len(Frames._fields) - len(row))) for row in rows]).T.copy()
    )


def predicted(exponent: int = -15, depth: int = 0, precision: int = 0) -> tuple[int, ...]:
    return PREDICTED, 0, 0, exponent, depth, precision


def channel(kinds: Frames, residuals: Any, sends: Sequence[int] = (0,), fine: bytes = b"") -> Any:
    streams = pack_residuals(np.array(residuals, np.int64), kinds)
    return CodedChannel(kinds, tuple(sends), *streams, fine)


def payload_of(passes: Sequence[Pass], mix: Floats, shapes: Sequence[tuple[int, int]]) -> bytes:
    """With the digests of whatever it decodes to, as far as it does."""
    planes = np.zeros((mix.shape[1] + sum(count for count, _ in shapes), max(n for _, n in shapes)))
    planes[: mix.shape[1]] = mix[: planes.shape[1]].T
    firsts = np.cumsum([mix.shape[1], *(count for count, _ in shapes)])
    stems = [planes[at : at + count, :n] for at, (count, n) in zip(firsts, shapes, strict=False)]
    try:
        run_passes(pack_payload([0] * len(stems), passes), planes, stems)
    except FormatError:
        assert mix is MIX, "only a faulty vector may fail"
    return pack_payload([digest(stem) for stem in stems], passes)


def file_of(
    payloads: Sequence[bytes],
    mix: Floats,
    tracks: Sequence[bytes],
    formats: Sequence[int] | None,
    stretches: Sequence[slice] = (),
    **choices: int,
) -> Vector:
    chunk = header(track(mix.shape[1], len(mix)), tracks, mode=2, **choices)
    more = [] if formats is None else [(FORMATS_CHUNK, bytes(formats))]
    return assemble(chunk, payloads, mix, stretches=stretches, edit=lambda old: [*old, *more])


def every_tool() -> Vector:
    """Channels of unlike kinds and steps, references of all sorts, escapes, and runs of zeros."""
    length = 4200
    mix, stem = sound(0, length, 2), np.float64(sound(1, length, 2).T) * np.pi
    stem[:, 300:340], stem[:, 2100:2110], stem[0, 3100] = 0, 0, 90
    left = frames(predicted(), (SILENT,), predicted(-19), predicted(-14), (COPIED, 0, 1))
    right = frames((COPIED, 0, 0), (SILENT, 1), predicted(-17), (SILENT,), predicted(-20, 9, 24))
    references = Reference(0, 7, 16), Reference(2, -1030, 8), Reference(1, 1 << 21, 8)
    predictor = Predictor(64, 1024, 256, 0, references)

    planes = np.vstack([mix.T, np.zeros((3, length))])
    for plane, samples, kinds in zip(planes[2:], stem, (left, right), strict=False):
        steps = np.repeat(kinds.steps, 1024)[:length]
        plane[steps > 0] = np.rint(samples[steps > 0] / steps[steps > 0]) * steps[steps > 0]
    planes[2, 4096:], planes[3, :1024] = mix[4096:, 1], mix[:1024, 0]
    streams = code_residuals(predictor, planes, 2, (left, right), length)
    pair = (
        CodedChannel(left, (UNITY_SEND, -1234567), *streams[0], b""),
        CodedChannel(right, (0, 3 << 23), *streams[1], np.random.default_rng(0).bytes(400)),
    )
    copy = CodedChannel(frames(*[(COPIED, 0, 1)] * 4, (COPIED, 0, 3)), (0, 0), b"", b"", b"")
    payload = payload_of([Pass(2, predictor, pair), Pass(4, SMALL, (copy,))], mix, [(3, length)])
    return file_of([payload], mix, [track(3, length)], [DOUBLE], segment_length=5120)


def residuals_for(predictor: Predictor, planes: Floats, plane: int, samples: Floats) -> Any:
    """Found by asking the decoder, sample by sample: the encoder never refers to a block itself."""
    residuals, steps = np.zeros((1, len(samples)), np.int64), frames(predicted()).steps[None]

    def decoded(time: int, residual: int) -> float:
        planes[plane], residuals[0, time] = 0, residual
        apply_predictor(predictor, planes, plane, steps, residuals[:, : time + 1], encoding=False)
        return float(planes[plane, time])

    for time, sample in enumerate(samples.tolist()):
        nearest = decoded(time, 0)
        away = round((sample - nearest) / (decoded(time, 1) - nearest))
        residuals[0, time] = 2 * abs(away) - (away > 0)
    planes[plane, : len(samples)] = samples
    return residuals[0]


def rates_and_segments() -> Vector:
    """Three segments, a stem at a lower rate, one that ends early, and a mix that is early.

    The second stem is a reference before it is decoded, while it is, and after.
    """
    mix, payloads = sound(1, 2100, 1), []
    predictor = replace(SMALL, references=(Reference(0, 3, 8), Reference(2, -20, 8)))
    for index, lengths in enumerate([(1024, 744, 200), (1024, 743, 0), (52, 13, 0)]):
        stretch = np.pad(mix, [(30, 0), (0, 0)])[1024 * index :][: lengths[0]]
        planes, passes = np.vstack([stretch.T, np.zeros((3, len(stretch)))]), []
        for plane, n in enumerate(filter(None, lengths), 1):
            residuals = residuals_for(predictor, planes, plane, sound(plane, n, 1)[:, 0])
            passes.append(Pass(plane, predictor, (channel(frames(predicted()), residuals),)))
        payloads.append(payload_of(passes, stretch, [(1, n) for n in lengths]))
    tracks = [track(1, 2100), track(1, 1500, 32000), track(1, 200)]
    stretches = slice(0, 994), slice(994, 2018), slice(2018, 2070)
    return file_of(payloads, mix, tracks, [FLOAT] * 3, stretches, delay=-30)


def one_pass(
    kinds: Frames | None = None,
    first_residual: int = 1,
    *,
    planes: Sequence[int] = (1,),
    width: int = 1,
    predictor: Predictor = SMALL,
    formats: Sequence[int] | None = (PCM_16, PCM_16),
    edit: Any = bytes,
    **changes: Any,
) -> Vector:
    """Valid as it stands: two mono stems, of which the first has a pass."""
    valid = channel(frames(predicted()), [first_residual] + [0] * 1023)
    coded = replace(valid, frames=kinds or valid.frames, **changes)
    passes = [Pass(plane, predictor, (coded,) * width) for plane in planes]
    return file_of([edit(payload_of(passes, MIX, [(1, 1024)] * 2))], MIX, [track()] * 2, formats)


def with_reference(*reference: int) -> Vector:
    return one_pass(predictor=replace(SMALL, references=(Reference(*reference),)))


def with_byte(place: int, value: int) -> Vector:
    return one_pass(edit=lambda data: data[:place] + bytes([value]) + data[place + 1 :])


def prefixed(recipes: Recipes) -> Recipes:
    return {f"lossless-{name}": recipe for name, recipe in recipes.items()}


COMMON = prefixed(
    {
        "stereo": partial(summed, [2, 1, 2], 4500),
        "effort-9": partial(summed, [1, 1], 2500, effort=9),
        "mastered-mix": mastered,
        "every-format": every_format,
    }
)
UNCOMMON = prefixed(
    {"one-pass": one_pass, "every-tool": every_tool, "rates-and-segments": rates_and_segments}
)
FAULTY = prefixed(
    {
        "formats-missing": partial(one_pass, formats=None),
        "formats-too-few": partial(one_pass, formats=[PCM_16]),
        "format-unknown": partial(one_pass, formats=[PCM_16, 6]),
        "formats-in-main-mode": partial(main_file, edit=lambda old: [*old, (FORMATS_CHUNK, b"\1")]),
        "digest-wrong": partial(with_byte, 4, 0),
        "payload-cut-short": partial(one_pass, edit=lambda data: data[:12]),
        "pass-on-the-mix": partial(one_pass, planes=[0]),
        "pass-repeated": partial(one_pass, planes=[1, 1]),
        "pass-over-two-stems": partial(one_pass, width=2),
        "no-own-taps": partial(one_pass, predictor=replace(SMALL, own_taps=0)),
        "too-many-long-taps": partial(one_pass, predictor=replace(SMALL, long_taps=1040)),
        "block-unknown": partial(with_byte, 11, 3),
        "too-many-taps": partial(with_reference, 0, 0, 160),
        "reference-to-no-plane": partial(with_reference, 3, 0, 8),
        "lead-too-large": partial(with_reference, 0, (1 << 21) + 1, 8),
        "too-many-frames": partial(one_pass, frames(predicted(), predicted())),
        "kind-unknown": partial(one_pass, frames((3,))),
        "copy-of-no-plane": partial(one_pass, frames((COPIED, 0, 3))),
        "exponent-too-low": partial(one_pass, frames(predicted(-161))),
        "depth-too-large": partial(one_pass, frames(predicted(-15, 1060, 1))),
        "precision-too-large": partial(one_pass, frames(predicted(-15, 1, 54))),
        "send-too-large": partial(one_pass, sends=((1 << 32) + 1,)),
        "raw-bits-run-out": partial(one_pass, None, 5000, raw_bits=b""),
        "escape-too-long": partial(one_pass, None, 5000, raw_bits=b"\x25" * 9),
        "too-many-steps": partial(one_pass, frames(predicted(-40)), 1 << 34, formats=[DOUBLE] * 2),
        "fine-bits-run-out": partial(one_pass, frames((SILENT, 1)), formats=[FLOAT] * 2),
        "below-the-depth": partial(
            one_pass, frames(predicted(-15, 3, 1)), 0, formats=[FLOAT] * 2, fine_bits=b"\xff" * 600
        ),
        "sample-between-integers": partial(one_pass, frames(predicted(-16))),
        "sample-at-full-scale": partial(one_pass, frames(predicted(0))),
        "integer-with-minus-zero": partial(one_pass, frames((SILENT, 1)), fine_bits=b"\1" * 128),
    }
)
