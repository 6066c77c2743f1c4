"""Channels as they are sampled, and the lanes in which they add up to the mix.

Left and right mostly hold the same sound, so the first two channels become mid and side. A lane is
one such channel of the mix, with the stems' channels that belong to it.
"""

from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.audio.track import channel_map
from ciss.modes.contract import MARGIN, Layout


@dataclass(frozen=True)
class Lanes:
    """Channels are those of all stems, in order."""

    rotations: tuple[Floats, ...]  # for each stem, (sampled channels, channels)
    mix_rotation: Floats
    mixing: Floats  # (lanes, channels): 1 where a channel sounds in a lane, else 0
    stem: Ints  # (channels,): whose each is
    place: Ints  # (channels,): its number within that stem, and so the lane that decodes it


def lanes_of(layout: Layout) -> Lanes:
    paired = layout.mix_channels > 1
    rotations = tuple(_rotation(width, paired) for width in layout.stem_channels)
    mix_rotation = _rotation(layout.mix_channels, paired)
    mixing = [
        mix_rotation @ channel_map(len(rotation), layout.mix_channels) @ np.linalg.inv(rotation)
        for rotation in rotations
    ]
    return Lanes(
        rotations,
        mix_rotation,
        np.hstack(mixing),
        np.repeat(np.arange(len(rotations)), layout.stem_channels),
        np.concatenate([np.arange(width) for width in layout.stem_channels]),
    )


def sampled_span(layout: Layout, index: int) -> tuple[int, int]:
    """A segment with its margins. Both neighbours sample a margin, and fade across it."""
    start, stop = layout.span(index)
    return start - MARGIN, stop + MARGIN


def _rotation(channels: int, paired: bool) -> Floats:
    rotation = np.eye(channels, dtype=np.float32)
    if paired and channels > 1:
        rotation[:2, :2] = [[0.5, 0.5], [0.5, -0.5]]
    return rotation
