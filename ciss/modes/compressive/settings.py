"""What the user may choose, and the limits that keep a decoder's work in bounds."""

from dataclasses import dataclass
from numbers import Integral

from ciss.errors import CissError

MAX_DEPTH = 24
MAX_LANE_DENSITY = 4  # the densities of all stems in one channel of the mix, added up
MAX_STEM_SAMPLES = 1 << 22  # a segment's length, times the stems

_SEGMENT_SECONDS = 12
_SEGMENT_UNIT = 1024
_LONGEST_SEGMENT = 1 << 20


@dataclass(frozen=True)
class Settings:
    """Whichever is None is chosen to fill the budget."""

    density: float | None = None  # the fraction of each channel's samples that is kept
    depth: int | None = None  # 2 ** depth quantiser steps span ±4 times a stem's RMS level

    def __post_init__(self) -> None:
        if self.density is not None and not 0 < self.density <= 1:
            raise CissError(f"density must be above 0 and at most 1, not {self.density!r}")
        depth = self.depth
        if depth is not None and not (isinstance(depth, Integral) and 1 <= depth <= MAX_DEPTH):
            raise CissError(f"depth must be a whole number from 1 to {MAX_DEPTH}, not {depth!r}")


def segment_length(
    length: int, rate_hz: int, stem_channels: tuple[int, ...], settings: Settings
) -> int:
    """Long, since the decoder learns each segment's model afresh, and all about equal."""
    stems = len(stem_channels)
    if settings.density is not None and settings.density > highest_density(stems):
        raise CissError(f"with {stems} stems, density can be at most {highest_density(stems):.3g}")
    longest = min(_SEGMENT_SECONDS * rate_hz, _LONGEST_SEGMENT, MAX_STEM_SAMPLES // stems)
    units = -(-length // _SEGMENT_UNIT)
    count = -(-units // (longest // _SEGMENT_UNIT))
    return -(-units // count) * _SEGMENT_UNIT


def highest_density(stems: int) -> float:
    return min(1.0, MAX_LANE_DENSITY / stems)
