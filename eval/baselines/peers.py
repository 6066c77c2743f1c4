"""Ordinary audio codecs, run through their own programs on one stem at a time."""

import subprocess
import tempfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
import soundfile

from ciss.arrays import Floats
from ciss.errors import CissError
from eval.baselines.wiener_filters import stem_powers, wiener_filter
from eval.harness.songs import Coded, Song

OPUS_PROGRAMS = ("opusenc", "opusdec")
FFMPEG = ("ffmpeg", "-nostdin", "-loglevel", "error", "-y")

# (sound, rate in Hz, kbit/s) to the size of the file in bytes, and the sound as decoded
Codec = Callable[[Floats, int, float], tuple[int, Floats]]


def run_program(*command: str | float | Path) -> None:
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if result.returncode:
        raise CissError(f"{command[0]} failed: {result.stderr.strip()}")


def opus(sound: Floats, rate_hz: int, kbps: float) -> tuple[int, Floats]:
    with tempfile.TemporaryDirectory() as folder:
        wav, coded = Path(folder, "sound.wav"), Path(folder, "sound.opus")
        soundfile.write(wav, sound, rate_hz, "FLOAT")
        run_program("opusenc", "--padding", 0, "--bitrate", kbps, wav, coded)
        run_program("opusdec", "--float", "--rate", rate_hz, coded, wav)
        return coded.stat().st_size, _read(wav, len(sound))


def aac(sound: Floats, rate_hz: int, kbps: float) -> tuple[int, Floats]:
    """ffmpeg's own AAC-LC encoder, in MP4, whose edit list keeps the samples aligned."""
    with tempfile.TemporaryDirectory() as folder:
        wav, coded = Path(folder, "sound.wav"), Path(folder, "sound.m4a")
        soundfile.write(wav, sound, rate_hz, "FLOAT")
        run_program(*FFMPEG, "-i", wav, "-c:a", "aac", "-b:a", round(kbps * 1000), coded)
        run_program(*FFMPEG, "-i", coded, "-c:a", "pcm_f32le", "-ar", rate_hz, wav)
        return coded.stat().st_size, _read(wav, len(sound))


@lru_cache(maxsize=1)
def alone(codec: Codec, song: Song, kbps: float) -> Coded:
    """Each stem in a file of its own. `kbps` is what the encoder is asked for."""
    sizes, stems = zip(*(codec(stem, song.rate_hz, kbps) for stem in song.stems), strict=True)
    return Coded(sum(sizes), np.stack(stems))


def corrected(codec: Codec, song: Song, kbps: float) -> Coded:
    """`alone`, then what the stems lack of the mix is shared among them by their local power."""
    coded = alone(codec, song, kbps)
    lacking = song.mix - coded.stems.sum(axis=0)
    return Coded(coded.size_bytes, coded.stems + wiener_filter(lacking, stem_powers(coded.stems)))


def _read(path: Path, length: int) -> Floats:
    sound, _ = soundfile.read(path, length, dtype="float32", always_2d=True, fill_value=0)
    return np.asarray(sound)
