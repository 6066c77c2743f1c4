"""The encoder's copy of each segment that others refer to, as the decoder will have it."""

from threading import Lock

from ciss.arrays import Floats
from ciss.audio.spool import SpooledTrack
from ciss.modes.contract import Layout


class ReferenceStore:
    """Safe from threads. The sound is in a temporary file, so that memory stays flat."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._lock = layout, Lock()
        self._spool: SpooledTrack | None = None
        self._places: dict[int, tuple[int, int]] = {}

    def put(self, index: int, sound: Floats) -> None:
        """`sound` is (channels of all stems, samples). It replaces any earlier one."""
        with self._lock:
            if self._spool is None:
                name = "the sound that repeats"
                self._spool = SpooledTrack(name, None, self._layout.rate_hz, 1, "FLOAT")
            start = self._spool.length
            self._spool.append(sound.reshape(-1, 1))
            self._places[index] = start, self._spool.length

    def get(self, index: int) -> Floats:
        assert self._spool is not None
        return self._spool.read(*self._places[index]).reshape(sum(self._layout.stem_channels), -1)
