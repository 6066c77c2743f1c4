"""Coded segments, which arrive in any order, kept until the index can be written."""

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import CodedSegment
from ciss_bitstream.container import Head, Segment, pack_head, pack_segment


@dataclass(frozen=True)
class _Place:
    offset: int
    framed_bytes: int
    payload_bytes: int


class PayloadSpool:
    """Keeps the bytes in `stream`, and only their places and totals in memory."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._places: dict[int, _Place] = {}
        self.model_bytes = 0
        self.payload_bytes = 0
        self.energies: Floats | None = None  # (2, stems): signal, then error

    def add(self, segment: CodedSegment, mix_checksum: int) -> None:
        framed = pack_segment(segment.index, Segment(mix_checksum, segment.payload))
        self._places[segment.index] = _Place(self._stream.tell(), len(framed), len(segment.payload))
        self._stream.write(framed)
        self.model_bytes += segment.model_bytes
        self.payload_bytes += len(segment.payload)
        if segment.signal_energy is not None and segment.error_energy is not None:
            energies = np.array([segment.signal_energy, segment.error_energy], float)
            self.energies = energies if self.energies is None else self.energies + energies

    def write_file(self, head: Head, output: BinaryIO) -> int:
        """Write the whole .ciss file, and return its size."""
        places = [self._places[index] for index in range(head.header.segment_count)]
        output.write(pack_head(head, [place.payload_bytes for place in places]))
        for place in places:
            self._stream.seek(place.offset)
            output.write(self._stream.read(place.framed_bytes))
        return output.tell()
