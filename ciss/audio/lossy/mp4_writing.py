"""MP4 files of AAC or ALAC, written by PyAV. The `moov` box is the file's last."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ciss.audio.files.pyav_containers import opened
from ciss.audio.lossy.lossy_formats import require_pyav
from ciss.audio.names import printable
from ciss.audio.track import Track
from ciss.errors import CissError
from ciss.parallel import ordered_map

if TYPE_CHECKING:
    from av import AudioStream
    from av.container import OutputContainer

_BLOCK_SAMPLES = 1 << 16
_LAYOUTS = ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1")
# Each decoder would fill substituted bands with noise of its own.
_AAC_OPTIONS = {"aac_pns": "0"}
_ALAC_FORMATS = {16: ("s16p", np.int16), 24: ("s32p", np.int32)}


def write_mp4(
    tracks: Sequence[Track],
    file: Path,
    *,
    label: Path,
    kbps: float | None = None,
    alac_bits: Literal[16, 24] = 16,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> None:
    """A stream for each track, of which only the first plays. All have one rate and length.

    The streams are AAC at `kbps` each, or with none ALAC, which saturates. Messages name `label`.
    """
    rate_hz, length = tracks[0].rate_hz, tracks[0].length
    with _created(file, rate_hz, label) as container:
        encoders = [_Encoder(container, track, kbps, alac_bits) for track in tracks]
        if len(tracks) > 1:
            for encoder, track in zip(encoders, tracks, strict=True):
                encoder.stream.metadata["handler_name"] = printable(track.name)
        container.start_encoding()
        for start in range(0, length, _BLOCK_SAMPLES):
            for packets in ordered_map(_Encoder.next_packets, encoders, min(threads, len(tracks))):
                container.mux(packets)
            if progress:
                progress(min(start + _BLOCK_SAMPLES, length) / length)


def copy_first_stream(source: Path, file: Path, label: Path) -> None:
    """Write an MP4 file with the very packets of another's first stream of sound, and no more."""
    with source.open("rb") as stream, opened(stream) as original:
        sound = original.streams.audio[0]
        with _created(file, sound.codec_context.rate, label) as container:
            copy = container.add_stream_from_template(sound)
            for packet in original.demux(sound):
                if packet.dts is not None:  # or it only marks the end
                    packet.stream = copy
                    container.mux(packet)


class _Encoder:
    def __init__(
        self, container: "OutputContainer", track: Track, kbps: float | None, alac_bits: int
    ) -> None:
        self._track, self._position = track, 0
        self._bits = alac_bits if kbps is None else None
        self._format = "fltp" if self._bits is None else _ALAC_FORMATS[self._bits][0]
        self._layout = _LAYOUTS[track.channels - 1]
        self.stream: AudioStream
        if kbps is None:
            self.stream = container.add_stream("alac", track.rate_hz)
        else:
            self.stream = container.add_stream("aac", track.rate_hz, dict(_AAC_OPTIONS))
            self.stream.codec_context.bit_rate = round(1000 * kbps)
        self.stream.codec_context.layout = self._layout
        self.stream.codec_context.format = self._format

    def next_packets(self) -> list[Any]:
        """Code the next block, and after the last one all that the codec still holds."""
        import av

        track, start = self._track, self._position
        self._position = min(start + _BLOCK_SAMPLES, track.length)
        planes = np.ascontiguousarray(track.read(start, self._position).T)
        if self._bits is not None:
            kind, full_scale = _ALAC_FORMATS[self._bits][1], 2 ** (self._bits - 1)
            steps = np.clip(np.rint(planes * full_scale), -full_scale, full_scale - 1)
            planes = steps.astype(kind) << 8 * np.dtype(kind).itemsize - self._bits
        frame = av.AudioFrame.from_ndarray(planes, format=self._format, layout=self._layout)
        frame.rate, frame.pts, frame.time_base = track.rate_hz, start, Fraction(1, track.rate_hz)
        packets = self.stream.encode(frame)
        return packets + self.stream.encode(None) if self._position == track.length else packets


@contextmanager
def _created(file: Path, rate_hz: int, label: Path) -> Iterator["OutputContainer"]:
    require_pyav(label)
    import av

    # The edit list counts in the movie's ticks, which are otherwise milliseconds.
    options = {"movie_timescale": str(rate_hz), "fflags": "+bitexact"}
    try:
        # FFmpeg's name for MP4 of the brand "M4A " is ipod.
        with (
            file.open("w+b") as stream,
            av.open(stream, "w", format="ipod", container_options=options) as container,
        ):
            yield container
    except (av.FFmpegError, OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CissError(f"{printable(label)}: cannot be written: {cause}") from error
