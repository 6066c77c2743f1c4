"""A glance at the whole song before it is coded, from a few short windows of each segment.

It tells how loud each stem is, how the mix relates to their sum, and where bytes will be needed.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ciss.arrays import Floats
from ciss.modes.compressive.lanes import Lanes, sampled_span
from ciss.modes.compressive.sample_payload import LARGEST_GAIN, LARGEST_REST, Relation, storable
from ciss.modes.contract import Job
from ciss.parallel import ordered_map

_WINDOWS = 4
_WINDOW_SAMPLES = 1024
_SONG_WEIGHT = 0.25  # in a segment's relation, whose own windows may all fall in pauses
_EXACT_REST = 3e-4  # the rounding of a 16-bit mix lies below this


@dataclass(frozen=True)
class Survey:
    power: Floats  # (segments, channels): roughly, but zero only where a channel is silent
    relations: list[list[Relation]]  # for each segment and lane


def survey(job: Job, lanes: Lanes) -> Survey:
    indices = range(job.layout.segment_count)
    powers, grams = zip(*ordered_map(partial(_glance, job, lanes), indices, 1), strict=True)
    blended = np.array(grams) + _SONG_WEIGHT * np.mean(grams, axis=0)
    return Survey(np.array(powers), [[_relation(*lane) for lane in each] for each in blended])


def channel_power(samples: Floats, rotation: Floats) -> Floats:
    """The mean square of each sampled channel of one stem's (samples, channels)."""
    power = np.empty(len(rotation))
    for channel, row in enumerate(rotation):
        signal = samples @ row
        power[channel] = float(signal @ signal) / len(signal)
    return power


def _glance(job: Job, lanes: Lanes, index: int) -> tuple[Floats, Floats]:
    """The channels' power, and for each lane the products of the sum and the mix's excess."""
    start, stop = job.layout.span(index)
    cells = np.linspace(start, stop, min(_WINDOWS, (stop - start) // _WINDOW_SAMPLES) + 1)
    firsts = ((cells[:-1] + cells[1:] - _WINDOW_SAMPLES) / 2).astype(int)
    *stems, mix = (
        rotation @ np.concatenate([track.read(at, at + _WINDOW_SAMPLES) for at in firsts]).T
        for track, rotation in zip(
            (*job.stems, job.mix), (*lanes.rotations, lanes.mix_rotation), strict=True
        )
    )
    channels = np.concatenate(stems, dtype=np.float64)
    total = lanes.mixing @ channels
    excess = mix - total
    products = np.stack([total * total, total * excess, excess * excess]).mean(axis=-1).T
    power = np.mean(channels**2, axis=1)
    if len(np.unique(lanes.stem[power > 0])) < 2:
        # This segment may need no bytes at all, and that must not be a guess.
        span = sampled_span(job.layout, index)
        pairs = zip(job.stems, lanes.rotations, strict=True)
        power = np.concatenate([channel_power(stem.read(*span), turn) for stem, turn in pairs])
    return power, products


def _relation(total: float, cross: float, excess: float) -> Relation:
    if excess <= _EXACT_REST**2 * total:
        return Relation(1.0, 0.0)
    gain = 1 + cross / total if total else 0.0
    if not 1 / LARGEST_GAIN < abs(gain) < LARGEST_GAIN:
        return Relation(0.0, 0.0)
    gain = storable(gain)
    unexplained = excess - 2 * (gain - 1) * cross + (gain - 1) ** 2 * total
    rest = max(np.sqrt(max(unexplained, 0) / total) / abs(gain), _EXACT_REST)
    return Relation(gain, storable(rest)) if rest < LARGEST_REST else Relation(0.0, 0.0)
