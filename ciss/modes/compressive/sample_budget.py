"""How many samples each channel gets, and in what steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.modes.compressive.lanes import Lanes
from ciss.modes.compressive.sample_payload import BLOCK, LARGEST_STEP, SMALLEST_STEP, Relation
from ciss.modes.compressive.settings import MAX_DEPTH, Settings, highest_density

# Twice the samples give about 5.5 dB, so the error is least with density ∝ power ** 0.36.
_SHARE_EXPONENT = 0.36
_FAINTEST_SHARE = 0.02
# The depth follows the SDR that the decoder is likely to reach.
_REFERENCE_SAMPLES_PER_SECOND, _REFERENCE_DEPTH, _DEPTH_PER_OCTAVE = 1000, 5.8, 0.9
_LEAST_DEPTH = 3.0
_STEPS_SPAN_RMS = 8
_LOWEST_KNOB, _HIGHEST_KNOB = -24.0, 24.0
_CLASS_BITS = 2.5
_LARGEST_INDEX = 2.0**29


def shares(
    power: Floats, levels: Floats, lanes: Lanes, relations: Sequence[Relation], settings: Settings
) -> Floats:
    """Each channel's density, relative to that of a stem at its usual power, which is `levels`."""
    sounding = power > 0
    share = sounding.astype(float)
    if settings.density is None:
        relative = np.divide(power, levels, out=np.zeros_like(power), where=sounding)
        share *= np.maximum(relative**_SHARE_EXPONENT, _FAINTEST_SHARE)
    for lane, relation in enumerate(relations):
        members = sounding & (lanes.place == lane)
        if members.sum() == 1 and relation.gain and not relation.rest:
            share[members] = 0  # the mix is this channel
    return share


@dataclass(frozen=True)
class Allocation:
    """One segment's choices, as functions of one knob that rises with the payload's size."""

    settings: Settings
    rate_hz: int
    stems: int
    length: int
    shares: Floats  # (channels,)
    levels: Floats  # (channels,): the usual power of the channel's stem
    power: Floats  # (channels,)
    block_power: Floats  # (channels, blocks): of a trial sampling

    def counts(self, knob: float) -> Ints:
        density = self.shares * (self.settings.density or 2**knob)
        most = int(highest_density(self.stems) * self.length)
        return np.minimum(np.rint(density * self.length), most).astype(np.int64)

    def steps(self, knob: float) -> Floats:
        steps = _STEPS_SPAN_RMS * np.sqrt(self.levels) / 2 ** self._depth(knob)
        finest = np.sqrt(self.power * self.length) / _LARGEST_INDEX
        return np.asarray(np.clip(np.maximum(steps, finest), SMALLEST_STEP, LARGEST_STEP))

    def bare_step(self, channel: int) -> float:
        """The step of a channel that has no samples: its RMS level."""
        return float(np.clip(np.sqrt(self.power[channel]), SMALLEST_STEP, LARGEST_STEP))

    def estimate_bytes(self, knob: float) -> float:
        power = self.block_power / self.steps(knob)[:, None] ** 2
        # A Gaussian's entropy, which falls faster once most samples round to zero.
        bits = np.minimum(np.log2(1 + 2 * np.pi * np.e * power) / 2, 12 * power)
        return float(self.counts(knob) @ (bits.mean(axis=1) + _CLASS_BITS / BLOCK)) / 8

    def knob_for(self, estimate_bytes: float) -> float:
        low, high = _LOWEST_KNOB, _HIGHEST_KNOB
        for _ in range(16):
            middle = (low + high) / 2
            if self.estimate_bytes(middle) > estimate_bytes:
                high = middle
            else:
                low = middle
        return low

    def _depth(self, knob: float) -> float:
        if self.settings.depth is not None:
            return self.settings.depth
        if self.settings.density is not None:
            return knob
        octaves = knob + np.log2(self.rate_hz / _REFERENCE_SAMPLES_PER_SECOND)
        depth = _REFERENCE_DEPTH + _DEPTH_PER_OCTAVE * octaves
        return float(np.clip(depth, _LEAST_DEPTH, MAX_DEPTH))
