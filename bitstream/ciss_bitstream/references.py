"""Which segments are predicted from which: the references chunk, and its limits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import FieldReader, pack_signed, pack_varint, require_within
from ciss_bitstream.header import Header

REFERENCES_CHUNK = 4
PREDICTED_CHUNK = 11
MAX_NEEDED = 16  # other segments that one needs, directly or not
MAX_NEEDED_SAMPLES = 1 << 27  # in a segment and all that it needs, over the channels of all stems
_MOST_FRAMING_BYTES = 6  # a chunk's type and size, and one more byte in the size of the head


def most_needed_for(segment_samples: int) -> int:
    return min(MAX_NEEDED, MAX_NEEDED_SAMPLES // segment_samples - 1)


@dataclass(frozen=True)
class References:
    """For each segment, those that it refers to, in rising order. Empty if none has any."""

    lists: tuple[tuple[int, ...], ...] = ()
    predicted_percents: tuple[int, ...] = ()  # of each stem's energy, if the file says

    def of(self, index: int) -> tuple[int, ...]:
        return self.lists[index] if self.lists else ()

    def decoding_order(self, indices: Iterable[int]) -> list[int]:
        """These segments and all that they need, each once and after its references."""
        return list(
            dict.fromkeys(each for index in indices for each in (*self.needed(index), index))
        )

    def needed(self, index: int, most: int = MAX_NEEDED) -> list[int]:
        """All that a segment needs, in an order in which they can be decoded."""
        order: list[int] = []
        path, seen = [index], set()
        while path:
            fresh = [other for other in self.of(path[-1]) if other not in order]
            if not fresh:
                order.append(path.pop())
                continue
            if fresh[0] in path:
                raise FormatError(f"the references of segment {index} form a circle")
            seen.add(fresh[0])
            if len(seen) > most:
                raise FormatError(f"segment {index} needs more than {most} others")
            path.append(fresh[0])
        return order[:-1]

    @cached_property
    def users(self) -> dict[int, list[int]]:
        """For each segment that others need, those others, rising."""
        users: dict[int, list[int]] = {}
        for index, direct in enumerate(self.lists):
            for other in self.needed(index) if direct else ():
                users.setdefault(other, []).append(index)
        return users

    @cached_property
    def most_needed(self) -> int:
        return max((len(self.needed(i)) for i, own in enumerate(self.lists) if own), default=0)


def pack_references(references: References) -> dict[int, bytes]:
    """The bodies of the chunks, by type."""
    if not any(references.lists):
        return {}
    fields = [pack_varint(references.most_needed)]
    for index, own in enumerate(references.lists):
        fields += [pack_varint(len(own)), *(pack_signed(other - index) for other in own)]
    return {
        REFERENCES_CHUNK: b"".join(fields),
        PREDICTED_CHUNK: bytes(references.predicted_percents),
    }


def parse_references(chunks: Mapping[int, bytes], header: Header) -> References:
    """`chunks` has the bodies of a file's chunks, by type."""
    if REFERENCES_CHUNK not in chunks:
        return References()
    if header.mode != "main":
        raise FormatError(f"it has references, which mode {header.mode} does not allow")
    segment_count, segment_samples = (
        header.segment_count,
        header.segment_length * header.stem_channels,
    )
    fields = FieldReader(chunks[REFERENCES_CHUNK])
    most = fields.bounded("the most segments that one needs", 1, most_needed_for(segment_samples))
    references = References(
        tuple(_parse_list(fields, index, most, segment_count) for index in range(segment_count)),
        _parse_percents(chunks.get(PREDICTED_CHUNK, b""), len(header.stems)),
    )
    if fields.remaining:
        raise FormatError("its references list more segments than the song has")
    for index, own in enumerate(references.lists):
        if own:
            references.needed(index, most)
    return references


def _parse_list(fields: FieldReader, index: int, most: int, segment_count: int) -> tuple[int, ...]:
    own: list[int] = []
    for _ in range(fields.bounded(f"the number of references of segment {index}", 0, most)):
        lowest = own[-1] + 1 if own else 0
        what = f"a reference of segment {index}"
        own.append(require_within(what, index + fields.signed(), lowest, segment_count - 1))
    return tuple(own)


def _parse_percents(data: bytes, stems: int) -> tuple[int, ...]:
    return tuple(min(percent, 100) for percent in data[:stems]) if len(data) >= stems else ()


def added_bytes(references: References, stems: int) -> int:
    """The most that these references, or any part of them, add to a file."""
    bodies = pack_references(References(references.lists, (0,) * stems)).values()
    return sum(_MOST_FRAMING_BYTES + len(body) for body in bodies)
