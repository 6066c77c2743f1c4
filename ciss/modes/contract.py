"""What a coding mode and the file around it hand to each other.

A mode offers three functions:

- `segment_length(length, rate_hz, stem_channels, settings) -> int`
- `encode_segments(job, settings) -> Iterator[CodedSegment]`: each segment, in any order. If one
  comes again, the later counts
- `decode_segment(layout, index, payload, mix) -> Floats`: the channels of all stems in order,
  (channels, samples), from `MARGIN` samples before the segment to `MARGIN` after it. Neighbours
  overlap there, and are added. The samples must pass `require_in_range`. If the mix is not the
  encoder's in this segment, it also gets the keyword `check`, a `CopyCheck`. If the segment has
  references, what this function gave for each comes as the keyword `references`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss_bitstream.errors import FormatError

MARGIN = 512
_HELD_SAMPLES = 22_000_000
_LOUDEST = 2.0**100  # leaves float32 room for adding, resampling and scaling to integers


def held_segments(segment_samples: int, most_needed: int) -> int:
    """How many segments a decoder holds for later ones. An encoder should plan for no more."""
    return max(_HELD_SAMPLES // segment_samples, most_needed, 1)


def require_in_range(samples: Floats) -> Floats:
    """Pass on a decoded segment, unless only a forged payload could have given it."""
    if not -_LOUDEST <= samples.min() <= samples.max() <= _LOUDEST:
        raise FormatError("it decodes to values out of range")
    return samples


@dataclass(frozen=True)
class Layout:
    """The song at the rate at which it is coded. Shorter stems count as padded with silence."""

    rate_hz: int
    length: int
    segment_length: int  # a multiple of 1024
    stem_channels: tuple[int, ...]
    mix_channels: int

    @property
    def segment_count(self) -> int:
        return -(-self.length // self.segment_length)

    @property
    def segment_samples(self) -> int:
        """Over the channels of all stems."""
        return self.segment_length * sum(self.stem_channels)

    def span(self, index: int) -> tuple[int, int]:
        """Where a segment starts and stops. The last one ends on a multiple of 1024."""
        start = index * self.segment_length
        return start, min(start + self.segment_length, self.length + -self.length % 1024)


@dataclass(frozen=True)
class Job:
    """Aligned tracks at the layout's rate, and what may be spent on them."""

    layout: Layout
    stems: Sequence[Track]
    mix: Track
    payload_budget_bytes: int | None  # for all payloads together; None when aiming at an SDR
    threads: int


@dataclass(frozen=True)
class CodedSegment:
    index: int
    payload: bytes
    model_bytes: int  # the part of the payload that is not residual
    # For each stem, as the decoder will write it. None where the encoder cannot know.
    signal_energy: Floats | None = None
    error_energy: Floats | None = None
    references: tuple[int, ...] = ()  # the segments that it is predicted from, rising
    predicted_energy: Floats | float = 0.0  # for each stem, what that takes away

    @property
    def errors(self) -> Floats:
        """`error_energy`, for a mode that knows it."""
        assert self.error_energy is not None
        return self.error_energy
