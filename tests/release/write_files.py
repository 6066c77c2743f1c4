"""Write a release's small files, with the stems that it decodes them to.

Run once for each release, with that release installed: `python write_files.py format-N`.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile

import ciss

RATE_HZ = 4000
LENGTH = 34_000  # two segments
CASES = {
    "listen": {"tune": "listen", "bitrate": 4},
    "sdr": {"tune": "sdr", "bitrate": 4},
    "listen-effort-9": {"tune": "listen", "effort": 9, "bitrate": 4},
    "sdr-25-db": {"tune": "sdr", "sdr": 25},
    "cs": {"mode": "cs", "bitrate": 4},
}


def synthesised_stems():
    time = np.arange(LENGTH) / RATE_HZ
    hits = np.random.default_rng(1).standard_normal(LENGTH) * np.exp(-30 * (time % 0.7))
    note = np.sin(2 * np.pi * 220 * time + np.sin(31 * time)) * (1 + np.sin(3 * time))
    stems = {"drums": np.outer(hits, [0.08]), "voice": np.outer(note, [0.1, 0.05])}
    return {name: np.float32(np.rint(stem * 2**15) / 2**15) for name, stem in stems.items()}


def write_files(folder):
    stems = synthesised_stems()
    mix = stems["drums"] + stems["voice"]
    soundfile.write(folder / "mix.flac", np.int16(mix * 2**15), RATE_HZ)
    for name, options in CASES.items():
        path = folder / f"{name}.ciss"
        ciss.encode(stems, path, mix=folder / "mix.flac", rate_hz=RATE_HZ, threads=1, **options)
        channels = np.hstack(list(ciss.decode(path).values()))
        soundfile.write(
            path.with_suffix(".stems.flac"), np.int16(np.rint(channels * 2**15)), RATE_HZ
        )


if __name__ == "__main__":
    write_files(Path(__file__).parent / sys.argv[1])
