"""The coding modes behind one interface. Each is imported only when a file needs it."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any, Protocol, cast

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.modes.contract import CodedSegment, Job, Layout

_PACKAGES = {"main": "ciss.modes.ntf", "cs": "ciss.modes.compressive"}


class Mode(Protocol):
    """See `ciss.modes.contract`."""

    Settings: type

    def segment_length(
        self, length: int, rate_hz: int, stem_channels: tuple[int, ...], settings: Any
    ) -> int: ...

    def encode_segments(self, job: Job, settings: Any) -> Iterator[CodedSegment]: ...

    def decode_segment(
        self, layout: Layout, index: int, payload: bytes, mix: Track, **options: Any
    ) -> Floats: ...


def load_mode(name: str) -> Mode:
    return cast(Mode, import_module(_PACKAGES[name]))
