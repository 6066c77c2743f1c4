"""A small band whose notes never repeat, and the things that happen to copies of its mix."""

import io
from functools import cache

import numpy as np
import soundfile

import ciss

RATE_HZ = 8000
SECONDS = 12
WIDE = {"bass": (1, 0.9), "keys": (0.3, 1), "voice": (1, 0.5)}
NARROW = {"bass": (1, 0.8), "keys": (1, 0.82), "voice": (1, 0.79)}


@cache
def part(lowest_hz, seed=0):
    """Plucked notes with overtones and a little breath, as one channel."""
    rng, notes = np.random.default_rng([lowest_hz, seed]), []
    while sum(map(len, notes)) < SECONDS * RATE_HZ:
        time = np.arange(rng.integers(1200, 3600)) / RATE_HZ
        phase = 2 * np.pi * lowest_hz * 2 ** (rng.integers(12) / 12) * time
        note = sum(np.sin(k * phase + rng.uniform(0, 6)) / k for k in range(1, 5))
        note += np.convolve(rng.standard_normal(len(time)), [0.02, 0.04, 0.02], "same")
        notes.append(
            0.1 * note * np.exp(-4 * time) * np.minimum(1, 200 * np.minimum(time, time[::-1]))
        )
    return np.concatenate(notes)[: SECONDS * RATE_HZ]


def band(pans=WIDE, seed=0):
    return {
        name: np.outer(part(lowest_hz, seed), pan).astype(np.float32)
        for (name, pan), lowest_hz in zip(pans.items(), (70, 200, 420), strict=True)
    }


def encode(stems, mix=None, **options):
    mix = sum(stems.values()) if mix is None else mix
    options = {"bitrate": 8, "tune": "sdr", "effort": 1, "threads": 1} | options
    return ciss.encode(stems, mix=mix, rate_hz=RATE_HZ, **options)


def mean_sdr_db(stems, decoded, span=slice(None)):
    ratios = [
        np.sum(stem[span] ** 2) / np.sum((stem - decoded[name])[span] ** 2)
        for name, stem in stems.items()
    ]
    return float(np.mean(10 * np.log10(ratios)))


def transcoded(mix, kind="MP3", subtype=None, level=0.5):
    """Through a lossy format; a higher `level` is a lower rate."""
    stream = io.BytesIO()
    soundfile.write(stream, mix, RATE_HZ, subtype, format=kind, compression_level=level)
    stream.seek(0)
    return soundfile.read(stream, dtype="float32", always_2d=True)[0][: len(mix)]


def late(sound, samples):
    """By any whole number of samples, or by a fraction below 500."""
    if samples == int(samples):
        return np.pad(sound, [(int(samples), 0), (0, 0)])
    size = len(sound) + 1024  # with room for the ringing at the end
    ramp = np.exp(-2j * np.pi * samples * np.fft.rfftfreq(size))[:, None]
    return np.fft.irfft(np.fft.rfft(sound, size, axis=0) * ramp, axis=0)


def stretched(sound, length):
    return np.fft.irfft(np.fft.rfft(sound, axis=0), length, axis=0) * (length / len(sound))
