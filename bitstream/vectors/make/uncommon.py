"""Valid files that each go to one corner of the format."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
from drawn import Plan, coded, drawn
from parts import RATE_HZ, Recipes, Vector, assemble, header, sound, to_16_bits, track
from spelled import counts, cs_file, cs_payload, fields, groups, main_file, main_payload, written

import ciss
from ciss.arrays import Floats
from ciss.modes.compressive.sample_payload import Channel, Payload, Relation, pack_payload
from ciss.modes.contract import Layout
from ciss.modes.ntf.noise_shaping import NoiseShape
from ciss.modes.ntf.payload_syntax import Quantiser
from ciss.modes.ntf.segment_model import (
    Resolution,
    SegmentModel,
    SourceModel,
    plain_mixing,
    silent_source,
)
from ciss.modes.ntf.tiling import REGIONS, make_tiling
from ciss_bitstream.container import Container, pack_file
from ciss_bitstream.fields import pack_blob, pack_varint
from reference.compressive import CLASS_TABLE, SAMPLE_TABLES
from reference.container import read_file

ONE_BLOCK = [[1024]]
COARSE = Resolution(1, 128, 6, 5)

DRAWN = {
    "every-block-size": {"stems": [1, 1], "blocks": [[256, 8192, 128, 4096, 128, 512, 2048, 1024]]},
    "several-segments": {
        "stems": [1, 1],
        "blocks": [[128, 128, 256, 512, 1024], [2048], [1024, 512, 256, 256]],
        "noise": 8,
    },
    "shortest-segments": {"stems": [1, 1], "blocks": ONE_BLOCK * 3, "lengths": [2049, 2049]},
    "short-last-segment": {"stems": [1, 1], "blocks": [[2048], [1024]], "lengths": [2500, 2500]},
    "finest-tiles": {"resolution": Resolution(128, 1, 6, 5)},
    "coarsest-tiles": {"resolution": COARSE, "blocks": [[128, 128, 256, 512]]},
    "level-steps-0-and-31": {"resolution": Resolution(4, 16, 0, 31)},
    "level-steps-31-and-0": {"resolution": Resolution(4, 16, 31, 0), "floor": -180},
    "no-patterns": {"components": 0, "floor": -100},
    "63-patterns": {"stems": [2, 1], "mix": 2, "components": 63, "floor": -200},
    **{f"state-bits-{bits}": {"state_bits": bits} for bits in range(2, 7)},
    "no-sweeps": {"sweeps": 0},
    "7-sweeps": {"stems": [2, 2, 2], "mix": 2, "sweeps": 7},
    "equal-marginals": {"stems": [1, 1, 1, 1], "alike": True},
    "1-to-8-channels": {
        "stems": range(1, 9),
        "mix": 8,
        "blocks": ONE_BLOCK,
        "lengths": [200] * 8,
        "resolution": Resolution(2, 16, 6, 5),
        "silent": [],
        "step": -1900,
    },
    "stems-wider-than-the-mix": {"stems": [2, 5], "mix": 3, "lengths": [700, 700]},
    "stems-narrower-than-the-mix": {"stems": [1, 2, 3], "mix": 6, "silent": []},
    "stereo-stems-in-a-mono-mix": {"stems": [2, 2]},
    "mono-stems-in-a-stereo-mix": {"mix": 2, "centred": True},
    "over-16-uncertain-axes": {
        "stems": [2] * 10,
        "mix": 2,
        "blocks": ONE_BLOCK,
        "lengths": [300] * 10,
        "step": -2600,
        "noise": 8,
    },
    "64-stems": {
        "stems": [1] * 64,
        "blocks": ONE_BLOCK,
        "lengths": [100] * 64,
        "resolution": COARSE,
        "step": -1600,
    },
    "silent-stem": {"stems": [2, 2, 2], "mix": 2, "silent": [1, -1], "noise": 8, "local": 8},
    "only-the-remainder-sounds": {"stems": [1], "silent": [0]},
    "all-sources-silent": {"stems": [1], "silent": [0, 1]},
    "remainder": {"stems": [2, 2], "mix": 2, "silent": []},
    "gains": {"stems": [1, 2], "mix": 2, "silent": [], "gains": True},
    "ride": {"envelope": True, "blocks": [[128] * 8]},
    "noise": {"noise": 15, "step": -1900},
    "no-residuals": {"step": 0},
    "contours": {"contours": True},
    "local-steps": {"local": 15, "spread": 63, "step": -500},
    "local-steps-with-no-spread": {"local": 8, "step": -1300},
    "whole-frame-steps": {"loudness": 15, "contours": True, "step": -1000},
    "low-bits": {"step": -4000},
    "escapes": {"outliers": 0.01, "floor": -200, "step": -2800},
    "variances-beyond-2-to-the-60": {"stems": [1, 1], "step": -10200},
    "mix-late": {"delay": 300, "mix_length": 1800, "lengths": [900] * 3},
    "mix-early": {"delay": -300, "mix_length": 500},
    "stems-of-unequal-length": {"lengths": [1, 1000, 513]},
    "one-sample": {"lengths": [1, 1, 1]},
    "lowest-rate": {"rate_hz": 1000, "local": 7, "loudness": 1, "spread": 10, "step": -1300},
    "highest-rate": {"rate_hz": 384000, "local": 7, "loudness": 1, "spread": 10, "step": -1300},
    "beyond-full-scale": {"mix_gain": 32},
}


def worked_example() -> Vector:
    """That of FORMAT.md: two mono stems that overlap in one band."""
    tiling = make_tiling(np.array([1024]), 1, 1)
    spectra = [[0, 0, 6, 10, 2, 0, 0, 0, 0, 0, 0], [0, 0, 2, 9, 7, 0, 0, 0, 0, 0, 0]]
    stems = [
        SourceModel(-80, np.zeros((0, REGIONS), int), np.array([[levels]]), np.array([[0]]))
        for levels in spectra
    ]
    mixing = plain_mixing(Layout(RATE_HZ, 1024, 1024, (1, 1), 1), tiling)
    model = SegmentModel(Resolution(1, 1, 8, 8), tiling, mixing, (*stems, silent_source(1, tiling)))
    shape = NoiseShape(0, 0, 0, np.zeros((2, REGIONS), int))
    quantiser = Quantiser(2, 1, 0, shape, np.array([-512, -512]))
    payload = coded(model, quantiser, Plan(stems=[1, 1]), np.random.default_rng(1))
    mix = to_16_bits(0.125 * np.sin(2 * np.pi * 110 / RATE_HZ * np.arange(1024))[:, None])
    return assemble(header(track(), [track(name=b"a"), track(name=b"b")]), [payload], mix)


def other_rates(stem_rates_hz: Sequence[int], mix_rate_hz: int) -> Vector:
    """Smooth notes far below any Nyquist frequency, on which all good resamplers agree."""

    def note(pitch_hz: float, rate_hz: int) -> Floats:
        seconds = np.arange(round(0.05 * rate_hz))[:, None] / rate_hz
        return 0.2 * np.sin(2 * np.pi * pitch_hz * seconds) * np.sin(np.pi * seconds / 0.05) ** 4

    mix = to_16_bits(note(440, mix_rate_hz) + note(523, mix_rate_hz))
    with TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("a.wav", "c.wav", "mix.wav")]
        for path, pitch_hz, rate_hz in zip(paths[:2], (440, 523), stem_rates_hz, strict=True):
            soundfile.write(path, note(pitch_hz, rate_hz), rate_hz, "PCM_24")
        soundfile.write(paths[2], mix, mix_rate_hz, "PCM_16")
        return Vector(ciss.encode(paths[:2], mix=paths[2], sdr=95, tune="sdr").data, mix)


def odd_names() -> Vector:
    names = [b"", b"../up", "Gesang ♪".encode(), b"\xff\x1b", b"twin", b"twin", b"n" * 1024]
    plain = drawn(0, stems=[1] * len(names), lengths=[100] * len(names), step=0)
    _, payloads = read_file(plain.data)
    stems = [track(length=100, name=name) for name in names]
    return assemble(header(track(length=100), stems), payloads, plain.mix)


def padded_varints() -> Vector:
    return main_file(edit=lambda c: [(0, b"\x80" * 8 + c[0][1]), c[1]])


def stem_starts() -> Vector:
    """The later stem's start adds a third segment to the timeline."""
    blocks = [[1024], [1024], [1024]]
    whole = drawn(3, stems=[1, 2], mix=2, blocks=blocks, lengths=[2200, 2200])
    container = Container.from_bytes(whole.data)
    first, second = container.head.header.stems
    stems = replace(first, length=1900, start=7), replace(second, length=2000, start=200)
    head = replace(container.head, header=replace(container.head.header, stems=stems))
    return Vector(pack_file(head, [container.segment(index) for index in range(3)]), whole.mix)


def cs_drawn(stems: Sequence[int], mix_channels: int, segments: int) -> Vector:
    """In turn, channels are dense, silent, without samples, sparse, and all zeros."""
    rng, length = np.random.default_rng(0), 1024 * segments - 300
    kinds = [(2048, 3.0), None, (0, 0), (45, 200.0), (64, 0.0)]
    relations = [Relation(1, 0), Relation(-0.5, 0.25), Relation(0, 0)] * 3
    payloads = []
    for segment in range(segments):
        own = [kinds[(segment + channel) % len(kinds)] for channel in range(sum(stems))]
        indices = [kind and np.rint(kind[1] * rng.standard_normal(kind[0])) for kind in own]
        channels = [None if i is None else Channel(2.0**-12, i.astype(np.int32)) for i in indices]
        payloads.append(pack_payload(Payload(channels, relations[:mix_channels])))
    head = header(track(mix_channels, length), [track(n, length) for n in stems], mode=1)
    stretches = [slice(start, start + 1024) for start in range(0, length, 1024)]
    return assemble(head, payloads, sound(0, length, mix_channels), stretches=stretches)


def cs_every_class() -> Vector:
    rng, classes = np.random.default_rng(0), np.arange(68)
    shifts = np.maximum(classes - 10, 0) // 2
    contexts = np.repeat((classes - 2 * shifts - 1)[1:], 32)
    highs = groups(rng.integers(-3, 4, len(contexts)), contexts, SAMPLE_TABLES)
    stream = written(groups(np.diff(classes, prepend=0), 0, [CLASS_TABLE]), highs)
    start = pack_varint(68 * 32 + 1) + bytes.fromhex("2f00 0000 0000")  # a step of 2 ** -33
    payload = start + pack_blob(stream) + rng.bytes(4 * shifts.sum())
    head = header(track(length=2048), [track(length=2048)], mode=1, segment_length=2048)
    return assemble(head, [payload], sound(0, 2048, 1))


RECIPES: Recipes = {
    **{name: partial(drawn, zlib.crc32(name.encode()), **plan) for name, plan in DRAWN.items()},
    "worked-example": worked_example,
    "one-stem": main_file,
    "stem-at-a-lower-rate": partial(other_rates, [44100, 16000], 44100),
    "mix-at-a-higher-rate": partial(other_rates, [32000, 32000], 48000),
    "mix-at-a-lower-rate": partial(other_rates, [32000, 32000], 22050),
    "odd-names": odd_names,
    "padded-varints": padded_varints,
    "chunks-in-reverse": lambda: main_file(edit=lambda chunks: chunks[::-1]),
    "unknown-odd-chunks": lambda: main_file(edit=lambda c: [(5, b"a"), *c, (5, b""), (999, b"b")]),
    "empty-signature-and-settings": lambda: main_file(edit=lambda c: [*c, (1, b""), (3, b"")]),
    "unknown-tuning": lambda: main_file(edit=lambda chunks: [*chunks, (3, b"\xf5more")]),
    "stem-starts": stem_starts,
    "channels-chunk": lambda: main_file(edit=lambda c: [*c, (7, b"\0\0\x09\1\4.LFE\5")]),
    "channels-chunks-to-ignore": lambda: main_file(edit=lambda c: [*c, (7, b"\0\2"), (7, b"")]),
    "unread-payload-bytes": lambda: main_file(main_payload() + bytes(12) + b"unread"),
    "unread-low-bits": lambda: main_file(main_payload(low_bits=counts(2) + fields([7, 9], 8))),
    "cs-one-block": lambda: cs_file(cs_payload()),
    "cs-empty-payload": lambda: cs_file(b""),
    "cs-no-samples": lambda: cs_file(bytes.fromhex("01 3c00 3f80 0000")),
    "cs-every-class": cs_every_class,
    "cs-several-segments": partial(cs_drawn, [1, 1], 1, 3),
    "cs-many-channels": partial(cs_drawn, [1, 8, 3], 4, 1),
}
