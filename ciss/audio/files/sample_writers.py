"""Writing sound block by block: rounded, and never clipped unasked."""

import os
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ciss.arrays import Floats
from ciss.audio.files.descriptors import DescriptorSoundFile
from ciss.audio.files.opening import open_track
from ciss.audio.files.wav import FLOATING, SAMPLE_BYTES, SampleFormat, wav_data, wav_header
from ciss.audio.names import printable
from ciss.audio.speakers import full_mask
from ciss.audio.track import BEYOND_FLOAT32, check_samples
from ciss.errors import CissError

_BLOCK_SAMPLES = 1 << 15  # stays in the cache through rounding, checking and packing
_FLAC_HEAD_BYTES = 1024


@dataclass(frozen=True, kw_only=True)
class AudioFormat:
    """What is to be written.

    `saturate` is for a caller who knows that the original lay within full scale, so that whatever
    exceeds it is coding error. Otherwise such a sample is refused, unless the subtype is FLOAT.
    """

    rate_hz: int
    channels: int
    length: int
    subtype: SampleFormat
    saturate: bool = False
    speaker_mask: int | None = None


class AudioWriter(ABC):
    """Takes exactly `form.length` samples, in any blocks. Writers may run in separate threads."""

    def __init__(self, form: AudioFormat, label: str) -> None:
        self._form, self._label, self._written = form, printable(label), 0

    def write(self, samples: Floats) -> None:
        """Append (samples, channels)."""
        form = self._form
        if samples.shape[1:] != (form.channels,) or self._written + len(samples) > form.length:
            raise ValueError(f"{self._label}: {samples.shape} samples do not fit {form}")
        precision = np.float64 if form.subtype in BEYOND_FLOAT32 else np.float32
        for start in range(0, len(samples), _BLOCK_SAMPLES):
            block = _interleaved(samples[start : start + _BLOCK_SAMPLES], precision)
            if form.subtype in FLOATING:
                check_samples(block, self._written, form.rate_hz, self._label)
            else:
                block = self._rounded(block)
            self._put(block)
            self._written += len(block)

    def finish(self) -> None:
        """Complete the file."""
        if self._written != self._form.length:
            raise ValueError(f"{self._label}: got {self._written} of {self._form.length} samples")
        self._end()

    @abstractmethod
    def _put(self, block: Floats) -> None: ...

    @abstractmethod
    def _end(self) -> None: ...

    def _rounded(self, block: Floats) -> Floats:
        form = self._form
        bits = 8 * SAMPLE_BYTES[form.subtype]
        full_scale = 2.0 ** (bits - 1)
        steps = block * full_scale
        np.rint(steps, out=steps)
        if steps.min() >= -full_scale and steps.max() < full_scale:
            return steps
        check_samples(block, self._written, form.rate_hz, self._label)
        # Exactly +1 is within full scale, though the largest integer is one step short of it.
        peaks = np.abs(steps).max(axis=1) / full_scale
        if peaks.max() > 1 and not form.saturate:
            raise CissError(
                f"{self._label}: the sound is {20 * np.log10(peaks.max()):.2g} dB above full scale "
                f"at {(self._written + peaks.argmax()) / form.rate_hz:.2f} s, which {bits}-bit "
                "samples cannot hold; write float WAV instead"
            )
        return np.clip(steps, -full_scale, full_scale - 1, out=steps)


class WavWriter(AudioWriter):
    """Writes to a buffered binary stream without seeking, so a pipe will do. Leaves it open."""

    def __init__(self, stream: BinaryIO, form: AudioFormat, label: str = "the output") -> None:
        super().__init__(form, label)
        self._stream = stream
        self._send(
            wav_header(form.rate_hz, form.channels, form.length, form.subtype, form.speaker_mask)
        )

    def _put(self, block: Floats) -> None:
        self._send(wav_data(block, self._form.subtype))

    def _end(self) -> None:
        form = self._form
        self._send(bytes(form.length * form.channels * SAMPLE_BYTES[form.subtype] % 2), flush=True)

    def _send(self, data: bytes | memoryview, *, flush: bool = False) -> None:
        try:
            self._stream.write(data)
            if flush:
                self._stream.flush()
        except BrokenPipeError:
            raise  # the reader has had enough, which is the caller's to judge
        except OSError as error:
            raise CissError(f"{self._label}: cannot be written: {error.strerror}") from error


class FlacWriter(AudioWriter):
    """Writes into an existing, empty file, which `close` releases."""

    def __init__(self, path: Path, form: AudioFormat, label: str) -> None:
        super().__init__(form, label)
        if form.subtype == "FLOAT":
            raise CissError(f"{self._label}: FLAC cannot hold float samples; write WAV instead")
        self._path = path
        descriptor = os.open(path, os.O_RDWR | getattr(os, "O_BINARY", 0))
        try:
            subtype = "PCM_S8" if form.subtype == "PCM_8" else form.subtype
            self._sound = DescriptorSoundFile(
                descriptor, "w", form.rate_hz, form.channels, subtype, format="FLAC"
            )
        except soundfile.LibsndfileError as error:
            raise CissError(
                f"{self._label}: FLAC cannot hold {form.channels} channels at {form.rate_hz} Hz; "
                "write WAV instead"
            ) from error
        self._mask_comment = None
        if full_mask(form.channels, form.speaker_mask) != full_mask(form.channels, None):
            # libsndfile writes only tags of its own, so one of those keeps the place.
            self._mask_comment = f"WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x{form.speaker_mask:04X}"
            self._sound.comment = self._mask_comment[len("comment=") :]

    def close(self) -> None:
        with suppress(soundfile.LibsndfileError):
            self._sound.close()

    def _put(self, block: Floats) -> None:
        # libsndfile takes the high bits of an int32.
        values = block.astype(np.int32) << 32 - 8 * SAMPLE_BYTES[self._form.subtype]
        try:
            self._sound.write(values)
        except (soundfile.LibsndfileError, AssertionError) as error:  # it asserts on short writes
            raise self._incomplete() from error

    def _end(self) -> None:
        # libsndfile does not report a failure to write the last frames, so look for them.
        self.close()
        if self._mask_comment:
            with self._path.open("r+b") as file:
                file.seek(file.read(_FLAC_HEAD_BYTES).lower().index(b"comment="))
                file.write(self._mask_comment.encode())
        try:
            whole = open_track(self._path).length == self._form.length
        except CissError:
            whole = False
        if not whole:
            raise self._incomplete()

    def _incomplete(self) -> CissError:
        return CissError(f"{self._label}: cannot be written in full; is the disk full?")


def _interleaved(block: Floats, precision: type[np.float32 | np.float64]) -> Floats:
    """A C-ordered array. numpy transposes a few long rows far faster one by one."""
    if block.flags.c_contiguous and block.dtype == precision:
        return block
    out = np.empty(block.shape, precision)
    for channel in range(block.shape[1]):
        out[:, channel] = block[:, channel]
    return out
