"""Ranges of time that the user marks."""

import math
from collections.abc import Iterable

import numpy as np

from ciss.arrays import Bools, Ints
from ciss.audio.track import Track
from ciss.errors import CissError


def sample_spans(ranges: Iterable[tuple[float, float]], track: Track) -> Ints:
    """Ranges in seconds as (ranges, 2) samples. Each starts in the track and holds a sample."""
    spans = []
    seconds = track.length / track.rate_hz
    for start, stop in ranges:
        if not (0 <= start < seconds and start < stop and not math.isnan(stop)):
            raise CissError(
                f"{track.label}: {start:g} to {stop:g} s is not a range within its {seconds:g} s"
            )
        first = min(round(start * track.rate_hz), track.length - 1)
        spans.append((first, max(round(min(stop, seconds) * track.rate_hz), first + 1)))
    return np.array(spans, np.int64).reshape(-1, 2)


def covered(spans: Ints, start: int, stop: int) -> Bools:
    """Which samples from `start` to `stop` lie in one of `spans`."""
    inside = np.zeros(stop - start, bool)
    for first, last in spans[(spans[:, 0] < stop) & (spans[:, 1] > start)] - start:
        inside[max(first, 0) : last] = True
    return inside
