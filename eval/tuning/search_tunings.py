"""Search a tuning's figures on every other song of a folder, and check the result on the rest.

It is a coordinate search from the tuning as it stands: each figure is moved a step up or down, and
stays there if the score rises. The score is Zimtohrli's MOS for `listen`, and SDR for `sdr`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import click
import numpy as np

from ciss.errors import CissError
from ciss.modes.ntf.search.tuning import TUNINGS, Tuning
from ciss.parallel import thread_count
from eval.curves.point_store import score
from eval.curves.systems import decode_ciss, encode_ciss
from eval.harness.runner import errors_in_words, in_processes, jobs_option
from eval.harness.songs import load_song, song_folders


class Range(NamedTuple):
    step: float
    lowest: float
    highest: float  # for the figures that are sent, what their fields can hold


RANGES = {
    "error_weight": Range(0.1, 0, 0.8),  # above it, the mean rises only by starving some stems
    "faintest_variance": Range(0.05, 0.01, 2),
    "activation_step": Range(2, 1, 31),
    "spectrum_step": Range(2, 1, 31),
    "uncoded_weight": Range(0.15, 0.05, 1),
    "local": Range(1, 0, 12),
    "loudness": Range(1, 0, 3),
    "spread": Range(3, 0, 63),
    "spectrum": Range(0.08, -0.5, 0.5),
    "noise": Range(2, 0, 15),
    "contour_octaves": Range(1, -16, 16),
}
_MEASURES = {"listen": "mos", "sdr": "sdr"}
_LEAST_GAINS = {"mos": 0.004, "sdr": 0.03}  # smaller changes come and go by chance


class Trial(NamedTuple):
    tune: str
    tuning: Tuning
    folder: Path
    rate_kbps: float
    seconds: float


def measure(trial: Trial) -> float:
    """The score of a real encode and decode of the song's middle."""
    song, name = load_song(trial.folder), _MEASURES[trial.tune]
    length = min(round(trial.seconds * song.rate_hz), song.length)
    song = replace(song, stems=song.stems[:, (song.length - length) // 2 :][:, :length])
    with patch.dict(TUNINGS, {trial.tune: trial.tuning}):
        data = encode_ciss(song, trial.rate_kbps, song.mix, tune=trial.tune, repeats=0)
    return score(song, decode_ciss(data, song.mix), {name} - {"sdr"})[name]


def neighbours(tuning: Tuning, name: str) -> Iterator[Tuning]:
    """The tunings that differ by one step in this figure, or in one entry of it."""
    (step, lowest, highest), now = RANGES[name], getattr(tuning, name)
    entries = list(now) if isinstance(now, tuple) else [now]
    for place, move in product(range(len(entries)), (step, -step)):
        moved = [*entries[:place], round(entries[place] + move, 6), *entries[place + 1 :]]
        if lowest <= moved[place] <= highest:
            change: dict[str, Any] = {name: tuple(moved) if isinstance(now, tuple) else moved[0]}
            yield replace(tuning, **change)


def climb(
    start: Tuning, names: Sequence[str], judge: Callable[[Tuning], float], least_gain: float
) -> Tuning:
    """Take the best step in each figure in turn, until no step gains `least_gain`."""
    scores, best, last_round = {start: judge(start)}, start, None
    while best != last_round:
        last_round = best
        for name in names:
            trials = list(neighbours(best, name))
            scores |= {trial: judge(trial) for trial in trials if trial not in scores}
            leader = max(trials, key=scores.__getitem__, default=best)
            if scores[leader] > scores[best] + least_gain:
                best = leader
            click.echo(f"{scores[best]:.3f} with {name}={getattr(best, name)}", err=True)
    return best


@click.command(help=__doc__)
@click.argument("songs", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("figures", type=click.Choice(list(RANGES)), nargs=-1)
@click.option("--tune", type=click.Choice(list(TUNINGS)), default="listen", show_default=True)
@click.option(
    "--rate", "rates_kbps", multiple=True, default=(8.0, 16.0), show_default=True,
    help="kbit/s per stem; repeatable.",
)  # fmt: skip
@click.option("--seconds", default=5.0, show_default=True, help="Of each song.")
@jobs_option
def main(
    songs: Path,
    figures: Sequence[str],
    tune: str,
    rates_kbps: Sequence[float],
    seconds: float,
    jobs: int | None,
) -> None:
    def mean_score(tuning: Tuning, folders: Sequence[Path]) -> float:
        trials = [Trial(tune, tuning, *pair, seconds) for pair in product(folders, rates_kbps)]
        return float(np.mean(list(in_processes(measure, trials, thread_count(jobs)))))

    with errors_in_words():
        folders = song_folders(songs)
        if len(folders) < 2:
            raise CissError(f"{songs}: needs two songs, so that one can be held out")
        start, least_gain = TUNINGS[tune], _LEAST_GAINS[_MEASURES[tune]]
        best = climb(
            start, figures or list(RANGES), lambda t: mean_score(t, folders[::2]), least_gain
        )
        before, after = (mean_score(tuning, folders[1::2]) for tuning in (start, best))
    click.echo(f"{best}\nOn the songs held out: {before:.3f} before, and {after:.3f} after.")


if __name__ == "__main__":
    main()
