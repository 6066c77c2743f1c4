"""What each effort costs and buys on a folder of songs: CPU time, and quality at each rate."""

import time
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from ciss.modes.ntf.search.effort import EFFORTS
from ciss.modes.ntf.search.tuning import TUNINGS
from eval.curves.point_store import EAR_MODELS, score
from eval.curves.systems import decode_ciss, encode_ciss
from eval.harness.markdown import markdown_table, number
from eval.harness.runner import errors_in_words, in_processes
from eval.harness.songs import load_song, song_folders


class Trial(NamedTuple):
    folder: Path
    effort: int
    rate_kbps: float
    tune: str
    repeats: int
    measures: Sequence[str]


def run(trial: Trial) -> tuple[Trial, dict[str, float]]:
    """The song's scores, and as `cpu_s` the time of its encode."""
    song, start = load_song(trial.folder), time.process_time()
    options = {"tune": trial.tune, "effort": trial.effort, "repeats": trial.repeats}
    data = encode_ciss(song, trial.rate_kbps, song.mix, **options)
    cpu_s = time.process_time() - start
    scores = score(song, decode_ciss(data, song.mix), set(trial.measures) & set(EAR_MODELS))
    return trial, scores | {"cpu_s": cpu_s}


@click.command(help=__doc__)
@click.argument("songs", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--effort", "efforts", type=click.IntRange(1, max(EFFORTS)), multiple=True,
              default=tuple(EFFORTS), help="Repeatable.  [default: all]")  # fmt: skip
@click.option("--rate", "rates_kbps", multiple=True, default=(16.0,), show_default=True,
              help="kbit/s per stem; repeatable.")  # fmt: skip
@click.option("--measure", "measures", type=click.Choice(["sdr", *EAR_MODELS]), multiple=True,
              default=("mos",), show_default=True, help="Repeatable.")  # fmt: skip
@click.option("--tune", type=click.Choice(list(TUNINGS)), default="listen", show_default=True)
@click.option("--repeats", default=0, show_default=True, help="As for `ciss encode`.")
@click.option("--each", is_flag=True, help="A row for each song, in place of the mean.")
def main(
    songs: Path,
    efforts: Sequence[int],
    rates_kbps: Sequence[float],
    measures: Sequence[str],
    tune: str,
    repeats: int,
    each: bool,
) -> None:
    with errors_in_words():
        points = product(song_folders(songs), efforts, rates_kbps)
        trials = [Trial(*point, tune, repeats, measures) for point in points]
        run(trials[0]._replace(measures=()))  # so that no time includes compiling
        cells: dict[str, dict[tuple[str, float], list[float]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for trial, scores in in_processes(run, trials, jobs=1):
            row = f"{trial.effort}, {trial.folder.name}" if each else str(trial.effort)
            for name, value in scores.items():
                cells[row][name, trial.rate_kbps].append(value)
    columns = list(product(["cpu_s", *measures], rates_kbps))
    header = ["Effort", *(f"{name} at {rate:g}" for name, rate in columns)]
    rows = [
        [row, *(number(float(np.mean(values[column])), ".3f") for column in columns)]
        for row, values in cells.items()
    ]
    click.echo(markdown_table(header, rows))


if __name__ == "__main__":
    main()
