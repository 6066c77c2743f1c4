"""Files as the encoder writes them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from parts import RATE_HZ, Recipes, Vector, sound, to_16_bits

import ciss
from ciss.arrays import Floats


def stems_of(channels: Sequence[int], length: int) -> dict[str, Floats]:
    names = ["bass", "drums", "other", "vocals"]
    return {names[i]: sound(i, length, count) for i, count in enumerate(channels)}


def encoded(channels: Sequence[int], length: int = 3000, **options: Any) -> Vector:
    stems = stems_of(channels, length)
    mix = sum(stems.values())
    return Vector(ciss.encode(stems, mix=mix, rate_hz=RATE_HZ, **options).data, mix)


def mastered(**options: Any) -> Vector:
    """The mix starts late, is duller, swells, and holds a part that has no stem."""
    stems = stems_of([2, 2], 6000)
    total = sum(stems.values())
    shaped = (0.7 * total + 0.2 * np.roll(total, 1, axis=0)) * np.linspace(0.6, 1.4, 6000)[:, None]
    mix = to_16_bits(np.pad(shaped, [(57, 0), (0, 0)]) + 0.1 * sound(9, 6057, 2))
    return Vector(ciss.encode(stems, mix=mix, rate_hz=RATE_HZ, **options).data, mix)


RECIPES: Recipes = {
    "tuned-for-listening": partial(encoded, [2, 2, 2, 2], 4000, bitrate=48),
    "tuned-for-sdr": partial(encoded, [2, 2, 2, 2], 4000, bitrate=48, tune="sdr"),
    "low-bitrate": partial(encoded, [2, 2], bitrate=16),
    "sdr-of-80-db": partial(encoded, [2, 2], sdr=80, tune="sdr"),
    "effort-1": partial(encoded, [1, 1, 1], bitrate=32, effort=1),
    "effort-9": partial(encoded, [1, 1, 1], bitrate=32, effort=9),
    "mono-beside-stereo": partial(encoded, [1, 2, 1], bitrate=48),
    "mastered-mix": partial(mastered, bitrate=48),
    "cs-mono": partial(encoded, [1, 1, 1], bitrate=32, mode="cs"),
    "cs-stereo": partial(encoded, [2, 1, 2], bitrate=32, mode="cs"),
    "cs-mastered-mix": partial(mastered, bitrate=32, mode="cs"),
}
