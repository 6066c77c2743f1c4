"""Opening a file or an array as a track.

A file's structure is examined first, for what the libraries would miss. libsndfile then reads the
file or a repaired copy of it, and PyAV reads whatever libsndfile cannot.
"""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import soundfile
from numpy.typing import ArrayLike

from ciss.audio.arranging import arranged, channels_of, renamed
from ciss.audio.files import mp3, pcm_headers, pyav_containers, pyav_streams
from ciss.audio.files.findings import FileFaultError, Findings, Splice
from ciss.audio.files.flac_frames import examine_flac
from ciss.audio.files.mp4 import examine_mp4
from ciss.audio.files.ogg_checks import examine_mogg, examine_ogg
from ciss.audio.files.probing import container_of, skip_id3_tags
from ciss.audio.files.sndfile_tracks import open_in_place, spool_copy
from ciss.audio.names import as_text, printable
from ciss.audio.speakers import stated_mask
from ciss.audio.spool import no_room
from ciss.audio.track import ArrayTrack, Track
from ciss.errors import CissError, CissWarning

Source = str | os.PathLike[str] | ArrayLike | Track

# Each takes the file at the start of its stream, that place, and the file's size.
_EXAMINERS: dict[str | None, Callable[[BinaryIO, int, int], Findings]] = {
    "wav": pcm_headers.examine_wav,
    "w64": pcm_headers.examine_w64,
    "aiff": pcm_headers.examine_aiff,
    "caf": pcm_headers.examine_caf,
    "au": pcm_headers.examine_au,
    "flac": examine_flac,
    "ogg": examine_ogg,
    "mogg": examine_mogg,
    "mp4": examine_mp4,
}
_ID3V1_BYTES = 128


def open_track(source: Source, *, rate_hz: int | None = None, name: str | None = None) -> Track:
    """Open a sound file, or wrap an array, (samples, channels) or (samples,), at `rate_hz`.

    A file has its own rate, whatever `rate_hz` says. A .stem.mp4 gives its mix. A track
    passes through.
    """
    if isinstance(source, Track):
        return source if name is None else renamed(source, name)
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        return open_file(path, name_of(path) if name is None else name)
    if rate_hz is None:
        raise CissError(f"{printable(name or 'audio')}: an array needs rate_hz")
    return _with_samples(ArrayTrack(source, rate_hz, "audio" if name is None else name))


def open_file(path: Path, name: str, *, shown_as: Path | None = None) -> Track:
    """The first stream of sound in a file. A warning calls the file `shown_as`, if given."""
    with _examined(path) as (file, container, found):
        track = None
        if not found.needs_pyav:
            with suppress(soundfile.LibsndfileError):
                track = _open_by_libsndfile(file, container, found, path, name)
        if track is None:
            track = _open_by_pyav(file, container, found, path, name)
            found.channel_order = None  # FFmpeg has its own knowledge of layouts
    if found.warning:
        warnings.warn(f"{printable(shown_as or path)}: {found.warning}", CissWarning, stacklevel=3)
    return _with_samples(_as_found(track, found))


def name_of(path: Path) -> str:
    """A file's name without its suffix, as valid Unicode."""
    return as_text(path.stem)


def stream_titles(path: Path) -> list[str]:
    """A title, which may be empty, for each stream of sound in a file. Most files have one."""
    with _examined(path) as (file, _, found):
        return (
            pyav_containers.stream_titles(file) if found.needs_pyav and not found.splices else [""]
        )


def needs_pyav(path: Path) -> bool:
    with _examined(path) as (_, _, found):
        return found.needs_pyav


def open_stream(path: Path, index: int, name: str) -> Track:
    """One of the several streams that `stream_titles` lists."""
    with _examined(path) as (file, _, _):
        return pyav_streams.decode_stream(file, index, name, path)


@contextmanager
def _examined(path: Path) -> Iterator[tuple[BinaryIO, str | None, Findings]]:
    """The open file, its kind and what it holds. Faults within the block get the file's name."""
    container = container_of(path)
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if not size:
                raise FileFaultError("is empty")
            skip_id3_tags(file)
            if container in ("mp3", None):
                yield file, container, Findings()
            else:
                examine = _EXAMINERS.get(container, _examine_for_pyav)
                yield file, container, examine(file, file.tell(), size)
    except FileFaultError as error:
        raise CissError(f"{printable(path)}: {error}") from error
    except OSError as error:
        raise CissError(f"{printable(path)}: cannot be read: {error.strerror}") from error


def _examine_for_pyav(file: BinaryIO, start: int, size: int) -> Findings:
    """Taggers put ID3 around any file, which FFmpeg then takes for damage."""
    file.seek(max(size - _ID3V1_BYTES, 0))
    stream = range(start, size - _ID3V1_BYTES * (file.read(3) == b"TAG"))
    return Findings(needs_pyav=True, splices=[Splice(b"", [stream])] * (len(stream) < size))


def _with_samples(track: Track) -> Track:
    if track.length == 0:
        raise CissError(f"{track.label}: holds no samples")
    return track


def _open_by_libsndfile(
    file: BinaryIO, container: str | None, found: Findings, path: Path, name: str
) -> Track | None:
    # Junk before the first frame hides an MP3 file's kind.
    if container == "mp3" or (container is None and path.suffix.lower() == ".mp3"):
        file.seek(0)
        with _temporary_copy(path) as copy:
            if frames := mp3.copy_frames(file, copy):
                found.warning = frames.warning
                return spool_copy(copy, name, path, lead_in=frames.lead_in)
    if container is None and pyav_containers.holds_sound(file):
        return None  # libsndfile guesses the length of MP2, and misreads some old formats
    spool = None
    for splice in found.splices:
        with _temporary_copy(path) as copy:
            splice.copy(file, copy)
            spool = spool_copy(copy, name, path, spool)
    return spool or open_in_place(path, name)


def _open_by_pyav(
    file: BinaryIO, container: str | None, found: Findings, path: Path, name: str
) -> Track:
    if not found.needs_pyav and not pyav_containers.has_pyav():
        cause = "is damaged" if container else "is not sound"
        raise FileFaultError(f"{cause}, or is in a format that {pyav_containers.NEEDS_PYAV}")
    if container is None and not pyav_containers.holds_sound(file):
        raise FileFaultError("is not sound in a known format")
    if len(found.splices) != 1:
        return pyav_streams.decode_stream(file, 0, name, path)
    with _temporary_copy(path) as copy:
        found.splices[0].copy(file, copy)
        return pyav_streams.decode_stream(copy, 0, name, path)


@contextmanager
def _temporary_copy(path: Path) -> Iterator[BinaryIO]:
    try:
        with tempfile.TemporaryFile() as copy:
            yield copy
    except OSError as error:
        raise no_room(path, error) from error


def _as_found(track: Track, found: Findings) -> Track:
    order = found.channel_order
    if order and len(order) == track.channels and list(order) != sorted(order):
        track = arranged(channels_of(track, order), track.name)
    if found.speaker_mask is not None:
        track.speaker_mask = stated_mask(track.channels, found.speaker_mask)
    if found.time_stamp is not None:
        track.time_stamp = found.time_stamp
    if len(found.channel_names) == track.channels:
        track.channel_names = found.channel_names
    return track
