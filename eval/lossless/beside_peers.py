"""Bytes and CPU time of `ciss encode --lossless`, beside FLAC and WavPack on the stems alone.

    python -m eval.lossless.beside_peers SONGS [--effort N]

SONGS is a folder of stems, or holds one for each song. The mix is the stems' sum. Every decoded
stem is compared with its original.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from eval.benchmarks.stopwatch import Cost, in_turn, timed
from eval.harness.markdown import markdown_table
from eval.harness.songs import song_folders
from eval.lossless.lossless_peers import FLAC, WAVPACK

_CISS = (sys.executable, "-m", "ciss")


class Run(NamedTuple):
    size_bytes: int
    encoding: Cost
    decoding: Cost


class Measured(NamedTuple):
    name: str
    seconds: float
    mix_bytes: int  # in FLAC, or in WavPack if the sum needs floats
    runs: dict[str, Run]


def measure(song: Path, scratch: Path, options: list[str], threads: list[str]) -> Measured:
    stems = [_as_wav(path, scratch / "stems") for path in _sound_files(song)]
    coded, decoded = scratch / "song.ciss", scratch / "decoded"
    encoding = timed(*_CISS, "encode", *stems, "--lossless", "-o", coded, *options, *threads)
    decoding = timed(*_CISS, "decode", coded, "-o", decoded, *threads)
    for stem in stems:
        if not np.array_equal(soundfile.read(stem)[0], soundfile.read(decoded / stem.name)[0]):
            raise SystemExit(f"{song}: {stem.name} does not come back exactly")
    runs = {"ciss": Run(coded.stat().st_size, encoding, decoding)}
    for peer in (FLAC, WAVPACK):
        sizes, costs = zip(*map(peer.encode, stems), strict=True)
        runs[peer.name] = Run(sum(sizes), in_turn(costs), in_turn(map(peer.decode, stems)))
    mix = _as_wav(next(scratch.glob("song.mix.*")), scratch / "mix")
    facts = soundfile.info(mix)
    mix_bytes, _ = (WAVPACK if facts.subtype == "FLOAT" else FLAC).encode(mix)
    return Measured(song.name, facts.duration, mix_bytes, runs)


def size_table(songs: list[Measured]) -> str:
    def shares(song: Measured) -> list[float]:
        ours, wavpack = song.runs["ciss"].size_bytes, song.runs[WAVPACK.name].size_bytes
        sizes = wavpack, ours, song.mix_bytes, ours + song.mix_bytes
        return [size / song.runs[FLAC.name].size_bytes for size in sizes]

    rows = [
        [song.name, f"{song.runs[FLAC.name].size_bytes:,}", *(f"{x:.3f}" for x in shares(song))]
        for song in songs
    ]
    means = map(statistics.mean, zip(*map(shares, songs), strict=True))
    rows.append(["Mean", "", *(f"{mean:.3f}" for mean in means)])
    header = ["Song", f"Stems in `{FLAC.name}`, bytes", f"In `{WAVPACK.name}`"]
    return markdown_table([*header, "ciss side data", "Mix in FLAC", "Side data and mix"], rows)


def time_table(songs: list[Measured]) -> str:
    seconds, rows = sum(song.seconds for song in songs), []
    for name in songs[0].runs:
        encoding = in_turn(song.runs[name].encoding for song in songs)
        decoding = in_turn(song.runs[name].decoding for song in songs)
        cells = (
            (f"{cost.cpu_s:.1f}", f"{seconds / cost.wall_s:.1f}", f"{cost.peak_mib:.0f}")
            for cost in (encoding, decoding)
        )
        rows.append([name, *(cell for three in cells for cell in three)])
    columns = ("CPU s", "× real time", "MiB")
    header = [f"{job}, {column}" for job in ("Encode", "Decode") for column in columns]
    return markdown_table(["Coder", *header], rows)


def _sound_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.suffix.lower() in (".wav", ".flac"))


def _as_wav(path: Path, folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    wav = folder / f"{path.stem}.wav"
    soundfile.write(wav, *soundfile.read(path), soundfile.info(path).subtype)
    return wav


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", type=Path)
    parser.add_argument("--effort", default="5")
    parser.add_argument("--threads", help="of ciss; the peers use one")
    options = parser.parse_args()
    threads = ["--threads", options.threads] if options.threads else []
    songs = []
    for song in [options.songs] if _sound_files(options.songs) else song_folders(options.songs):
        with tempfile.TemporaryDirectory() as scratch:
            songs.append(measure(song, Path(scratch), ["--effort", options.effort], threads))
    print(size_table(songs), time_table(songs), sep="\n\n")


if __name__ == "__main__":
    main()
