"""Stems of every kind, with a mix that is of no use to them, beside FLAC (or WavPack, for floats).

    python -m eval.lossless.odd_stems STEM

STEM is a stereo recording of 16 bits, from which the musical cases are made. The whole .ciss file
counts.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter

import ciss
from ciss.arrays import Floats
from eval.harness.markdown import markdown_table
from eval.lossless.lossless_peers import FLAC, WAVPACK

_LENGTH = 100_000
_RATE_HZ = 44100
_BITS = {"PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}


def cases(music: Floats) -> Iterator[tuple[str, str, Floats]]:
    """A name, a subtype, and samples that are yet to be rounded to it."""
    rng, time = np.random.default_rng(0), np.arange(_LENGTH)[:, None]
    room = lfilter([0.3, 0.2], [1, -0.4], music, axis=0)  # fills the low bits
    uniform, laplace = rng.uniform(-1, 1, music.shape), rng.laplace(size=music.shape)
    tone = 0.5 * np.sin(time * [0.0627, 0.0311])
    for subtype in (*_BITS, "FLOAT"):
        yield "Music", subtype, room
        yield "Full-scale noise", subtype, uniform
        yield "A tone", subtype, tone
        yield "Silence", subtype, 0 * np.abs(music)
    for subtype in ("PCM_24", "PCM_32", "FLOAT"):
        yield "Music of 16 bits", subtype, music
    yield "Music of 16 bits, then 24", "PCM_24", np.where(time < _LENGTH // 2, music, room)
    yield "Music of 16 bits, turned down", "FLOAT", 0.7 * music
    yield "Music, gated", "PCM_16", music * (time % 9000 < 3000)
    yield "Music, gated, with -0", "FLOAT", room * (time % 9000 < 3000)
    yield "Music, fading by 900 dB", "FLOAT", room * 10 ** (-45 * time / _LENGTH)
    yield "Music, clipped", "PCM_16", 8 * music / np.abs(music).max()
    yield "Music, twice the same", "PCM_16", music[:, [0, 0]]
    yield "Music, on each side in turn", "PCM_16", music * (time // 8192 % 2 == [0, 1])
    yield "Music, in six channels", "PCM_16", np.hstack([music, room, music[::-1]])
    for length in (1, 100, 1000, 4096, 20_000):
        yield f"Music, {length} samples", "PCM_16", music[:length]
    yield "Laplacian noise, 2 steps", "PCM_16", laplace * 2**-14
    yield "Laplacian noise, 200 steps", "PCM_16", laplace * 0.006
    yield "Laplacian noise, 4096 samples", "PCM_16", laplace[:4096] * 2**-12
    yield "Full-scale noise of 4 bits", "PCM_16", np.floor(8 * uniform) / 8
    yield "Clicks", "PCM_16", uniform * (time % 2000 == 0)
    yield "A square wave", "PCM_16", 0.4 * np.sign(tone)
    yield "A sweep", "PCM_24", 0.5 * np.sin(time**2 * 1e-5)
    yield "A constant", "PCM_16", np.full_like(music, 0.123)


def sizes(subtype: str, samples: Floats, wav: Path) -> tuple[int, int]:
    """Ours, and the peer's."""
    if bits := _BITS.get(subtype):
        steps = np.clip(np.rint(samples * 2 ** (bits - 1)), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        soundfile.write(wav, steps.astype(np.int32) << 32 - bits, _RATE_HZ, subtype, format="WAVEX")
    else:
        soundfile.write(wav, samples, _RATE_HZ, subtype)
    mix = np.random.default_rng(1).normal(0, 0.1, (len(samples), 2)).astype(np.float32)
    report = ciss.encode([wav], mix=mix, rate_hz=_RATE_HZ, lossless=True, threads=1)
    return report.size_bytes, (FLAC if bits else WAVPACK).encode(wav)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stem", type=Path)
    whole = soundfile.read(parser.parse_args().stem)[0]
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, subtype, samples in cases(whole[(len(whole) - _LENGTH) // 2 :][:_LENGTH]):
            ours, theirs = sizes(subtype, samples, Path(scratch, "stem.wav"))
            rows.append([name, subtype, str(theirs), str(ours), f"{ours / theirs:.3f}"])
    print(markdown_table(["Stem", "Samples", "Peer, bytes", "ciss, bytes", "Ratio"], rows))


if __name__ == "__main__":
    main()
