"""The compressive mode on the protocol of Bilen, Ozerov and Pérez (2018), section IV-D.

    python -m eval.separation.compressive_sampling CORPUS [quality | grid | stereo]...

The paper's case is three stems of 11 s, in mono at 16 kHz. Rates are those of whole files. The
tables are printed as Markdown. eval/benchmarks/speed.py times the encoder.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import ciss
from ciss.arrays import Floats
from eval.harness.markdown import markdown_table, number
from eval.harness.measures import mean_sdr_db, rate_kbps
from eval.harness.songs import load_song
from eval.separation.rooms import RATE_HZ, read

SONGS = ("megami_disco", "mdb_reggae", "mdb_hendrix")
STEM_NUMBERS = (0, 1, 3)
SECONDS = 11
BITRATE = 3.5
# Table I. Its raw rate, before entropy coding, is density × sample rate × depth.
GRID_SONG = "mdb_hendrix"
DEPTHS = (16, 11, 6, 1)
RAW_RATES_KBPS = (0.64, 1.28, 2.56, 5.12, 10.24)
STEREO_SONG, STEREO_SECONDS, STEREO_BITRATES = "mdb_reggae", 5, (8, 32)


class Trial(NamedTuple):
    rate_kbps: float
    sdr_db: float
    decoding_cpu_s: float


def quality(corpus: Path) -> None:
    trials = {song: _trial(_paper_case(corpus, song), RATE_HZ, bitrate=BITRATE) for song in SONGS}
    trials["Mean"] = Trial(*(sum(row) / len(SONGS) for row in zip(*trials.values(), strict=True)))
    _print_trials("Song", trials)


def grid(corpus: Path) -> None:
    stems = _paper_case(corpus, GRID_SONG)
    rows = []
    for depth in DEPTHS:
        cells = []
        for raw_kbps in RAW_RATES_KBPS:
            density = raw_kbps * 1000 / RATE_HZ / depth
            trial = _trial(stems, RATE_HZ, density=density, depth=depth)
            cells.append(f"{trial.rate_kbps:.2f} / {trial.sdr_db:.1f} ({density:.2%})")
        rows.append([str(depth), *cells])
    print(markdown_table(["Depth", *map(str, RAW_RATES_KBPS)], rows), end="\n\n", flush=True)


def stereo(corpus: Path) -> None:
    song = load_song(corpus / "songs" / STEREO_SONG)
    stems = list(song.stems[:, : STEREO_SECONDS * song.rate_hz])
    trials = {str(rate): _trial(stems, song.rate_hz, bitrate=rate) for rate in STEREO_BITRATES}
    _print_trials("--bitrate", trials)


def _paper_case(corpus: Path, song: str) -> list[Floats]:
    paths = sorted((corpus / "songs" / song).iterdir())
    return [read(paths[n]).mean(axis=0)[: SECONDS * RATE_HZ, None] for n in STEM_NUMBERS]


def _trial(stems: Sequence[Floats], rate_hz: int, **options: float) -> Trial:
    mix = sum(stems)
    named = {f"stem{index}": stem for index, stem in enumerate(stems)}
    data = ciss.encode(named, mix=mix, rate_hz=rate_hz, mode="cs", **options).data
    start = time.process_time()
    decoded = ciss.decode(data, mix)
    seconds = time.process_time() - start
    rate = rate_kbps(len(data), len(mix) / rate_hz, len(stems))
    return Trial(rate, mean_sdr_db(stems, list(decoded.values())), seconds)


def _print_trials(title: str, trials: dict[str, Trial]) -> None:
    header = [title, "kbit/s per stem", "SDR, dB", "Decoding, CPU s"]
    rows = [
        [name, number(rate, ".2f"), number(sdr), number(seconds)]
        for name, (rate, sdr, seconds) in trials.items()
    ]
    print(markdown_table(header, rows), end="\n\n", flush=True)


def main() -> None:
    experiments = {"quality": quality, "grid": grid, "stereo": stereo}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("corpus", type=Path)
    parser.add_argument("experiments", nargs="*", help="quality, grid, stereo (default: all)")
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - set(experiments):
        parser.error(f"no such experiment: {', '.join(sorted(unknown))}")
    for name in arguments.experiments or experiments:
        experiments[name](arguments.corpus)


if __name__ == "__main__":
    main()
