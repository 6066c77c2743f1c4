"""Sound that libsndfile cannot read, decoded by PyAV."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ciss.audio.files.findings import FileFaultError
from ciss.audio.speakers import NO_SPEAKERS, SPEAKERS, mask_of, stated_mask
from ciss.audio.spool import SpooledTrack
from ciss.audio.track import StoredAs, subtype_for

if TYPE_CHECKING:
    from av import AudioFrame, AudioStream
    from av.container import InputContainer

NEEDS_PYAV = "needs PyAV: pip install 'ciss-codec[mp4]'"

_BLOCK_SAMPLES = 1 << 14
_PROBED_FRAMES = 8
_STORAGE: dict[str, StoredAs] = {
    "u8": "PCM_8",
    "s16": "PCM_16",
    "s32": "PCM_32",
    "flt": "FLOAT",
    "dbl": "DOUBLE",
}
_LOSSLESS_TOO = ("wavpack",)  # FFmpeg also calls it lossy, for a mode that is rarely used
# These state their length. The others' is a guess from the size of the file.
_EXACT_LENGTH_FORMATS = ("wv", "ape", "tta", "tak", "flac")
_ROUGH_LENGTH_FORMATS = ("matroska", "asf")
_ROUGH_SECONDS = 0.25
_TIME_STAMP_JITTER_SECONDS = 0.015
_MAX_PADDING_SAMPLES = 4096  # two frames of HE-AAC
_EDIT_LIST_TICK_SECONDS = 1 / 600  # QuickTime's; FFmpeg's is a millisecond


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
        return [_tag(stream.metadata, "title") for stream in source.streams.audio]


def decode_stream(file: BinaryIO, index: int, name: str, path: Path) -> SpooledTrack:
    """One stream of sound, as a track with this name and path."""
    with opened(file) as source:
        if index >= len(source.streams.audio):
            raise FileFaultError("holds no sound")
        stream = source.streams.audio[index]
        if stream.codec_context is None:
            raise FileFaultError("holds sound in a coding that PyAV cannot read")
        return _Reading(source, stream, name, path).track()


class _Reading:
    """One pass over a stream, which checks that no sound is lost on the way."""

    def __init__(
        self, source: "InputContainer", stream: "AudioStream", name: str, path: Path
    ) -> None:
        self._source, self._stream, self._name, self._path = source, stream, name, path
        self._format = source.format.name.partition(",")[0]
        self._tick_seconds = float(stream.time_base or 0)
        self._seconds = 0.0  # decoded so far
        self._first_tick: int | None = None
        self._last_tick = 0  # at which the latest packet ends

    def track(self) -> SpooledTrack:
        import av

        try:
            track = self._spool()
        except av.FFmpegError as error:
            raise FileFaultError(f"is damaged or truncated at {self._seconds:.2f} s") from error
        self._check_length(track)
        if self._format == "mov":
            padding = track.length - self._mp4_length(track)
            if 0 < padding < min(_MAX_PADDING_SAMPLES, track.length):
                track.drop_padding(padding)
        stamp = _tag(self._source.metadata, "time_reference")
        track.time_stamp = int(stamp) if re.fullmatch(r"[0-9]{1,18}", stamp) else None
        return track

    def _spool(self) -> SpooledTrack:
        import av

        frames = self._frames()
        frame = next(frames, None)
        if frame is None:
            raise FileFaultError(
                "is truncated at 0.00 s" if self._stream.duration else "holds no samples"
            )
        stored_as, channels = _storage(self._stream), frame.layout.nb_channels
        subtype = subtype_for(stored_as)
        track = SpooledTrack(self._name, self._path, frame.rate, channels, subtype, stored_as)
        speakers = [channel.name for channel in frame.layout.channels]
        if set(speakers) <= set(SPEAKERS):
            track.speaker_mask = stated_mask(channels, mask_of(speakers))
        elif self._stream.codec_context.name == "opus":
            track.speaker_mask = stated_mask(channels, NO_SPEAKERS)

        # Gathers the codec's small frames into blocks, and changes no rate.
        to_float = av.AudioResampler(
            format="dbl" if track.dtype == np.float64 else "flt", frame_size=_BLOCK_SAMPLES
        )
        fits_24_bits = stored_as == "PCM_32"
        while True:
            if frame and (frame.rate, frame.layout.nb_channels) != (track.rate_hz, channels):
                raise FileFaultError(f"changes its rate or channels at {self._seconds:.2f} s")
            for block in to_float.resample(frame):  # None flushes
                samples = np.asarray(block.to_ndarray(), track.dtype).reshape(-1, channels)
                fits_24_bits = fits_24_bits and not np.modf(samples * 2**23)[0].any()
                track.append(samples)
            if frame is None:
                break
            frame = next(frames, None)
        if fits_24_bits:  # FFmpeg widens 24 bits to 32, and PyAV does not say when
            track.subtype = track.stored_as = "PCM_24"
        return track

    def _frames(self) -> Iterator["AudioFrame"]:
        self._stream.codec_context.options = {"err_detect": "crccheck+explode"}
        expected_seconds = None
        for packet in self._source.demux(self._stream):
            if packet.is_corrupt and self._format != "wav":  # whose sizes were checked
                raise FileFaultError(f"is damaged or truncated at {self._seconds:.2f} s")
            if packet.pts is not None and packet.duration:
                self._last_tick = packet.pts + packet.duration
            for frame in packet.decode():
                seconds = frame.samples / frame.rate
                if frame.pts is not None:
                    if self._first_tick is None:
                        self._first_tick = frame.pts
                    start = frame.pts * self._tick_seconds
                    self._check_gap(start - (expected_seconds or start), seconds)
                    expected_seconds = start + seconds
                elif expected_seconds:
                    expected_seconds += seconds
                yield frame
                self._seconds += seconds

    def _check_gap(self, gap_seconds: float, frame_seconds: float) -> None:
        """Demuxers step over damage, and only the time stamps show it. MP4 has an index instead."""
        is_lossy = self._stream.codec_context.codec.lossy
        slack = _TIME_STAMP_JITTER_SECONDS + is_lossy * min(frame_seconds, 0.05)
        if gap_seconds > slack and self._format != "mov":
            raise FileFaultError(
                f"is damaged: {gap_seconds:.2f} s of it are lost at {self._seconds:.2f} s"
            )

    def _check_length(self, track: SpooledTrack) -> None:
        stated = (self._stream.duration or 0) * self._tick_seconds
        if self._format in _ROUGH_LENGTH_FORMATS:
            own = re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", _tag(self._stream.metadata, "duration"))
            if own:
                stated = 3600 * int(own[1]) + 60 * int(own[2]) + float(own[3])
            elif len(self._source.streams) == 1:
                stated = (self._source.duration or 0) / 1e6
            stated -= _ROUGH_SECONDS + max(self._first_tick or 0, 0) * self._tick_seconds
        elif self._format not in _EXACT_LENGTH_FORMATS:
            return
        if track.length < round(stated * track.rate_hz):
            raise FileFaultError(f"is truncated: it breaks off at {self._seconds:.2f} s")

    def _mp4_length(self, track: SpooledTrack) -> int:
        """The encoder filled up its last frame, and only the container knows by how much."""
        tick_samples = self._tick_seconds * track.rate_hz
        by_packets = round((self._last_tick - (self._first_tick or 0)) * tick_samples)
        # Apple's encoders note delay, padding and length in a tag, and their packets are all full.
        gapless = _tag(self._source.metadata, "iTunSMPB").split()
        if len(gapless) > 3 and re.fullmatch("[0-9a-fA-F]*[1-9a-fA-F]0*", gapless[3]):
            return int(gapless[3], 16)
        by_edit_list = round((self._stream.duration or 0) * tick_samples) or by_packets
        # An edit list is coarse, so the packets count if the last is cut to fit, and they agree.
        is_cut_to_fit = by_packets < track.length
        agree = by_edit_list > by_packets - _EDIT_LIST_TICK_SECONDS * track.rate_hz
        return by_packets if is_cut_to_fit and agree else by_edit_list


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


def _storage(stream: "AudioStream") -> StoredAs:
    codec = stream.codec_context
    is_lossless = codec.codec.lossless and (not codec.codec.lossy or codec.name in _LOSSLESS_TOO)
    if not is_lossless:
        return "LOSSY"
    return _STORAGE.get(codec.format.name.removesuffix("p"), "DOUBLE")


def _tag(tags: dict[str, str], key: str) -> str:
    return next((value for name, value in tags.items() if name.lower() == key.lower()), "")
