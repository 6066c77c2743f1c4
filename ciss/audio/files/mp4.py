"""AAC and ALAC, decoded by PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ciss.audio.names import printable
from ciss.audio.spool import SpooledTrack
from ciss.audio.track import Subtype, Track
from ciss.errors import CissError

if TYPE_CHECKING:
    from av import AudioStream
    from av.container import InputContainer

_BLOCK_SAMPLES = 1 << 14


def count_streams(path: Path) -> int:
    """How many streams of sound an MP4 file holds."""
    with _opened(path, "mp4") as source:
        return len(source.streams.audio)


def decode_stream(path: Path, container: str, index: int, name: str) -> Track:
    """One stream of an "mp4" or a bare "aac" file."""
    with _opened(path, container) as source:
        import av

        if index >= len(source.streams.audio):
            raise CissError(f"{printable(path)}: holds no sound")
        stream = source.streams.audio[index]
        # Gathers the codec's small frames into blocks, and changes no rate.
        to_float = av.AudioResampler(format="flt", frame_size=_BLOCK_SAMPLES)
        track = None
        for frame in chain(source.decode(stream), [None]):  # None flushes
            for block in to_float.resample(frame):
                channels = block.layout.nb_channels
                track = track or SpooledTrack(
                    name,
                    path,
                    block.rate,
                    channels,
                    _subtype(stream),
                    _subtype(stream) if stream.codec_context.name == "alac" else "LOSSY",
                )
                samples = block.to_ndarray().astype(np.float32, copy=False)
                track.append(samples.reshape(-1, channels))
        if track is None:
            raise CissError(f"{printable(path)}: holds no samples")
        if container == "mp4" and stream.duration and stream.time_base:
            # The encoder filled up its last frame, and only the container knows by how much.
            stated = round(stream.duration * stream.time_base * track.rate_hz)
            if track.length - stream.codec_context.frame_size < stated < track.length:
                track.length = stated
        return track


@contextmanager
def _opened(path: Path, container: str) -> Iterator["InputContainer"]:
    try:
        import av
    except ImportError as error:
        raise CissError(
            f"{printable(path)}: reading MP4 and AAC needs PyAV: pip install 'ciss-codec[mp4]'"
        ) from error
    # Tags need not be UTF-8. PyAV 19 allows for that by itself, and has dropped the option.
    is_strict = int(av.__version__.partition(".")[0]) < 19
    lenient: dict[str, Any] = {"metadata_errors": "replace"} if is_strict else {}
    try:
        # An open file, a fixed format and no protocols: neither the path nor the content can
        # make FFmpeg open anything else.
        with (
            path.open("rb") as file,
            av.open(
                file,
                "r",
                format=container,
                container_options={"protocol_whitelist": "none"},
                **lenient,
            ) as source,
        ):
            yield source
    except (av.FFmpegError, OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CissError(f"{printable(path)}: is damaged or truncated: {cause}") from error


def _subtype(stream: "AudioStream") -> Subtype:
    codec = stream.codec_context
    if codec.format.name.startswith("s16"):
        return "PCM_16"
    # ALAC's bit depth is byte 17 of its configuration box.
    if codec.name == "alac" and codec.extradata and codec.extradata[17] <= 24:
        return "PCM_24"
    return "FLOAT"
