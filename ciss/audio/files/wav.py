"""WAV bytes for sound of known length.

libsndfile cannot write WAV to a pipe, and stamps float files with the time of day.
"""

import struct
from typing import Literal

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.audio.speakers import full_mask
from ciss.audio.track import Subtype

SampleFormat = Literal[Subtype, "PCM_8", "PCM_32", "DOUBLE"]  # the last three for lossless stems
SAMPLE_BYTES = {"PCM_8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
FLOATING = ("FLOAT", "DOUBLE")

_MAX_RIFF_BYTES = 2**32 - 1
_PCM, _IEEE_FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")


def wav_header(
    rate_hz: int, channels: int, length: int, subtype: SampleFormat, speaker_mask: int | None = None
) -> bytes:
    """All that comes before the samples. RF64 (EBU Tech 3306) if WAV cannot hold them."""
    width = SAMPLE_BYTES[subtype]
    frame_bytes, bits = channels * width, 8 * width
    tag = _IEEE_FLOAT if subtype in FLOATING else _PCM
    layout = struct.pack("<HIIHH", channels, rate_hz, rate_hz * frame_bytes, frame_bytes, bits)
    if channels > 2 or speaker_mask is not None:
        extension = struct.pack("<HHIH", 22, bits, full_mask(channels, speaker_mask), tag)
        form = struct.pack("<H", _EXTENSIBLE) + layout + extension + _GUID_TAIL
    else:
        form = struct.pack("<H", tag) + layout + (b"" if tag == _PCM else bytes(2))
    chunks = _chunk_head(b"fmt ", len(form)) + form
    if tag != _PCM:
        chunks += _chunk_head(b"fact", 4) + struct.pack("<I", min(length, 2**32 - 1))

    data_bytes = length * frame_bytes
    riff_bytes = 4 + len(chunks) + 8 + data_bytes + data_bytes % 2
    if riff_bytes <= _MAX_RIFF_BYTES:
        return (
            _chunk_head(b"RIFF", riff_bytes) + b"WAVE" + chunks + _chunk_head(b"data", data_bytes)
        )
    sizes = _chunk_head(b"ds64", 28) + struct.pack("<QQQI", riff_bytes + 36, data_bytes, length, 0)
    see_ds64 = 2**32 - 1
    return (
        _chunk_head(b"RF64", see_ds64) + b"WAVE" + sizes + chunks + _chunk_head(b"data", see_ds64)
    )


def wav_data(samples: Floats | Ints, subtype: SampleFormat) -> memoryview:
    """The bytes of (samples, channels), which for PCM are whole numbers within its range."""
    if subtype == "PCM_8":  # alone among them, it has no sign
        return np.ascontiguousarray(samples + 128, "u1").data.cast("B")
    if subtype != "PCM_24":
        kind = f"<{'f' if subtype in FLOATING else 'i'}{SAMPLE_BYTES[subtype]}"
        return np.ascontiguousarray(samples, kind).data.cast("B")
    values = np.ascontiguousarray(samples, "<i4").ravel()
    packed = np.empty(len(values), [("low", "<u2"), ("high", "u1")])
    packed["low"], packed["high"] = values.view("<u2")[::2], values.view("u1")[2::4]
    return packed.view("u1").data


def _chunk_head(kind: bytes, size: int) -> bytes:
    return kind + struct.pack("<I", size)
