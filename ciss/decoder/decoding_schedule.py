"""In what order segments are decoded, and which are held for those that refer to them."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field

from ciss.arrays import Floats
from ciss_bitstream.references import References


@dataclass(eq=False)
class Slot:
    """A segment's place in memory. `samples` is set once it is decoded."""

    index: int
    references: list["Slot"] = field(default_factory=list)
    samples: Floats | None = None


@dataclass(frozen=True)
class Step:
    slot: Slot
    is_new: bool  # it is yet to be decoded, and no earlier step does that
    is_wanted: bool  # for its own sake, not only as a reference

    def is_ready(self) -> bool:
        awaited = self.slot.references if self.is_new else [self.slot]
        return all(slot.samples is not None for slot in awaited)


class Schedule:
    """One walk through some consecutive segments.

    `held` has the decoded segments to start from, and afterwards at most `capacity` that others
    refer to. The encoder sees to it that this suffices; if it does not, some are decoded twice.
    """

    def __init__(
        self, wanted: range, references: References, held: dict[int, Floats], capacity: int
    ) -> None:
        self._wanted, self._references, self._capacity = wanted, references, capacity
        self._slots = {index: Slot(index, samples=samples) for index, samples in held.items()}

    def steps(self) -> Iterator[Step]:
        for index in self._wanted:
            new: list[Slot] = []
            slot = self._request(index, new)
            yield from (Step(each, is_new=True, is_wanted=False) for each in new[:-1])
            yield Step(slot, is_new=bool(new), is_wanted=True)
            self._evict(index)

    @property
    def held(self) -> dict[int, Floats]:
        slots = (slot for slot in self._slots.values() if slot.index in self._references.users)
        return {slot.index: slot.samples for slot in slots if slot.samples is not None}

    def _request(self, index: int, new: list[Slot]) -> Slot:
        slot = self._slots.pop(index, None)  # and put back last, as the latest used
        if slot is None:
            slot = Slot(index, [self._request(other, new) for other in self._references.of(index)])
            new.append(slot)
        self._slots[index] = slot
        return slot

    def _evict(self, now: int) -> None:
        """Belady's rule: let go of what is needed last. Among equals, of what was used first."""
        users = self._references.users

        def next_use(index: int) -> float:
            own = users[index]
            uses = [index, *own[bisect_right(own, now) :][:1]]
            return min((use for use in uses if now < use < self._wanted.stop), default=math.inf)

        for index in [index for index in self._slots if index not in users]:
            if not now < index < self._wanted.stop:
                del self._slots[index]
        shared = [index for index in self._slots if index in users]
        for index in sorted(shared, key=next_use, reverse=True)[: -self._capacity]:
            del self._slots[index]
