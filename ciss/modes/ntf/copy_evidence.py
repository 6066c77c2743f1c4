"""Telling a lossy copy of the mix from another edit. bitstream/FORMAT.md states the same rules.

A lossy coder changes the waveform, but keeps the power of each band. So another edit shows as a
stem that stays far below its variance, or as sound where the model has none.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ciss.arrays import Floats
from ciss.modes.copy_check import CopyCheck
from ciss.modes.ntf.copy_filter import filter_copy
from ciss.modes.ntf.expected_mix import ExpectedMix, expected_mix, local_mean
from ciss.modes.ntf.payload_syntax import Quantiser
from ciss.modes.ntf.segment_model import SegmentModel

# `python -m eval.mixes.other_edits` measures how often these refuse, rightly and wrongly.
_LOW_HZ, _HIGH_HZ = 60, 6000
_LOCAL_FLOOR = 0.05  # of the neighbouring tiles: a lossy coder fills the gaps between partials
_NOISE_FLOOR, _MOST_NOISE = 0.1, 0.03  # of the copy's noise, in case that is white
_STEP_FLOOR = 0.5
_MOST_RATIO = 8.0
_MISSING_RATIO = 0.35
_LEAST_WEIGHT = 4.0
_RESTING_SHARE = 0.1
_PRESENCE_WEIGHT = 4.0  # of a frame in which a stem is there, against one in which it is not
_SURPRISE_RATIO = 16.0
_USUAL_SURPRISES = 0.02  # of a frame's tiles
_PROOF_SECONDS = 1.0  # of evidence at unit strength
_EDIT_STRICTNESS = 2.5  # once an edit is certain, all that is left to find is where
_MONO_SHARE, _STEREO_SHARE = 1e-9, 1e-3  # of the power, in the difference between left and right
_TINY = 1e-60


class CopyJudge:
    """Attends the decoding of a segment that begins at `start`, and fills in `check`."""

    def __init__(
        self, check: CopyCheck, model: SegmentModel, quantiser: Quantiser, rate_hz: int, start: int
    ) -> None:
        self._check, self._tiling = check, model.tiling
        self._expected = expected_mix(model, quantiser, rate_hz)
        self._uses_mix = bool(model.mixing.gains.any())
        self._faint = _STEP_FLOOR * self._expected.mid_steps + check.faint_power
        self._edges = start + model.tiling.block_edges
        held = (self._edges[:-1] >= check.held.start) & (self._edges[1:] <= check.held.stop)
        self._seconds = held * np.diff(self._edges) / rate_hz
        hertz = self._expected.tile_hz
        in_band = (hertz > _LOW_HZ) & (hertz < min(_HIGH_HZ, check.top_hz))
        self._weight: Floats = np.asarray(in_band * np.sqrt(model.tiling.tile_bins), float)

    def take_mix(self, mix: Floats, predicted: Floats | None = None) -> None:
        """Measure and filter `mix`, (channels, coefficients), in place.

        It is what the model describes: the copy, less the `predicted` part if there is one.
        """
        expected, check = self._expected, self._check
        self._variance = expected.mid_variance.sum(axis=0)
        mid, known = mix.mean(axis=0, keepdims=True), np.zeros(len(self._variance), np.float32)
        if predicted is not None:
            predicted_mid = predicted.mean(axis=0, keepdims=True)
            mid += predicted_mid
            self._variance += self._power(predicted_mid)
            known = self._power(predicted[:2])
        self._mid_power = self._power(mid)
        check.mono = _has_lost_side(mix if predicted is None else mix + predicted, expected)
        filter_copy(mix, expected, known, check)

    def take_stems(self, stems: Sequence[Floats]) -> None:
        """Give the verdict, from each stem's decoded (axes, coefficients), with no prediction."""
        if not self._uses_mix:
            return
        hiss = _NOISE_FLOOR * min(self._check.noise, _MOST_NOISE) * self._frame_mean(self._variance)
        floor = self._faint + np.repeat(hiss, np.diff(self._tiling.frames.tiles))
        floor += _LOCAL_FLOOR * local_mean(self._variance, self._tiling)
        level, strictness = self._variance + floor, _EDIT_STRICTNESS if self._check.is_edit else 1
        surprises: Floats = self._weight * (self._mid_power + floor >= _SURPRISE_RATIO * level)
        rate = self._by_frame(surprises) / (self._by_frame(self._weight) + _TINY)
        scores = [np.minimum(strictness * rate / _USUAL_SURPRISES - 1, 3)]

        mid_ratio = (self._mid_power + self._faint) / (self._variance + self._faint)
        parts = self._expected.mid_variance, self._expected.stem_variance
        for stem, in_mid, variance in zip(stems, *parts, strict=False):
            decoded = self._power(stem) * in_mid / (variance + _TINY)
            ratio = (decoded + self._faint) / (in_mid + self._faint)
            if self._check.mono:  # which takes away much of a wide stem, but none of the mid
                ratio = np.maximum(ratio, mid_ratio)
            weight = self._weight * np.square(in_mid / level)
            total = self._by_frame(weight) + _TINY
            mean = self._by_frame(weight * np.minimum(ratio, _MOST_RATIO)) / total
            shortfall = np.clip(np.log2(_MISSING_RATIO / (mean + _TINY)), -2, 2)
            # In a stem's rests, its model may stay far above the truth.
            loudness = self._frame_mean(variance)
            playing = loudness / (loudness + _RESTING_SHARE * loudness.mean() + _TINY)
            score = shortfall * playing * total / (total + _LEAST_WEIGHT)
            # A model can overrate a stem for seconds on end, but hardly for a whole segment.
            throughout = np.minimum(score, _PRESENCE_WEIGHT * score) @ self._seconds
            if self._check.is_suspect or throughout > _PROOF_SECONDS:
                scores.append(score)

        for score in scores:
            for first, last in _proven_runs(strictness * score * self._seconds):
                self._check.mismatches.append(range(self._edges[first], self._edges[last]))

    def balance(self, mix: Floats) -> float:
        """Standard deviations above 0 if left and right are as coded, and below if swapped."""
        left, right = self._tiling.tile_products(mix, mix)
        model_left, _, model_right = self._expected.covariance
        leans = (left - right) / (left + right + self._faint)
        leans *= (model_left - model_right) / (model_left + model_right + self._faint)
        agreement = self._by_frame(self._weight * leans) * self._seconds
        return float(agreement.sum() / (np.linalg.norm(agreement) + _TINY))

    def _power(self, rows: Floats) -> Floats:
        return np.asarray(self._tiling.tile_products(rows, rows).sum(axis=0))

    def _frame_mean(self, power: Floats) -> Floats:
        return self._by_frame(power * self._tiling.tile_bins) / np.diff(self._edges)

    def _by_frame(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self._tiling.frames.tiles[:-1]))


def _has_lost_side(copy: Floats, expected: ExpectedMix) -> bool:
    """Whether left and right are one, where the model says that they differ."""
    if len(copy) < 2:
        return False
    left, cross, right = expected.covariance @ expected.tiling.tile_bins
    difference = copy[0] - copy[1]
    is_one = difference @ difference < _MONO_SHARE * (copy[0] @ copy[0])
    return bool(is_one and left + right - 2 * cross > _STEREO_SHARE * (left + right))


def _proven_runs(scores: Floats, offset: int = 0) -> Iterator[tuple[int, int]]:
    """The run with the highest sum, if that is proof; and likewise before it and after it."""
    sums = np.append(0, np.cumsum(scores))
    rises = sums - np.minimum.accumulate(sums)
    last = int(rises.argmax())
    if rises[last] > _PROOF_SECONDS:
        first = last - int(sums[last::-1].argmin())
        yield from _proven_runs(scores[:first], offset)
        yield offset + first, offset + last
        yield from _proven_runs(scores[last:], offset + last)
