"""Opening a file with PyAV, which is optional, and asking what it holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import islice
from typing import TYPE_CHECKING, Any, BinaryIO

from ciss.audio.files.findings import FileFaultError

if TYPE_CHECKING:
    from av.container import InputContainer

NEEDS_PYAV = "needs PyAV: pip install 'ciss-codec[mp4]'"

_PROBED_FRAMES = 8


def has_pyav() -> bool:
    try:
        return find_spec("av") is not None
    except ValueError:
        return False


def holds_sound(file: BinaryIO) -> bool:
    """Whether a file of unknown kind begins with sound. FFmpeg's probe alone is too credulous."""
    try:
        with opened(file) as source:
            if not source.streams.audio or source.streams.audio[0].codec_context is None:
                return False
            return bool(list(islice(source.decode(audio=0), _PROBED_FRAMES)))
    except FileFaultError:
        return False


def stream_titles(file: BinaryIO) -> list[str]:
    """A title, which may be empty, for each stream of sound."""
    with opened(file) as source:
        return [tag_value(stream.metadata, "title") for stream in source.streams.audio]


@contextmanager
def opened(file: BinaryIO) -> Iterator["InputContainer"]:
    try:
        import av
    except ImportError as error:
        raise FileFaultError(f"reading it {NEEDS_PYAV}") from error
    # Tags need not be UTF-8. PyAV 19 allows for that by itself, and has dropped the option.
    is_strict = int(av.__version__.partition(".")[0]) < 19
    lenient: dict[str, Any] = {"metadata_errors": "replace"} if is_strict else {}
    file.seek(0)
    try:
        # A nameless file and no protocols: nothing can make FFmpeg open anything else.
        options = {"protocol_whitelist": "none"}
        with av.open(_Nameless(file), "r", container_options=options, **lenient) as source:
            yield source
    except (av.FFmpegError, OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileFaultError(f"is damaged or truncated: {cause}") from error


class _Nameless:
    """A file without its name, by whose suffix FFmpeg would take anything for raw samples."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.tell, self._seek = file.read, file.tell, file.seek

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._seek(offset, whence)
        except (OSError, ValueError):  # a demuxer looks for a tag before the start of a tiny file
            return -1


def tag_value(tags: dict[str, str], key: str) -> str:
    return next((value for name, value in tags.items() if name.lower() == key.lower()), "")
