"""A segment's prediction: its references, shifted in time and weighted region by region.

It moves the stems' mean and never their variance, so it need not be bit-exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.modes.contract import Layout
from ciss.modes.ntf.repeats.lagged_frames import LaggedFrames
from ciss.modes.ntf.segment_model import GAIN_UNIT, Mixing, SourceModel, sends
from ciss.modes.ntf.spectra import split_stems
from ciss.modes.ntf.tiling import REGIONS, Tiling, window_reaches

TAP_GAIN_UNIT = 16
MAX_TAPS = 3  # of a span


@dataclass(frozen=True)
class StemTaps:
    """One stem's frames in *spans*. A span is predicted by the sum of its *taps*."""

    lags: Ints  # (lags, 2): a reference's place in the segment's list, and the shift into it
    span_frames: Ints  # (spans,): how many frames each has
    span_taps: Ints  # (spans,): how many taps
    tap_lags: Ints  # (taps,): span by span, a row of `lags`
    gains: Ints  # (taps, regions), in TAP_GAIN_UNIT

    def frames_and_taps(self) -> tuple[Ints, Ints]:
        """Every pair of a frame and a tap that adds to it."""
        firsts = np.repeat(np.cumsum(self.span_frames) - self.span_frames, self.span_taps)
        counts = np.repeat(self.span_frames, self.span_taps)
        taps = np.repeat(np.arange(len(counts)), counts)
        return firsts[taps] + np.arange(len(taps)) - (np.cumsum(counts) - counts)[taps], taps


_NOTHING = np.zeros(0, np.int64)
NO_TAPS = StemTaps(
    _NOTHING.reshape(0, 2), _NOTHING, _NOTHING, _NOTHING, _NOTHING.reshape(0, REGIONS)
)


@dataclass(frozen=True)
class Prediction:
    stems: tuple[StemTaps, ...]
    # For each stem, a source of one axis that stands for the power of what is predicted. The model
    # describes only what is left, but the quantiser's steps must follow the whole stem.
    maskers: tuple[SourceModel, ...]


def predict(
    prediction: Prediction, references: Sequence[Floats], tiling: Tiling, layout: Layout, index: int
) -> Floats:
    """(channels of all stems, coefficients), from the references as `decode_segment` gave them."""
    predicted = np.zeros((sum(layout.stem_channels), tiling.block_edges[-1]), np.float32)
    reaches = window_reaches(layout, index, tiling.block_edges)
    sounds = zip(*(split_stems(reference, layout) for reference in references), strict=True)
    for stem, sound, out in zip(
        prediction.stems, sounds, split_stems(predicted, layout), strict=True
    ):
        if len(stem.lags):
            frames, taps = stem.frames_and_taps()
            lagged = LaggedFrames(sound, frames, stem.lags[stem.tap_lags[taps]], tiling, reaches)
            lagged.add_to(out, np.arange(len(taps)), stem.gains[taps] / TAP_GAIN_UNIT)
    return predicted


def take_from_mix(
    mix: Floats, predicted: Floats, mixing: Mixing, tiling: Tiling, layout: Layout
) -> None:
    """Subtract what the prediction puts into the mix's coefficients, in place."""
    edges, regions = tiling.region_runs
    for (source, target), gains in zip(sends(layout), mixing.gains, strict=True):
        if np.all(gains == GAIN_UNIT):
            mix[target] -= predicted[source]
        else:
            by_run = (gains / GAIN_UNIT).astype(np.float32)[regions]
            mix[target] -= predicted[source] * np.repeat(by_run, np.diff(edges))
