"""Vectors of repeats, for all three tiers."""

from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from drawn import Plan, drawn, drawn_source
from parts import RATE_HZ, Recipes, Vector, sound, to_16_bits

import ciss
from ciss.modes.ntf.repeats.lagged_frames import SHIFT_UNIT
from ciss.modes.ntf.repeats.prediction import NO_TAPS, Prediction, StemTaps
from ciss.modes.ntf.segment_model import SegmentModel, silent_source
from ciss.modes.ntf.tiling import REGIONS
from ciss_bitstream.container import Container
from ciss_bitstream.fields import pack_signed, pack_varint

ONE_FRAME = [[1024]]
MIXED_BLOCKS = [[1024, 128, 128, 256, 512, 2048], [2048, 512, 512, 1024], [1024, 1024]]


def encoded(**options: Any) -> Vector:
    """Two loops of different lengths, in four segments."""
    stems = {
        name: to_16_bits(np.tile(sound(seed, period, 2), (8, 1))[:16000])
        for seed, (name, period) in enumerate({"bass": 4100, "drums": 3001}.items())
    }
    mix = sum(stems.values())
    with mock.patch("ciss.modes.ntf.segment_length", return_value=4096):
        data = ciss.encode(stems, mix=mix, rate_hz=RATE_HZ, bitrate=40, **options).data
    assert Container.from_bytes(data).references.lists
    return Vector(data, mix)


def chunk(lists: list[list[int]], most: int) -> bytes:
    fields = [pack_varint(most)]
    for index, own in enumerate(lists):
        fields += [pack_varint(len(own)), *(pack_signed(other - index) for other in own)]
    return b"".join(fields)


def drawn_taps(model: SegmentModel, references: int, rng: np.random.Generator) -> StemTaps:
    frames, reach = model.tiling.frame_count, SHIFT_UNIT * model.tiling.block_edges[-1]
    lags = np.column_stack([rng.integers(references, size=5), rng.integers(-reach, reach, 5)])
    starts = np.flatnonzero(np.append(True, rng.random(frames - 1) < 0.6))
    counts = rng.permutation(np.arange(3, 3 + len(starts)) % 4)
    gains = rng.integers(-4, 5, (counts.sum(), REGIONS)) * (rng.random((1, REGIONS)) < 0.6)
    tap_lags = rng.integers(len(lags), size=counts.sum())
    return StemTaps(lags, np.diff(starts, append=frames), counts, tap_lags, gains.cumsum(axis=1))


def predicted(
    seed: int,
    lists: list[list[int]],
    *,
    most: int = 4,
    body: bytes | None = None,
    taps: dict[str, Any] | None = None,
    **choices: Any,
) -> Vector:
    """`taps` replaces parts of the first stem's, and `body` the references chunk."""

    def prediction(model: SegmentModel, index: int, rng: np.random.Generator) -> Prediction | None:
        if not lists[index]:
            return None
        stems = [drawn_taps(model, len(lists[index]), rng) for _ in model.stems]
        maskers = [drawn_source(Plan(), 1, model.tiling, rng) for _ in model.stems]
        stems[0] = replace(stems[0], **{key: np.array(taps[key]) for key in taps or {}})
        if len(stems) > 2:
            stems[1], maskers[2] = NO_TAPS, silent_source(1, model.tiling)
        return Prediction(tuple(stems), tuple(maskers))

    choices = {"blocks": ONE_FRAME * len(lists)} | choices
    chunks = [(4, chunk(lists, most) if body is None else body)]
    return drawn(seed, prediction=prediction, chunks=chunks, **choices)


def faulty(lists: list[list[int]], **choices: Any) -> Vector:
    """All faulty vectors share a mix of one frame, so here the stem outlasts it."""
    return predicted(0, lists, stems=[1], mix_length=1024, **choices)._replace(
        mix=sound(0, 1024, 1)
    )


def one_tap(**parts: Any) -> dict[str, Any]:
    plain = {"lags": [[0, 0]], "span_frames": [1], "span_taps": [1], "tap_lags": [0]}
    return plain | {"gains": [[16] * REGIONS]} | parts


COMMON: Recipes = {
    "repeats-tuned-for-listening": encoded,
    "repeats-tuned-for-sdr": partial(encoded, tune="sdr"),
}
UNCOMMON: Recipes = {
    "repeats-of-later-segments": partial(predicted, 1, [[1, 2], [2], []], blocks=MIXED_BLOCKS),
    "repeats-with-maskers": partial(
        predicted,
        2,
        [[], [0], [0, 1]],
        blocks=MIXED_BLOCKS,
        local=7,
        loudness=1,
        spread=10,
        noise=8,
    ),
    "repeats-in-a-mastered-mix": partial(
        predicted,
        3,
        [[2], [0], []],
        blocks=MIXED_BLOCKS,
        stems=[2, 1, 2],
        mix=2,
        gains=True,
        envelope=True,
        silent=[],
    ),
    "repeats-in-the-longest-chain": partial(
        predicted, 4, [[], *([i] for i in range(16))], most=16, stems=[1, 1]
    ),
    "repeats-from-beyond-the-reference": partial(
        predicted, 5, [[], [0]], taps=one_tap(lags=[[0, -(2**26)]])
    ),
    "repeats-listed-for-no-segment": partial(predicted, 6, [[], []]),
}
FAULTY: Recipes = {
    "references-in-a-circle": partial(faulty, [[1], [2], [0]]),
    "reference-to-itself": partial(faulty, [[0], []]),
    "reference-before-the-song": partial(faulty, [[], [-1]]),
    "reference-after-the-song": partial(faulty, [[], [2]]),
    "references-out-of-order": partial(faulty, [[], [], [1, 0]]),
    "references-past-their-stated-most": partial(faulty, [[], [0], [1]], most=1),
    "references-most-of-0": partial(faulty, [[], []], most=0),
    "references-most-of-17": partial(faulty, [[], [0]], most=17),
    "references-cut-short": partial(faulty, [[], [0]], body=chunk([[]], 1)),
    "references-byte-left-over": partial(faulty, [[], [0]], body=chunk([[], [0], []], 1)),
    "lag-of-an-unlisted-reference": partial(faulty, [[], [0]], taps=one_tap(lags=[[1, 0]])),
    "tap-of-an-unlisted-lag": partial(
        faulty, [[], [0]], taps=one_tap(lags=[[0, 0]] * 3, tap_lags=[3])
    ),
    "spans-do-not-fill-the-segment": partial(
        faulty, [[1], []], taps=one_tap(), blocks=[[1024, 1024], [1024]]
    ),
    "tap-gain-too-large": partial(faulty, [[], [0]], taps=one_tap(gains=[[65] * REGIONS])),
}
