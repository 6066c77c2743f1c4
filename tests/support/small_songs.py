"""Short songs of several segments, for tests of all that surrounds the coding modes."""

import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile

import ciss

RATE_HZ = 8000
SEGMENT = 4096
LENGTH = 15000


def tone(pitch_hz, *, length=LENGTH, rate_hz=RATE_HZ, pans=(1.0, 0.6), level=0.2):
    """A wavering, swelling note over a little noise: (samples, channels), on the 16-bit grid."""
    time = np.arange(length) / rate_hz
    phase = 2 * np.pi * pitch_hz * (time + 0.02 * time**2) + np.sin(31 * time)
    note = (np.sin(phase) + 0.4 * np.sin(3 * phase)) * (0.6 + 0.4 * np.sin(pitch_hz / 40 * time))
    note += 0.02 * np.random.default_rng(pitch_hz).standard_normal(length)
    return (np.rint(level * np.outer(note, pans) * 2**15) / 2**15).astype(np.float32)


def trio(length=LENGTH):
    return {
        "bass": tone(110, length=length),
        "keys": tone(330, length=length, pans=(0.5, 1)),
        "voice": tone(520, length=length, pans=(1, 1)),
    }


def short_segments():
    return mock.patch("ciss.modes.ntf.segment_length", return_value=SEGMENT)


def encode(stems, output=None, **options):
    """Quickly, and in short segments."""
    options = {"rate_hz": RATE_HZ, "tune": "sdr", "effort": 1, "threads": 2} | options
    with short_segments():
        return ciss.encode(stems, output, **options)


def write_stems(folder, stems, subtype="PCM_16"):
    folder.mkdir(exist_ok=True)
    for name, samples in stems.items():
        soundfile.write(folder / f"{name}.wav", samples, RATE_HZ, subtype)
    return folder


def lay_out_song(folder):
    """Write the trio as song/, with song.ciss and song.mix.flac beside it."""
    (folder / "song").mkdir()
    for name, data in _song_files().items():
        (folder / name).write_bytes(data)
    return folder / "song.ciss"


@cache
def _song_files():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        encode(write_stems(folder / "song", trio()), folder / "song.ciss")
        return files_in(folder)


def read(path):
    return soundfile.read(path, dtype="float32", always_2d=True)[0]


def sdr_db(original, decoded):
    assert original.shape == decoded.shape
    original = original.astype(float)
    return 10 * np.log10(np.sum(original**2) / (np.sum((original - decoded) ** 2) + 1e-300))


def assert_same_stems(ours, theirs):
    assert list(ours) == list(theirs)
    for name in ours:
        np.testing.assert_array_equal(ours[name], theirs[name], strict=True)


def files_in(folder):
    """Every file's bytes, hidden ones too, by relative path."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }
