"""Add the vectors that are missing. One that exists is never made again: see ../README.md."""

import json
from pathlib import Path

import common
import faulty
import lossless
import numpy as np
import repeats
import soundfile
import uncommon
from parts import Vector

import ciss
from ciss.arrays import Floats
from ciss_bitstream.container import Container
from support.vectors import digests_by_ciss

ROOT = Path(__file__).parents[1]


def write_sound(path: Path, samples: Floats, rate_hz: int, subtype: str) -> None:
    soundfile.write(path, samples, rate_hz, subtype if np.abs(samples).max() < 1 else "FLOAT")


def add_valid(stem: Path, vector: Vector) -> dict[str, str]:
    """The expected values are those of ciss. The tests hold the independent decoders to them."""
    head = Container.from_bytes(vector.data).head
    header = head.header
    write_sound(stem.with_suffix(".mix.wav"), vector.mix, header.mix.rate_hz, "PCM_16")
    if header.mode != "cs":
        stems = list(ciss.decode(vector.data, vector.mix).values())
        length = max(map(len, stems))
        padded = [np.pad(samples, [(0, length - len(samples)), (0, 0)]) for samples in stems]
        path, samples = stem.with_suffix(".stems.wav"), np.hstack(padded)
        if header.mode == "lossless":
            is_16_bit = set(head.sample_formats) == {"PCM_16"}
            subtype = "PCM_16" if is_16_bit else "DOUBLE" if samples.itemsize == 8 else "FLOAT"
            soundfile.write(path, samples, header.rate_hz, subtype)
        else:
            write_sound(path, samples, header.rate_hz, "PCM_24")
    return digests_by_ciss(vector)


def add_faulty(stem: Path, vector: Vector) -> str:
    write_sound(stem.with_name("mix.wav"), vector.mix, faulty.RATE_HZ, "PCM_16")
    try:
        ciss.decode(vector.data, vector.mix)
    except ciss.CissError as fault:
        return str(fault).rpartition(": ")[2].partition(";")[0]
    raise SystemExit(f"{stem.name} is valid")


for tier, add in [(common, add_valid), (uncommon, add_valid), (faulty, add_faulty)]:
    folder = ROOT / tier.__name__
    folder.mkdir(exist_ok=True)
    listing = folder / "expected.json"
    expected = json.loads(listing.read_text()) if listing.exists() else {}
    added = tier.__name__.upper()
    for name, recipe in (tier.RECIPES | getattr(repeats, added) | getattr(lossless, added)).items():
        if name not in expected:
            vector = recipe()
            expected[name] = add(folder / name, vector)
            (folder / f"{name}.ciss").write_bytes(vector.data)
            listing.write_text(json.dumps(expected, indent=2, sort_keys=True) + "\n")
            print(f"{tier.__name__}/{name}")
