"""The smallest payloads of both modes, spelled out so that any one part can be replaced."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from parts import Chunks, Vector, assemble, header, sound, track

from ciss.modes.ntf.default_tables import LEVEL_TABLES, RESIDUAL_TABLES
from ciss_bitstream.entropy import SymbolWriter
from ciss_bitstream.fields import pack_blob
from ciss_bitstream.tables import Table
from reference.compressive import CLASS_TABLE, SAMPLE_TABLES

MIX = sound(0, 1024, 1)
FLAT_SPECTRUM_CONTEXT = 29

Part = list[Callable[[SymbolWriter], None]]


def fields(values: ArrayLike, widths: ArrayLike) -> Part:
    return [lambda writer: writer.fields(values, widths)]


def numbers(*values: int) -> Part:
    return [lambda writer: writer.numbers(np.array(values, int))]


def counts(*values: int) -> Part:
    lengths = np.array([value.bit_length() for value in values])
    return numbers(*np.diff(lengths, prepend=0)) + fields(values, np.maximum(lengths - 1, 0))


def groups(symbols: ArrayLike, context: ArrayLike, tables: Sequence[Sequence[int]]) -> Part:
    """`context` is that of each symbol, or one for all."""
    contexts, defaults = np.full(len(symbols), context), [Table(*table) for table in tables]
    return [lambda writer: writer.groups(np.array(symbols, int), contexts, defaults)]


def smooth(shift: int, *moves: int) -> Part:
    return fields(1, 1) + fields(shift, 4) + numbers(*moves)


def source(floor: int, patterns: int) -> Part:
    return fields(1, 1) + fields([floor + 1024, patterns], [11, 6])


def quantiser(state_bits: int = 2, noise: int = 0, exponents: int = 0) -> Part:
    return fields([state_bits, 2, noise, exponents, exponents, 0], [4, 3, 4, 4, 4, 6])


def written(*parts: Part, writer: type[SymbolWriter] = SymbolWriter) -> bytes:
    stream = writer()
    for part in parts:
        for write in part:
            write(stream)
    return stream.finish()


def main_payload(writer: type[SymbolWriter] = SymbolWriter, **changes: Part) -> bytes:
    """One mono stem, which is the whole mix, in one block of 1024."""
    resting = fields(0, 1)
    parts = {
        "resolution": fields([0, 0, 8, 8], [3, 3, 5, 5]),
        "blocks": numbers(1) + numbers(-1),
        "gains": resting,
        "envelope": resting,
        "stem": source(-160, 1),
        "remainder": fields(0, 1),
        "first_levels": numbers(0, 0),
        "levels": groups([0] * 10, FLAT_SPECTRUM_CONTEXT, LEVEL_TABLES),
        "quantiser": quantiser(),
        "contours": resting,
        "steps": fields(16384 - 3000, 15),
        "symbols": groups([], 0, RESIDUAL_TABLES),
        "low_bits": counts(0),
    }
    assert changes.keys() <= parts.keys()
    return written(*(parts | changes).values(), writer=writer)


def silent_payload(stems: int = 1, samples: int = 1024) -> bytes:
    """For mono tracks. `samples` is 1024 or a multiple of 8192."""
    frames, each = max(samples // 8192, 1), fields([0] * stems, 1)
    return main_payload(
        blocks=numbers(frames) + numbers(-1 if samples == 1024 else 2, *[0] * (frames - 1)),
        gains=each,
        stem=each,
        first_levels=[],
        levels=groups([], 0, LEVEL_TABLES),
        contours=each,
        steps=fields([16384] * stems, 15),
    )


def main_file(payload: bytes | None = None, edit: Callable[[Chunks], Chunks] = list) -> Vector:
    payload = main_payload() if payload is None else payload
    return assemble(header(track(), [track()]), [payload], MIX, edit=edit)


def cs_payload(
    channel: str = "21 3c00",
    lane: str = "3f80 0000",
    classes: Sequence[int] = (12,),
    highs: Sequence[int] = (1,) * 32,
    planes: bytes = b"\x55" * 4,
) -> bytes:
    """One block of 32 samples with one low bit. The texts are hexadecimal."""
    coded = written(groups(classes, 0, [CLASS_TABLE]), groups(highs, 9, SAMPLE_TABLES))
    return bytes.fromhex(channel + lane) + pack_blob(coded) + planes


def cs_file(payload: bytes, stems: int = 1, segment_length: int = 1024) -> Vector:
    head = header(track(), [track()] * stems, mode=1, segment_length=segment_length)
    return assemble(head, [payload], MIX)
