"""How to code each frame of a channel: as silence, as a copy, or predicted with some step."""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact
from ciss.jit.vectors import bit_length
from ciss.modes.lossless.pass_syntax import (
    COPIED,
    FRAME_SAMPLES,
    MIN_EXPONENT,
    PREDICTED,
    SILENT,
    Frames,
    frame_count,
)

# How many of a frame's top bits are predicted: all of a single's, up to the format's limit.
_LEAST_PREDICTED_BITS = 24
_MOST_PREDICTED_BITS = 32
# In a frame with fewer samples that are not zero, a coarser step is chance, and not worth stating.
_TELLING_SAMPLES = 32
_GLANCE_STRIDE = 64
_NONE = 1 << 20  # beyond any exponent


def choose_frames(planes: Floats, plane: int, length: int, sources: list[int]) -> Frames:
    """For the first `length` samples of a plane. A frame may be a copy of one of `sources`."""
    samples = planes[plane, :length]
    survey = np.zeros((5, frame_count(length)), np.int64)
    _survey(samples.view(np.int64), survey)
    lowest, top, precision, sounding, signed_zeros = survey
    kind, source = np.where(sounding > 0, PREDICTED, SILENT), np.zeros_like(sounding)
    for other in sources:
        copied = _equal_frames(samples, planes[other, :length], kind == PREDICTED)
        kind[copied], source[copied] = COPIED, other

    predicted = kind == PREDICTED
    coarsest = np.maximum(
        top - np.clip(precision, _LEAST_PREDICTED_BITS, _MOST_PREDICTED_BITS), MIN_EXPONENT
    )
    chance = np.where(sounding < _TELLING_SAMPLES, lowest.min(initial=_NONE), lowest)
    exponent = np.maximum(chance, coarsest) * predicted
    depth = np.maximum(exponent - lowest, 0) * predicted
    return Frames(kind, signed_zeros, source, exponent, depth, precision * (depth > 0))


def whole_steps(samples: Floats, frames: Frames) -> Floats:
    """The samples as the predictor has them, without their fine bits."""
    if not frames.depth.any():
        return samples
    steps = np.repeat(frames.steps, FRAME_SAMPLES)[: len(samples)]
    with np.errstate(all="ignore"):
        return np.where(steps > 0, np.trunc(samples / steps) * steps, samples)


def _equal_frames(samples: Floats, other: Floats, candidates: Ints) -> Ints:
    """Which candidates are equal in the two. A glance rules out nearly all the others."""
    for stride in (_GLANCE_STRIDE, 1):
        if candidates.any():
            starts = np.arange(len(candidates)) * (FRAME_SAMPLES // stride)
            differs = np.logical_or.reduceat(samples[::stride] != other[::stride], starts)
            candidates = candidates & ~differs
    return candidates


@exact
def _survey(doubles: Ints, survey: Ints) -> None:
    """Fill a column for each frame, from the bits of its samples.

    The rows are the exponent of the lowest bit that is set, that just above the highest, the most
    significant bits of any sample, how many samples are not zero, and whether any is -0.
    """
    survey[0, :], survey[1, :] = _NONE, -_NONE
    for time in range(len(doubles)):
        frame, bits = time // FRAME_SAMPLES, doubles[time]
        field, mantissa = bits >> 52 & 0x7FF, bits & (1 << 52) - 1
        mantissa, unit = (mantissa | 1 << 52, field - 1075) if field else (mantissa, -1074)
        if mantissa:
            lowest = unit + bit_length(mantissa & -mantissa) - 1
            top = unit + bit_length(mantissa)
            survey[0, frame] = min(survey[0, frame], lowest)
            survey[1, frame] = max(survey[1, frame], top)
            survey[2, frame] = max(survey[2, frame], top - lowest)
            survey[3, frame] += 1
        elif bits:
            survey[4, frame] = 1
