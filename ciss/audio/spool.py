"""Sound decoded once into a temporary file, for formats in which seeking is not exact."""

import os
import tempfile
import threading
import weakref
from pathlib import Path

import numpy as np

from ciss.arrays import Floats
from ciss.audio.names import printable
from ciss.audio.track import BEYOND_FLOAT32, StoredAs, Subtype, Track, check_samples
from ciss.errors import CissError


class SpooledTrack(Track):
    """Starts empty and grows by `append`. The file has no name, so nothing can be left behind."""

    def __init__(
        self,
        name: str,
        path: Path | None,
        rate_hz: int,
        channels: int,
        subtype: Subtype,
        stored_as: StoredAs = "FLOAT",
    ) -> None:
        super().__init__(
            name=name,
            path=path,
            rate_hz=rate_hz,
            channels=channels,
            length=0,
            subtype=subtype,
            stored_as=stored_as,
        )
        self.dtype = np.dtype(np.float64 if stored_as in BEYOND_FLOAT32 else np.float32)
        try:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        except OSError as error:
            raise no_room(self.label, error) from error
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._padding = 0

    def append(self, samples: Floats) -> None:
        """Add (samples, channels) at the end."""
        check_samples(samples, self.length, self.rate_hz, self.label)
        raw = np.ascontiguousarray(samples, self.dtype).reshape(-1).view(np.uint8)
        # Stems are silent much of the time, and a hole in a file takes no room.
        if raw.any():
            data = raw.data
            try:
                self._file.seek(self.dtype.itemsize * self.channels * self.length)
                while data:
                    data = data[self._file.write(data) :]
            except OSError as error:
                raise no_room(self.label, error) from error
        self.length += len(samples)

    def drop_padding(self, samples: int) -> None:
        """End the track before the samples with which a lossy encoder filled its last frame."""
        self.length, self._padding = self.length - samples, samples

    def restore_padding(self, length: int) -> None:
        """Take this length, if it ends within the padding. The first release kept some of that."""
        if self.length < length <= self.length + self._padding:
            self.length, self._padding = length, 0

    def _fill(self, out: Floats, start: int) -> None:
        stored = out if out.dtype == self.dtype else np.zeros(out.shape, self.dtype)
        rest, offset = stored.data.cast("B"), self.dtype.itemsize * self.channels * start
        while rest and (count := self._read_into(rest, offset)):
            rest, offset = rest[count:], offset + count
        if stored is not out:
            out[:] = stored

    _fill_exact = _fill

    def _read_into(self, buffer: memoryview, offset: int) -> int:
        # Forked processes share the file's position, so it must not be used where fork exists.
        if hasattr(os, "preadv"):
            return os.preadv(self._file.fileno(), [buffer], offset)
        with self._lock:
            self._file.seek(offset)
            return self._file.readinto(buffer)


def no_room(path: Path | str, error: OSError) -> CissError:
    return CissError(
        f"{printable(path)}: does not fit in the temporary folder: {error.strerror} "
        "(TMPDIR chooses another)"
    )
