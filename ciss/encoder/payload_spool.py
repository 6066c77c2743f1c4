"""Coded segments, which arrive in any order, kept until the index can be written."""

from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import CodedSegment
from ciss_bitstream.container import Head, Segment, pack_head, pack_segment
from ciss_bitstream.references import References


@dataclass(frozen=True)
class _Entry:
    offset: int
    framed_bytes: int
    payload_bytes: int
    facts: CodedSegment  # without its payload


class PayloadSpool:
    """Keeps the bytes in `stream`, and only their places and totals in memory."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._entries: dict[int, _Entry] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, segment: CodedSegment, mix_checksum: int) -> None:
        """It replaces any earlier segment of its index."""
        framed = pack_segment(segment.index, Segment(mix_checksum, segment.payload))
        self._entries[segment.index] = _Entry(
            self._stream.tell(), len(framed), len(segment.payload), replace(segment, payload=b"")
        )
        self._stream.write(framed)

    @property
    def payload_bytes(self) -> int:
        return sum(entry.payload_bytes for entry in self._entries.values())

    @property
    def model_bytes(self) -> int:
        return sum(entry.facts.model_bytes for entry in self._entries.values())

    @property
    def energies(self) -> Floats | None:
        """(2, stems): signal, then error. None if the mode does not know them."""
        facts = [entry.facts for entry in self._entries.values()]
        if any(each.error_energy is None for each in facts):
            return None
        pairs = np.array([(each.signal_energy, each.error_energy) for each in facts], float)
        return np.asarray(pairs.sum(axis=0))

    def _predicted_percents(self) -> tuple[int, ...]:
        if (energies := self.energies) is None:
            return ()
        predicted = sum(entry.facts.predicted_energy for entry in self._entries.values())
        shares = (predicted / np.maximum(energies[0], 1e-300)).clip(0, 1)
        return tuple(round(100 * share) for share in shares.tolist())

    def write_file(self, head: Head, output: BinaryIO) -> int:
        """Write the whole .ciss file, and return its size."""
        entries = [self._entries[index] for index in range(head.header.segment_count)]
        references = References(
            tuple(entry.facts.references for entry in entries), self._predicted_percents()
        )
        output.write(pack_head(head, [entry.payload_bytes for entry in entries], references))
        for entry in entries:
            self._stream.seek(entry.offset)
            output.write(self._stream.read(entry.framed_bytes))
        return output.tell()
