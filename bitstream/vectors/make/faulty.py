"""Files with one fault each. All go with one mix, and checksums hold unless they are the fault."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from drawn import drawn
from numpy.typing import ArrayLike, NDArray
from parts import RATE_HZ, Chunks, Recipes, Vector, assemble, header, track
from spelled import (
    FLAT_SPECTRUM_CONTEXT,
    MIX,
    Part,
    counts,
    cs_file,
    cs_payload,
    fields,
    groups,
    main_file,
    main_payload,
    numbers,
    quantiser,
    silent_payload,
    smooth,
    source,
)

from ciss.modes.ntf.default_tables import LEVEL_TABLES, RESIDUAL_TABLES
from ciss_bitstream.entropy import SymbolWriter
from ciss_bitstream.fields import pack_varint

DAY = 24 * 3600 * RATE_HZ
MONO = track()
PLAIN = main_file().data
HEAD_BYTES = len(PLAIN) - len(main_payload()) - 6
SIGNATURE_START = pack_varint(1024) + bytes(4)


class WithoutLowBits(SymbolWriter):
    def bits(self, bits: NDArray[np.uint8]) -> None:
        super().bits(bits[:-8])


class WithNegativeEscapes(SymbolWriter):
    def numbers(self, values: ArrayLike) -> None:
        super().numbers([-1] if np.array_equal(values, [9]) else values)  # the escape of 40


def raw(data: bytes) -> Vector:
    return Vector(data, MIX)


def with_byte(place: int, value: int) -> Vector:
    return raw(PLAIN[:place] + bytes([value]) + PLAIN[place + 1 :])


def with_version(version: int) -> Vector:
    head = with_byte(4, version).data[: HEAD_BYTES - 4]
    return raw(head + zlib.crc32(head).to_bytes(4, "little") + PLAIN[HEAD_BYTES:])


def with_chunks(edit: Callable[[Chunks], Chunks]) -> Vector:
    return main_file(edit=edit)


def with_signature(rest: bytes, start: bytes = SIGNATURE_START) -> Vector:
    return with_chunks(lambda chunks: [*chunks, (1, start + rest)])


def with_header(
    mix: bytes = MONO,
    stems: Sequence[bytes] = (MONO,),
    payloads: Sequence[bytes] = (),
    **choices: int,
) -> Vector:
    return assemble(header(mix, stems, **choices), payloads or [silent_payload(len(stems))], MIX)


def with_parts(**changes: Part) -> Vector:
    return main_file(main_payload(**changes))


def with_levels(differences: Sequence[int]) -> Vector:
    return with_parts(levels=groups(differences, FLAT_SPECTRUM_CONTEXT, LEVEL_TABLES))


def with_cs(**changes: object) -> Vector:
    return cs_file(cs_payload(**changes))


def two_segments(short_blocks_in: int | None = None) -> Vector:
    payloads = [silent_payload(), silent_payload()]
    if short_blocks_in is not None:
        payloads[short_blocks_in] = main_payload(
            blocks=numbers(2) + numbers(-2, 0),
            stem=fields(0, 1),
            first_levels=[],
            levels=groups([], 0, LEVEL_TABLES),
        )
    return with_header(stems=[track(length=2048)], payloads=payloads)


def segments_swapped() -> Vector:
    data, size = two_segments().data, len(silent_payload()) + 6
    return raw(data[: -2 * size] + data[-size:] + data[-2 * size : -size])


def too_many_levels() -> Vector:
    payload = main_payload(
        resolution=fields([7, 0, 8, 8], [3, 3, 5, 5]),
        blocks=numbers(1) + numbers(2),
        gains=fields([0] * 38, 1),
        stem=(source(-160, 63) + fields([0] * 28, 1)) * 38,
    )
    return with_header(stems=[track(8, 8192)] * 38, payloads=[payload], segment_length=8192)


def stem_outlasts_the_mix() -> Vector:
    sizes = [8192 * 37] * 2
    stem = track(length=sum(sizes), rate_hz=1000)
    payloads = [silent_payload(samples=size) for size in sizes]
    return with_header(stems=[stem], payloads=payloads, segment_length=sizes[0])


CONTAINER: Recipes = {
    "empty-file": partial(raw, b""),
    "wrong-magic": partial(with_byte, 0, ord("K")),
    "version-0": partial(with_version, 0),
    "version-2": partial(with_version, 2),
    "version-damaged": partial(with_byte, 4, 3),
    "head-cut-short": partial(raw, PLAIN[:12]),
    "head-damaged": partial(with_byte, 12, PLAIN[12] ^ 1),
    "head-too-large": partial(raw, PLAIN[:5] + pack_varint(2**26 + 1) + PLAIN[6:]),
    "segment-cut-short": partial(raw, PLAIN[:-1]),
    "segment-damaged": partial(with_byte, HEAD_BYTES, PLAIN[HEAD_BYTES] ^ 1),
    "segments-swapped": segments_swapped,
    "byte-after-the-last-segment": partial(raw, PLAIN + b"\0"),
    "header-missing": partial(with_chunks, lambda c: c[1:]),
    "header-twice": partial(with_chunks, lambda c: [*c, c[0]]),
    "header-cut-short": partial(with_chunks, lambda c: [(0, c[0][1][:-1]), c[1]]),
    "header-too-long": partial(with_chunks, lambda c: [(0, c[0][1] + b"\0"), c[1]]),
    "index-missing": partial(with_chunks, lambda c: c[:1]),
    "index-cut-short": partial(with_chunks, lambda c: [c[0], (2, b"")]),
    "index-too-long": partial(with_chunks, lambda c: [c[0], (2, c[1][1] + b"\0")]),
    "payload-too-large": partial(with_chunks, lambda c: [c[0], (2, pack_varint(2**30 + 1))]),
    "settings-twice": partial(with_chunks, lambda c: [*c, (3, b"\5"), (3, b"\5")]),
    "unknown-even-chunk": partial(with_chunks, lambda c: [*c, (4, b"")]),
    "varint-of-10-bytes": partial(with_chunks, lambda c: [(0, b"\x80" * 9 + c[0][1]), c[1]]),
    "unknown-mode": partial(with_header, mode=2),
    "no-stems": partial(with_header, stems=[]),
    "65-stems": partial(with_header, stems=[MONO] * 65),
    "sample-format-3": partial(with_header, stems=[track(flags=0x18)]),
    "mix-without-a-rate": partial(with_header, b"\x80" + pack_varint(1024) + b"\0"),
    "rate-too-low": partial(with_header, stems=[track(rate_hz=999)]),
    "rate-too-high": partial(with_header, stems=[track(rate_hz=384_001)]),
    "rates-too-far-apart": partial(with_header, stems=[track(rate_hz=48_001), track(1, 1, 1000)]),
    "stem-of-no-samples": partial(with_header, stems=[MONO, track(length=0)]),
    "mix-over-24-hours": partial(with_header, track(length=DAY + 1)),
    "delay-over-24-hours": partial(with_header, delay=-DAY - 1),
    "stem-outlasts-the-mix": stem_outlasts_the_mix,
    "name-too-long": partial(with_header, stems=[track(name=b"\xff" * 342)]),
    "segment-length-0": partial(with_header, segment_length=0),
    "segment-too-long": partial(with_header, segment_length=2**21 + 1024),
    "segment-too-large": partial(with_header, stems=[MONO] * 17, segment_length=2**21),
    "too-many-segments": partial(with_header, track(1, 2**30 + 1), [track(1, 2**30 + 1)]),
    "start-too-late": lambda: main_file(edit=lambda c: [*c, (6, pack_varint(16385))]),
    "starts-missing": lambda: main_file(edit=lambda c: [*c, (6, b"")]),
    "starts-left-over": lambda: main_file(edit=lambda c: [*c, (6, bytes(2))]),
    "starts-twice": lambda: main_file(edit=lambda c: [*c, (6, bytes(1)), (6, bytes(1))]),
    "starts-add-a-segment": lambda: main_file(edit=lambda c: [*c, (6, pack_varint(1))]),
    "signature-cut-short": partial(with_signature, b""),
    "signature-too-long": partial(with_signature, bytes(2)),
    "signature-of-too-long-a-mix": partial(with_signature, bytes(5), pack_varint(2**40 + 1)),
    "signature-window-too-late": partial(with_signature, b"\1\0\0\0\0\1\1" + bytes(26)),
    "signature-window-too-long": partial(with_signature, b"\1\0\0\0\0\0\x41" + bytes(26)),
}

MAIN_MODE: Recipes = {
    "range-decoder-overrun": partial(main_file, b"\xff" * 8),
    "number-too-large": partial(
        with_parts,
        resolution=fields([0, 0, 0, 0], [3, 3, 5, 5]),
        first_levels=numbers(-(2**22), 0),
    ),
    "count-of-negative-length": partial(with_parts, low_bits=numbers(-1)),
    "count-of-31-bits": partial(with_parts, low_bits=numbers(31)),
    "table-out-of-range": partial(
        with_parts, symbols=counts(1, *[0] * 47) + fields(1, 1) + numbers(2, 0, 0, 0)
    ),
    "negative-escape": lambda: main_file(
        main_payload(
            WithNegativeEscapes,
            blocks=numbers(2) + numbers(-2, 0),
            levels=groups([40] + [0] * 9, [11] + [FLAT_SPECTRUM_CONTEXT] * 9, LEVEL_TABLES),
        )
    ),
    "empty-payload": partial(main_file, b""),
    "too-many-frames": partial(with_parts, blocks=numbers(9) + numbers(-4, *[0] * 8)),
    "block-of-64": partial(with_parts, blocks=numbers(5) + numbers(-5, 0, 1, 1, 1)),
    "block-of-16384": partial(
        with_header,
        stems=[track(length=16384)],
        payloads=[main_payload(blocks=numbers(1) + numbers(3))],
        segment_length=16384,
    ),
    "blocks-do-not-fill-the-segment": partial(with_parts, blocks=numbers(1) + numbers(-2)),
    "short-block-before-a-segment": partial(two_segments, 0),
    "short-block-after-a-segment": partial(two_segments, 1),
    "smooth-track-shift-13": partial(with_parts, envelope=smooth(13, 1)),
    "gain-too-large": partial(with_parts, gains=smooth(0, 2**18 - 4095, *[0] * 15)),
    "ride-too-large": partial(with_parts, envelope=smooth(0, -(2**17) - 1)),
    "angle-too-large": partial(
        with_header,
        stems=[track(2)],
        payloads=[
            main_payload(
                stem=source(-400, 0) + smooth(0, 2**15 + 1, *[0] * 15),
                first_levels=[],
                levels=groups([], 0, LEVEL_TABLES),
            )
        ],
    ),
    "contour-too-large": partial(with_parts, contours=smooth(0, 257, *[0] * 15)),
    "activation-too-large": partial(with_parts, first_levels=numbers(-129, 0)),
    "spectrum-too-large": partial(with_parts, first_levels=numbers(0, -65)),
    "too-many-levels": too_many_levels,
    "level-queue-runs-out": partial(with_levels, [0] * 9),
    "level-queue-not-used-up": partial(with_levels, [0] * 11),
    "state-bits-1": partial(with_parts, quantiser=quantiser(1)),
    "state-bits-7": partial(with_parts, quantiser=quantiser(7)),
    "more-symbols-than-coefficients": partial(
        with_parts, symbols=groups([0] * 1025, 0, RESIDUAL_TABLES)
    ),
    "residual-queue-runs-out": partial(with_parts, remainder=source(-160, 0)),
    "residual-queue-not-used-up": partial(with_parts, symbols=groups([0], 0, RESIDUAL_TABLES)),
    "low-bits-run-out": partial(drawn, 0, stems=[1, 1], step=-2800, writer=WithoutLowBits),
    "more-low-bits-than-bytes": partial(with_parts, low_bits=counts(1000)),
    "output-too-large": partial(
        with_parts,
        gains=smooth(12, -1, *[0] * 15),
        stem=source(1016, 1),
        first_levels=numbers(83, 0),
        quantiser=quantiser(noise=15),
        contours=smooth(0, 200, *[0] * 15),
        steps=fields(32767, 15),
    ),
    "output-not-finite": partial(
        with_parts,
        gains=smooth(12, -1, *[0] * 15),
        stem=source(1016, 1),
        first_levels=numbers(128, 64),
        quantiser=quantiser(noise=15, exponents=15),
    ),
}

COMPRESSIVE_MODE: Recipes = {
    "cs-segment-too-large": partial(cs_file, cs_payload("00 00 21 3c00"), 3, 2**21),
    "cs-too-many-samples": partial(
        with_cs, channel="8210 3c00", classes=[0] * 65, highs=[], planes=b""
    ),
    "cs-lane-too-dense": partial(
        cs_file, cs_payload("8110 3c00" * 5, classes=[0] * 320, highs=[], planes=b""), 5
    ),
    "cs-step-0": partial(with_cs, channel="21 0000"),
    "cs-step-not-a-number": partial(with_cs, channel="21 7fc0"),
    "cs-gain-too-small": partial(with_cs, lane="2f00 0000"),
    "cs-gain-infinite": partial(with_cs, lane="7f80 0000"),
    "cs-rest-negative": partial(with_cs, lane="3f80 bf80"),
    "cs-rest-too-large": partial(with_cs, lane="3f80 4181"),
    "cs-too-few-classes": partial(with_cs, classes=[]),
    "cs-too-many-classes": partial(with_cs, classes=[12, 0]),
    "cs-class-negative": partial(with_cs, classes=[-1]),
    "cs-class-68": partial(with_cs, classes=[68], planes=bytes(4 * 29)),
    "cs-too-few-symbols": partial(with_cs, highs=[1] * 31),
    "cs-symbols-in-the-wrong-context": partial(with_cs, classes=[13]),
    "cs-index-too-large": partial(with_cs, classes=[66], highs=[5] * 32, planes=bytes(4 * 28)),
    "cs-planes-cut-short": partial(with_cs, planes=bytes(3)),
    "cs-byte-left-over": partial(with_cs, planes=bytes(5)),
}

RECIPES = CONTAINER | MAIN_MODE | COMPRESSIVE_MODE
