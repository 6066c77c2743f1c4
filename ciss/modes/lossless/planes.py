"""A segment's sound: what is left of each channel of the mix, then the channels of all stems.

Planes are float64, (planes, samples). A stem with a lower rate, or one that ends, fills only the
start of its planes.
"""

import zlib
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.modes.lossless.pass_syntax import UNITY_SEND
from ciss.modes.timeline import mix_stretch
from ciss_bitstream.header import Header, TrackRecord


def stem_stretch(header: Header, stem: TrackRecord, index: int) -> range:
    """The stem's own samples that a segment holds."""
    edges = (edge * header.segment_length * stem.rate_hz for edge in (index, index + 1))
    return range(*(min(-(-edge // header.rate_hz), stem.length) for edge in edges))


def first_planes(header: Header) -> list[int]:
    """Of each stem."""
    return list(accumulate((s.channels for s in header.stems[:-1]), initial=header.mix.channels))


def stem_views(header: Header, index: int, planes: Floats) -> list[Floats]:
    """Each stem's part of the planes: (channels, samples)."""
    return [
        planes[first : first + stem.channels, : len(stem_stretch(header, stem, index))]
        for stem, first in zip(header.stems, first_planes(header), strict=True)
    ]


def starting_planes(header: Header, index: int, mix: Track) -> Floats:
    """The mix, and silence for the stems. `mix` is as the encoder was given it."""
    width = min(header.segment_length, header.length - index * header.segment_length)
    planes = np.zeros((header.mix.channels + header.stem_channels, width))
    start, stop = mix_stretch(header, index)
    samples = mix.read(start, min(stop, start + width))
    planes[: header.mix.channels, : len(samples)] = samples.T
    return planes


def take_out(planes: Floats, plane: int, sends: Sequence[int]) -> None:
    """Subtract a channel from the rest of the mix. Bit-exact."""
    for rest, send in zip(planes, sends, strict=False):
        if send:
            rest -= planes[plane] if send == UNITY_SEND else send / UNITY_SEND * planes[plane]


def digest(stem: Floats) -> int:
    """Of a stem's (channels, samples) in one segment."""
    crc = 0
    for channel in stem:
        crc = zlib.crc32(np.ascontiguousarray(channel, "<f8").data, crc)
    return crc
