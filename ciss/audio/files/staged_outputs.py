"""Outputs that appear under their final names together and whole, or not at all.

with StagedOutputs(force=force, inputs=[mix.path]) as outputs:
    outputs.write_bytes(folder / "notes.txt", notes)
    writer = outputs.open_audio(
        folder / "bass.wav", rate_hz=44100, channels=2, length=length, subtype="PCM_16"
    )
    for block in blocks:
        writer.write(block)
"""

import errno
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from ciss.audio.files.sample_writers import AudioFormat, AudioWriter, FlacWriter, WavWriter
from ciss.audio.files.wav import SampleFormat
from ciss.audio.names import printable
from ciss.errors import CissError

PathLike = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
_CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)  # some network and FUSE file systems


class StagedOutputs:
    """Files are written under temporary names, and renamed when the `with` block succeeds.

    Missing folders are made, and removed again on failure. A file that exists is replaced only
    with `force`, and never if it is one of `inputs`, in which None is ignored.
    """

    def __init__(self, *, force: bool = False, inputs: Iterable[PathLike | None] = ()) -> None:
        self._force = force
        self._inputs = [Path(path) for path in inputs if path is not None]
        self._temporaries: dict[Path, Path] = {}  # by final path
        self._streams: dict[Path, BinaryIO] = {}
        self._writers: list[AudioWriter] = []
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        with self._cleanup:
            if error is None:
                self._publish()
            elif isinstance(error, OSError) and error.errno in _NO_ROOM and len(self._streams) == 1:
                # A failed write to a stream does not say to which.
                raise _unwritable(next(iter(self._streams)), error) from error

    def reserve(self, path: PathLike) -> Path:
        """Claim `path`, and return the empty temporary file that will become it.

        Reserve before long work, so that a refusal comes at once. The other methods reserve
        whatever is not yet reserved.
        """
        path = Path(path)
        if path in self._temporaries:
            return self._temporaries[path]
        with _writing(path):
            self._check_free(path)
            for folder in reversed(path.parents):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    self._cleanup.callback(_quietly, folder.rmdir)
            temporary = path.with_name(f".ciss-{secrets.token_hex(8)}.part")
            self._cleanup.callback(_quietly, temporary.unlink)
            temporary.touch(exist_ok=False)
        self._temporaries[path] = temporary
        return temporary

    def open(self, path: PathLike) -> BinaryIO:
        """A seekable binary stream, which is closed for the caller."""
        path = Path(path)
        if path in self._streams:
            raise CissError(f"{printable(path)}: two outputs have this name")
        with _writing(path):
            stream = self._streams[path] = self.reserve(path).open("w+b")
        self._cleanup.callback(_quietly, stream.close)
        return stream

    def write_bytes(self, path: PathLike, data: bytes) -> None:
        with _writing(Path(path)):
            self.open(path).write(data)

    def open_audio(
        self,
        path: PathLike,
        *,
        rate_hz: int,
        channels: int,
        length: int,
        subtype: SampleFormat,
        saturate: bool = False,
        speaker_mask: int | None = None,
    ) -> AudioWriter:
        """A writer of WAV or FLAC, by the path's suffix, which is finished for the caller.

        `AudioFormat` explains `saturate`.
        """
        path = Path(path)
        form = AudioFormat(
            rate_hz=rate_hz,
            channels=channels,
            length=length,
            subtype=subtype,
            saturate=saturate,
            speaker_mask=speaker_mask,
        )
        writer: AudioWriter
        match path.suffix.lower():
            case ".wav":
                writer = WavWriter(self.open(path), form, str(path))
            case ".flac":
                with _writing(path):
                    writer = FlacWriter(self.reserve(path), form, str(path))
                self._cleanup.callback(writer.close)
            case _:
                raise CissError(f"{printable(path)}: the name must end in .wav or .flac")
        self._writers.append(writer)
        return writer

    def complete(self) -> dict[Path | None, Path]:
        """End all writing. Gives the temporary files by their final paths, to be read back."""
        while self._writers:
            self._writers.pop(0).finish()
        for path, stream in self._streams.items():
            with _writing(path):
                stream.close()
        return dict(self._temporaries.items())

    def _check_free(self, path: Path) -> None:
        with suppress(FileNotFoundError):
            path.lstat()
            if path.exists():
                if any(source.exists() and path.samefile(source) for source in self._inputs):
                    raise CissError(f"{printable(path)}: is an input, and is never overwritten")
                if not path.is_file():
                    raise CissError(f"{printable(path)}: exists, and is not a plain file")
            if not self._force:
                raise CissError(f"{printable(path)}: already exists; --force overwrites it")

    def _publish(self) -> None:
        self.complete()
        for path, temporary in self._temporaries.items():
            with _writing(path):
                _sync(temporary, os.O_RDWR)  # or a power cut could leave the name without the data
                self._check_free(path)  # again: the work may have taken hours
        with ExitStack() as undo:
            for path, temporary in self._temporaries.items():
                with _writing(path):
                    if not os.path.lexists(path):
                        undo.callback(_quietly, path.unlink)
                    temporary.replace(path)
            undo.pop_all()
        for folder in {path.parent for path in self._temporaries}:
            with suppress(OSError):  # Windows cannot open a folder
                _sync(folder, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
    finally:
        os.close(descriptor)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unwritable(path, error) from error


def _unwritable(path: Path, error: OSError) -> CissError:
    return CissError(f"{printable(path)}: cannot be written: {error.strerror or error}")


def _quietly(action: Callable[[], None]) -> None:
    with suppress(OSError):
        action()
