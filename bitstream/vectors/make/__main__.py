"""Add the vectors that are missing. One that exists is never made again: see ../README.md."""

import json
from pathlib import Path

import common
import faulty
import numpy as np
import soundfile
import uncommon
from parts import Vector

import reference
from ciss.arrays import Floats

ROOT = Path(__file__).parents[1]


def write_sound(path: Path, samples: Floats, rate_hz: int, subtype: str) -> None:
    soundfile.write(path, samples, rate_hz, subtype if np.abs(samples).max() < 1 else "FLOAT")


def add_valid(stem: Path, vector: Vector) -> dict[str, str]:
    """The expected values are the reference decoder's, and so the specification's."""
    header, _ = reference.container.read_file(vector.data)
    write_sound(stem.with_suffix(".mix.wav"), vector.mix, header.mix.rate, "PCM_16")
    digests, stems = reference.decode(vector.data, vector.mix)
    if stems:
        length = max(map(len, stems))
        padded = [np.pad(samples, [(0, length - len(samples)), (0, 0)]) for samples in stems]
        write_sound(stem.with_suffix(".stems.wav"), np.hstack(padded), header.rate, "PCM_24")
    return digests


def add_faulty(stem: Path, vector: Vector) -> str:
    write_sound(stem.with_name("mix.wav"), vector.mix, faulty.RATE_HZ, "PCM_16")
    try:
        reference.decode(vector.data, vector.mix)
    except reference.InvalidFileError as fault:
        return str(fault)
    raise SystemExit(f"{stem.name} is valid")


for tier, add in [(common, add_valid), (uncommon, add_valid), (faulty, add_faulty)]:
    folder = ROOT / tier.__name__
    folder.mkdir(exist_ok=True)
    listing = folder / "expected.json"
    expected = json.loads(listing.read_text()) if listing.exists() else {}
    for name, recipe in tier.RECIPES.items():
        if name not in expected:
            vector = recipe()
            expected[name] = add(folder / name, vector)
            (folder / f"{name}.ciss").write_bytes(vector.data)
            listing.write_text(json.dumps(expected, indent=2, sort_keys=True) + "\n")
            print(f"{tier.__name__}/{name}")
