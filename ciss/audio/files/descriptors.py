"""Handing an open file to libsndfile, so that no name ("-", "take.raw") means anything to it."""

import os
from contextlib import suppress
from typing import Any

import soundfile

# On Windows it closes the system's handle but not the descriptor, of which there are 8,192.
_LIBRARY_CLOSES = os.name != "nt"


class DescriptorSoundFile(soundfile.SoundFile):  # type: ignore[misc]
    """A `SoundFile` that owns `descriptor`, and closes it even if opening fails."""

    _ours_to_close: int | None = None

    def __init__(self, descriptor: int, *arguments: Any, **options: Any) -> None:
        self._ours_to_close = None if _LIBRARY_CLOSES else descriptor
        try:
            super().__init__(descriptor, *arguments, closefd=_LIBRARY_CLOSES, **options)
        except BaseException:
            self._close_descriptor()
            raise

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._close_descriptor()

    def _close_descriptor(self) -> None:
        descriptor, self._ours_to_close = self._ours_to_close, None
        if descriptor is not None:
            with suppress(OSError):  # when opening fails, some versions close the handle unasked
                os.close(descriptor)
