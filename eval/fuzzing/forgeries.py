"""Forged .ciss files for the fuzzer: odd or broken, yet with every checksum right."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from random import Random

import numpy as np

import ciss
from ciss.arrays import Floats
from ciss.modes.timeline import layout_of
from ciss_bitstream import container, header
from ciss_bitstream.container import Container, Head, Segment, pack_file
from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import pack_varint
from ciss_bitstream.header import Header, TrackRecord
from eval.fuzzing.forged_carriers import forge_carrier
from eval.fuzzing.forged_lossless import forge_lossless
from eval.fuzzing.forged_payloads import forge_compressive, forge_main
from eval.fuzzing.forged_repeats import forge_repeats

_CARRIER_SHARE = 0.2
_LOSSLESS_SHARE = 0.2
_RATE_HZ = 8000
_RATES_HZ = (1000, 1009, 8000, 8000, 8001, 44100, 48000)
_NAMES = ("a", "A", "", ".", "..", "../a", "..\\a", "a/b", "a\0", "CON", "\x1b[2J\n", "é" * 512)
_EDGE_NUMBERS = (0, 1, 127, 128, 1 << 16, (1 << 31) - 1, 1 << 32, 1 << 40, (1 << 63) - 1)


@dataclass(frozen=True)
class Case:
    data: bytes
    mix: Floats | None  # None for a carrier, which holds its own


def valid_cases() -> list[Case]:
    """Short songs of noise bursts, in both lossy modes and tunings, to start from."""
    rng, cases = np.random.default_rng(0), []
    for length, widths, options in [
        (3000, (1, 1), {"bitrate": 12, "tune": "sdr"}),
        (5000, (2, 1, 2), {"bitrate": 24, "tune": "listen"}),
        (1500, (2, 2), {"sdr": 60}),
        (3000, (1, 1), {"bitrate": 4, "mode": "cs"}),
        (1500, (2, 1, 2), {"bitrate": 12, "mode": "cs"}),
    ]:
        stems = {}
        for number, width in enumerate(widths):
            bursts = np.repeat(rng.random(length // 500) ** 3, 500)[:, None]
            stems[f"stem{number}"] = np.float32(0.1 * bursts * rng.normal(size=(length, width)))
        mix = sum(stems.values())
        report = ciss.encode(stems, mix=mix, rate_hz=_RATE_HZ, threads=1, **options)
        cases.append(Case(report.data, mix))
    return cases


def forge(random: Random, valid: Sequence[Case]) -> tuple[str, Case]:
    """The name of a kind of forgery, and one of that kind. With no `valid` cases, a carrier."""
    if not valid or random.random() < _CARRIER_SHARE:
        return "carrier", Case(forge_carrier(random), None)
    if random.random() < _LOSSLESS_SHARE:
        return "lossless", lossless_case(random)
    kinds = (_raw_bytes, _head_bytes, _payload_bytes, _payload_fields, _other_song, _repeats)
    (kind,) = random.choices(kinds, weights=(1, 6, 5, 3, 2, 4))
    case = random.choice(valid)
    # A copy that differs from the encoder's makes the decoder use all of the signature.
    mix = case.mix if random.random() < 0.8 else np.roll(case.mix, 7, axis=0) * np.float32(0.7)
    return kind.__name__.strip("_"), Case(kind(random, case.data), mix)


def lossless_case(random: Random) -> Case:
    return Case(*forge_lossless(random, partial(_mutated, random)))


def _mutated(random: Random, data: bytes) -> bytes:
    edited = bytearray(data)
    for _ in range(random.choice((1, 1, 1, 2, 4))):
        place = int(len(edited) * random.random() ** random.choice((1, 3)))
        old = edited[place] if edited else 0
        count, new = random.choice(
            [
                (1, bytes([old ^ 1 << random.randrange(8)])),
                (1, bytes([old ^ 1 << random.randrange(8)])),
                (1, random.randbytes(1)),
                (random.randint(1, 3), pack_varint(random.choice(_EDGE_NUMBERS))),
                (random.randint(0, 8), random.randbytes(random.randint(0, 8))),
                (len(edited), random.choice((b"\0", b"\xff")) * random.randrange(40)),
            ]
        )
        edited[place : place + count] = new
    return bytes(edited)


def _parts(data: bytes) -> tuple[Head, list[Segment]]:
    file = Container.from_bytes(data)
    return file.head, [file.segment(index) for index in range(file.head.header.segment_count)]


def _raw_bytes(random: Random, data: bytes) -> bytes:
    """The one kind whose checksums are left to fail."""
    return _mutated(random, data)


def _head_bytes(random: Random, data: bytes) -> bytes:
    head, segments = _parts(data)
    sizes = [len(segment.payload) for segment in segments]
    chunks = {
        container.HEADER_CHUNK: header.pack_header(head.header),
        container.SIGNATURE_CHUNK: head.signature,
        container.INDEX_CHUNK: b"".join(map(pack_varint, sizes)),
    }
    (kind,) = random.choices(range(6), weights=(12, 10, 1, 1, 1, 1))
    chunks[kind] = _mutated(random, chunks.get(kind, b""))
    return container.pack_chunks(chunks.items()) + data[len(container.pack_head(head, sizes)) :]


def _payload_bytes(random: Random, data: bytes) -> bytes:
    head, segments = _parts(data)
    mutated = [replace(each, payload=_mutated(random, each.payload)) for each in segments]
    return pack_file(head, mutated, Container.from_bytes(data).references)


def _payload_fields(random: Random, data: bytes) -> bytes:
    head, segments = _parts(data)
    return _with_forged_payloads(random, head, [segment.payload for segment in segments])


def _other_song(random: Random, data: bytes) -> bytes:
    """Any header within the limits, and payloads that suit it."""
    head, _ = _parts(data)
    while True:
        try:
            forged = _any_header(random, head.header)
            break
        except FormatError:
            continue
    head = Head(forged, random.choice((head.signature, b"", b"")))
    return _with_forged_payloads(random, head, [None] * forged.segment_count)


def _repeats(random: Random, data: bytes) -> bytes:
    mix = _parts(data)[0].header.mix
    forged = forge_repeats(np.random.default_rng(random.getrandbits(64)), mix)
    try:
        return _payload_bytes(random, forged) if random.random() < 0.3 else forged
    except FormatError:  # its references are the fault
        return forged


def _any_header(random: Random, old: Header) -> Header:
    rate_hz, length = random.choice(_RATES_HZ), random.choice((1, 700, 1024, 1025, 3000, 9000))
    count = random.choices((1, 2, 3, 5, 20, 64), weights=(20, 30, 20, 10, 2, 1))[0]

    def track() -> TrackRecord:
        own_rate_hz = rate_hz if random.random() < 0.9 else random.choice(_RATES_HZ)
        return TrackRecord(
            name=random.choice(_NAMES),
            rate_hz=own_rate_hz,
            length=max(length * own_rate_hz // max(_RATES_HZ), 1)
            if own_rate_hz != rate_hz or count > 5
            else length,
            channels=random.choice((1, 1, 1, 2, 2, 2, 3, 8)),
            subtype=random.choice(header.SUBTYPES),
            above_full_scale=random.random() < 0.05,
        )

    return Header(
        mode=old.mode,
        segment_length=1024 * random.choice((1, 3, 8, 16, 32)),
        mix=random.choice((old.mix, replace(old.mix, channels=random.randint(1, 8)), track())),
        mix_delay=random.choice((0, 0, 0, 1, -999, 5000, -header.MAX_SECONDS * rate_hz)),
        stems=tuple(track() for _ in range(count)),
    )


def _with_forged_payloads(random: Random, head: Head, old: Sequence[bytes | None]) -> bytes:
    forge_payload = forge_main if head.header.mode == "main" else forge_compressive
    rng, layout = np.random.default_rng(random.getrandbits(64)), layout_of(head.header)
    payloads = [forge_payload(rng, layout, index, payload) for index, payload in enumerate(old)]
    return pack_file(head, [Segment(0, payload) for payload in payloads])
