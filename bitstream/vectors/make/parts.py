"""Synthetic sound, and a container that can be put together wrongly."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats
from ciss.audio.matching.signature import checksum
from ciss_bitstream.container import HEADER_CHUNK, INDEX_CHUNK, Segment, pack_chunks, pack_segment
from ciss_bitstream.fields import pack_blob, pack_signed, pack_varint

RATE_HZ = 44100

Chunks = list[tuple[int, bytes]]


class Vector(NamedTuple):
    data: bytes
    mix: Floats  # (samples, channels)


Recipes = dict[str, Callable[[], Vector]]


def to_16_bits(samples: Floats) -> Floats:
    return (np.rint(samples * 32768) / 32768).astype(np.float32)


def sound(seed: int, length: int, channels: int) -> Floats:
    """A panned note with overtones, and a burst of noise."""
    rng = np.random.default_rng(seed)
    time = np.arange(length)[:, None]
    pitch = rng.uniform(0.02, 0.12)
    note = sum(np.sin(pitch * k * time + rng.uniform(0, 6)) / k for k in range(1, 9))
    since = time - rng.integers(length)
    burst = rng.standard_normal((length, channels)) * (since >= 0) * np.exp(-abs(since) / 150)
    return to_16_bits(0.05 * (note * rng.uniform(0.2, 1, channels) + burst))


def track(
    channels: int = 1, length: int = 1024, rate_hz: int = RATE_HZ, name: bytes = b"", flags: int = 0
) -> bytes:
    first = bytes([0xC0 | flags | channels - 1])
    return first + pack_varint(rate_hz) + pack_varint(length) + pack_blob(name)


def header(
    mix: bytes, stems: Sequence[bytes], *, mode: int = 0, segment_length: int = 1024, delay: int = 0
) -> bytes:
    fields = [pack_varint(mode), pack_varint(segment_length // 1024), pack_signed(delay)]
    return b"".join([*fields, pack_varint(len(stems)), mix, *stems])


def assemble(
    header_chunk: bytes,
    payloads: Sequence[bytes],
    mix: Floats,
    *,
    stretches: Sequence[slice] = (),
    edit: Callable[[Chunks], Chunks] = list,
) -> Vector:
    """`stretches` are those under the mix checksums, if not the whole mix."""
    index = b"".join(pack_varint(len(payload)) for payload in payloads)
    data = pack_chunks(edit([(HEADER_CHUNK, header_chunk), (INDEX_CHUNK, index)]))
    for number, payload in enumerate(payloads):
        stretch = mix[stretches[number]] if stretches else mix
        data += pack_segment(number, Segment(checksum(stretch), payload))
    return Vector(data, mix)
