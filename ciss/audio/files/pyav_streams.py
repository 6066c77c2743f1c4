"""Sound that libsndfile cannot read, decoded by PyAV."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from ciss.audio.files.findings import FileFaultError
from ciss.audio.files.pyav_containers import opened, tag_value
from ciss.audio.speakers import NO_SPEAKERS, SPEAKERS, mask_of, stated_mask
from ciss.audio.spool import SpooledTrack
from ciss.audio.track import StoredAs, subtype_for

if TYPE_CHECKING:
    from av import AudioFrame, AudioStream, Packet
    from av.container import InputContainer

_BLOCK_SAMPLES = 1 << 14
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
        stamp = tag_value(self._source.metadata, "time_reference")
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
            for frame in self._decoded(packet):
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

    def _decoded(self, packet: "Packet[AudioStream]") -> list["AudioFrame"]:
        """Some versions of FFmpeg cut AAC's padding themselves, if the packet says how much."""
        import av

        stream, codec = self._stream, self._stream.codec_context
        ticks_left = (stream.start_time or 0) + (stream.duration or 0) - (packet.pts or 0)
        is_last = 0 < ticks_left * self._tick_seconds * codec.rate <= _MAX_PADDING_SAMPLES
        if (
            is_last
            and packet.size
            and self._seconds
            and (self._format, codec.name) == ("mov", "aac")
        ):
            return codec.decode(av.Packet(bytes(packet)))
        return packet.decode()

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
            own = re.fullmatch(
                r"(\d+):(\d+):(\d+\.?\d*)", tag_value(self._stream.metadata, "duration")
            )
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
        gapless = tag_value(self._source.metadata, "iTunSMPB").split()
        if len(gapless) > 3 and re.fullmatch("[0-9a-fA-F]*[1-9a-fA-F]0*", gapless[3]):
            return int(gapless[3], 16)
        by_edit_list = round((self._stream.duration or 0) * tick_samples) or by_packets
        # An edit list is coarse, so the packets count if the last is cut to fit, and they agree.
        is_cut_to_fit = by_packets < track.length
        agree = by_edit_list > by_packets - _EDIT_LIST_TICK_SECONDS * track.rate_hz
        return by_packets if is_cut_to_fit and agree else by_edit_list


def _storage(stream: "AudioStream") -> StoredAs:
    codec = stream.codec_context
    is_lossless = codec.codec.lossless and (not codec.codec.lossy or codec.name in _LOSSLESS_TOO)
    if not is_lossless:
        return "LOSSY"
    return _STORAGE.get(codec.format.name.removesuffix("p"), "DOUBLE")
