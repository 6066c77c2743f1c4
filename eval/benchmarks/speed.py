"""Wall time, CPU time and peak memory of whole ciss processes, beside opusenc and opusdec."""

import shutil
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import soundfile

import ciss
from eval.baselines.peers import OPUS_PROGRAMS
from eval.benchmarks import long_song
from eval.benchmarks.speed_targets import target_tables
from eval.benchmarks.stopwatch import Cost, processor_name, timed, typical
from eval.harness.markdown import markdown_table
from eval.harness.runner import errors_in_words

CISS = (sys.executable, "-m", "ciss")
_LENGTH_FACTOR = 10
_STEM_COUNTS = (2, 4, 8, 16, 26)
_GROWTH_SECONDS = 60
_SHORT_SECONDS = 12
_EXCERPT_SECONDS = 5
_EXCERPTS = 30
_COST_HEADER = ("Wall, s", "CPU, s", "Peak, MiB")


@dataclass(frozen=True)
class Bench:
    corpus: Path
    work: Path
    runs: int
    baseline: Path | None

    def song(self) -> Path:
        return long_song.four_stems(self.corpus, self.work / "song")

    def short_song(self) -> Path:
        return long_song.excerpt(self.song(), self.work / "short", _SHORT_SECONDS)

    @contextmanager
    def outputs(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self.work) as folder:
            yield Path(folder)

    def round_trip(self, stems: Path) -> tuple[Cost, Cost]:
        """`ciss encode`, which also sums and writes the mix, and `ciss decode`."""
        with self.outputs() as folder:
            encode = ("encode", stems, "-o", folder / "song.ciss")
            decode = ("decode", folder / "song.ciss", "-o", folder / "stems")
            return timed(*CISS, *encode), timed(*CISS, *decode)

    def repeat(self, measure: Callable[[], dict[str, Cost]]) -> dict[str, Cost]:
        """Rivals take turns, so that a passing load on the machine falls on them alike."""
        runs = defaultdict(list)
        for _ in range(self.runs):
            for name, cost in measure().items():
                runs[name].append(cost)
        return {name: typical(costs) for name, costs in runs.items()}


def targets(bench: Bench) -> str:
    """The long song beside Opus at 64 kbit/s; short jobs; and the first run"""
    if not all(map(shutil.which, OPUS_PROGRAMS)):
        return "Skipped: opusenc and opusdec (opus-tools) not found."
    return target_tables(bench.song(), bench.short_song(), bench.baseline, bench.runs)


def ten_times_the_length(bench: Bench) -> str:
    """The long song, and the same played ten times"""
    longer = long_song.repeated(bench.song(), bench.work / "ten-times", _LENGTH_FACTOR)
    once, tenfold = bench.round_trip(bench.song()), bench.round_trip(longer)
    rows = []
    for name, short, long in zip(("encode", "decode"), once, tenfold, strict=True):
        rows.append([f"{name}, once", *_cells(short), "1.0"])
        rows.append([f"{name}, ten times", *_cells(long), f"{long.wall_s / short.wall_s:.1f}"])
    return markdown_table(["Job", *_COST_HEADER, "Wall / once"], rows)


def all_stems(bench: Bench) -> str:
    """The song's own 26 stems, read from their AAC files"""
    costs = bench.round_trip(bench.corpus / long_song.SOURCE)
    seconds = _seconds(bench.song())
    rows = [
        [name, *_cells(cost), f"{seconds / cost.wall_s:.1f}"]
        for name, cost in zip(("encode", "decode"), costs, strict=True)
    ]
    return markdown_table(["Job", *_COST_HEADER, "Times real time"], rows)


def growth_with_stems(bench: Bench) -> str:
    """The song's middle minute, with its stems summed into fewer"""
    rows = []
    for count in _STEM_COUNTS:
        folder = bench.work / f"stems-{count}"
        song = long_song.regrouped(bench.corpus, folder, count, _GROWTH_SECONDS)
        encode, decode = bench.round_trip(song)
        rows.append([str(count), *_cells(encode), *_cells(decode)])
    header = [f"{job}: {name}" for job in ("Encode", "Decode") for name in _COST_HEADER]
    return markdown_table(["Stems", *header], rows)


def start_up(bench: Bench) -> str:
    """Commands that do no signal processing"""
    with _encoded(bench) as file:
        costs = bench.repeat(
            lambda: {
                "ciss --help": timed(*CISS, "--help"),
                "ciss info": timed(*CISS, "info", file),
            }
        )
    rows = [[name, *_cells(cost)] for name, cost in costs.items()]
    return markdown_table(["Command", *_COST_HEADER], rows)


def excerpts(bench: Bench) -> str:
    """Random 5 s excerpts of the long song, from one open reader"""
    rng = np.random.default_rng(0)
    seconds = []
    with _encoded(bench) as file:
        start = time.perf_counter()
        with ciss.open(file) as reader:
            opening_s = time.perf_counter() - start
            samples = _EXCERPT_SECONDS * reader.rate_hz
            for position in rng.integers(reader.length - samples, size=1 + _EXCERPTS):
                start = time.perf_counter()
                reader.seek(int(position))
                reader.read(samples)
                seconds.append(time.perf_counter() - start)
    figures = {
        "ciss.open": opening_s,
        "first excerpt": seconds[0],
        f"median of the next {_EXCERPTS}": np.median(seconds[1:]),
        f"slowest of the next {_EXCERPTS}": max(seconds[1:]),
    }
    return markdown_table(["Step", "Wall, s"], [[name, f"{s:.3f}"] for name, s in figures.items()])


def compressive_encoder(bench: Bench) -> str:
    """Encoding the long song in each mode, with the mix to be written and with the mix given"""
    with _encoded(bench) as file:
        [mix] = [path for path in file.parent.iterdir() if path != file]

        def encode(*options: object) -> Cost:
            with bench.outputs() as folder:
                return timed(*CISS, "encode", bench.song(), "-o", folder / "song.ciss", *options)

        costs = bench.repeat(
            lambda: {
                f"{mode}, mix {how}": encode("--mode", mode, *options)
                for how, options in {"written": (), "given": ("--mix", mix)}.items()
                for mode in ("main", "cs")
            }
        )
    rows = [
        [name, *_cells(cost), f"{costs[name.replace('cs', 'main')].wall_s / cost.wall_s:.1f}"]
        for name, cost in costs.items()
    ]
    return markdown_table(["Mode", *_COST_HEADER, "Times as fast as main"], rows)


MEASUREMENTS = {
    "targets": targets,
    "length": ten_times_the_length,
    "stems": all_stems,
    "growth": growth_with_stems,
    "start-up": start_up,
    "excerpts": excerpts,
    "cs": compressive_encoder,
}


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("measurements", type=click.Choice(list(MEASUREMENTS)), nargs=-1)
@click.option(
    "--work",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the inputs here for the next run. All measurements need 6 GB.  [default: temporary]",
)
@click.option("--runs", type=click.IntRange(min=1), default=3, show_default=True)
@click.option(
    "--baseline",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A checkout of the first release, which `targets` times in the same run.",
)
def main(
    corpus: Path, measurements: Sequence[str], work: Path | None, runs: int, baseline: Path | None
) -> None:
    """Time ciss on the long song of CORPUS, and print Markdown tables. The default is all."""
    with errors_in_words(), tempfile.TemporaryDirectory() as temporary:
        bench = Bench(corpus, work or Path(temporary), runs, baseline)
        click.echo(f"On {processor_name()}.\n")
        if set(measurements) != {"targets"}:  # which has caches of its own
            bench.round_trip(bench.song())  # so that no measurement includes compiling
        for name in measurements or MEASUREMENTS:
            click.echo(f"## {MEASUREMENTS[name].__doc__}\n")
            click.echo(f"{MEASUREMENTS[name](bench)}\n")


@contextmanager
def _encoded(bench: Bench) -> Iterator[Path]:
    """The long song as a .ciss file, alone in a folder with its mix."""
    with bench.outputs() as folder:
        timed(*CISS, "encode", bench.song(), "-o", folder / "song.ciss")
        yield folder / "song.ciss"


def _seconds(song: Path) -> float:
    return float(max(soundfile.info(path).duration for path in song.glob("*.wav")))


def _cells(cost: Cost) -> list[str]:
    return [f"{cost.wall_s:.2f}", f"{cost.cpu_s:.2f}", f"{cost.peak_mib:.0f}"]


if __name__ == "__main__":
    main()
