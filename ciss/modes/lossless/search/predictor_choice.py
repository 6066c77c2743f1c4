"""Choosing a pass's predictor, by coding a few stretches with each candidate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ciss.arrays import Floats
from ciss.modes.lossless.pass_syntax import (
    MAX_TAPS,
    PREDICTED,
    SILENT,
    Frames,
    Predictor,
    Reference,
)
from ciss.modes.lossless.residual_coder import pack_residuals
from ciss.modes.lossless.sample_prediction import apply_predictor
from ciss.modes.lossless.search.repeat_lag import find_repeat_lag


@dataclass(frozen=True)
class Effort:
    predictor: Predictor  # without references
    mix_taps: int  # on each channel of the rest, half of them ahead
    trial_frames: int  # in each stretch
    finds_repeats: bool


_QUICK = Effort(Predictor(16, 0, 256, 100), mix_taps=16, trial_frames=3, finds_repeats=False)
_USUAL = Effort(Predictor(24, 256, 128, 52), mix_taps=16, trial_frames=4, finds_repeats=True)
_THOROUGH = Effort(Predictor(32, 512, 64, 26), mix_taps=24, trial_frames=8, finds_repeats=True)
EFFORTS = dict(enumerate([_QUICK] * 3 + [_USUAL] * 3 + [_THOROUGH] * 3, 1))

# Every tap costs a little to learn, so these win on noise, and on short, clipped or abrupt sounds.
_PLAIN_PREDICTORS = (Predictor(8, 0, 256, 8), Predictor(16, 0, 64, 26), Predictor(8, 32, 64, 40))
_TRIAL_STRETCHES = 4
_REPEAT_TAPS = 24
_REPEAT_LEAD = 3  # a lag need not be a whole number of samples


def choose_predictor(
    planes: Floats,
    first_plane: int,
    frames: Sequence[Frames],
    length: int,
    rest_planes: Sequence[int],
    effort: Effort,
) -> Predictor:
    """For the channels from `first_plane` on, given those planes of the rest that may hold them."""
    trial = _trial_frames(frames, effort.trial_frames)
    if not any(each.predicted.any() for each in trial):
        return _PLAIN_PREDICTORS[0]
    own = range(first_plane, first_plane + len(frames))
    on_mix = (Reference(plane, effort.mix_taps // 2 - 1, effort.mix_taps) for plane in rest_planes)
    informed = replace(effort.predictor, references=tuple(on_mix))

    @cache
    def size_bytes(predictor: Predictor, whole: bool = False) -> int:
        streams = code_residuals(predictor, planes, first_plane, frames if whole else trial, length)
        return sum(len(coded) + len(raw) for coded, raw in streams)

    chosen = min(effort.predictor, informed, key=size_bytes)
    if min(map(size_bytes, _PLAIN_PREDICTORS)) < size_bytes(chosen):
        # Such sound is unusual, and a few stretches may not be like the rest.
        chosen = min(chosen, *_PLAIN_PREDICTORS, key=partial(size_bytes, whole=True))
    if effort.finds_repeats and (lag := find_repeat_lag(planes[own.start : own.stop, :length])):
        repeats = (Reference(plane, _REPEAT_LEAD - lag, _REPEAT_TAPS) for plane in own)
        repeating = replace(chosen, references=(*chosen.references, *repeats))
        if repeating.taps(len(own)) <= MAX_TAPS:
            chosen = min(chosen, repeating, key=size_bytes)
    return chosen


def code_residuals(
    predictor: Predictor, planes: Floats, first_plane: int, frames: Sequence[Frames], length: int
) -> list[tuple[bytes, bytes]]:
    """The coded bytes and the raw bits of each channel."""
    steps = np.array([each.steps for each in frames])
    if not steps.any():
        return [(b"", b"")] * len(frames)
    residuals = np.zeros((len(frames), length), np.int64)
    apply_predictor(predictor, planes, first_plane, steps, residuals, encoding=True)
    return [pack_residuals(row, each) for row, each in zip(residuals, frames, strict=True)]


def _trial_frames(frames: Sequence[Frames], stretch_frames: int) -> list[Frames]:
    """The frames, with only a few stretches of the predicted ones left, spread evenly."""
    predicted = np.flatnonzero(np.any([each.predicted for each in frames], axis=0))
    is_tried = np.zeros(len(frames[0].kind), bool)
    for part in np.array_split(predicted, _TRIAL_STRETCHES):
        is_tried[part[max(len(part) - stretch_frames, 0) // 2 :][:stretch_frames]] = True
    return [
        each._replace(kind=np.where(is_tried & (each.kind == PREDICTED), PREDICTED, SILENT))
        for each in frames
    ]
