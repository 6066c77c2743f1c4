"""Quality against rate, for ciss and for every system that it is compared with."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import click

sys.path.insert(0, str(Path(__file__).parents[1]))  # so that it runs as a script, from anywhere

from ciss.parallel import thread_count
from eval.curves import curve_report
from eval.curves.point_store import EAR_MODELS, Row, Store, score
from eval.curves.systems import ORACLE, SYSTEMS
from eval.harness.runner import errors_in_words, in_processes, jobs_option
from eval.harness.songs import load_song, song_folders, song_name


@dataclass(frozen=True)
class Task:
    """Points of one song that share work, such as a fitted model."""

    folder: Path | None
    points: list[tuple[float, str]]  # (point, system)
    ear_models: Sequence[str]
    store: Store


class _List(click.ParamType):
    name = "list"

    def __init__(self, item: click.ParamType) -> None:
        self._item = item

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> list:
        return [self._item.convert(item, param, ctx) for item in value.split(",") if item]


@click.command(epilog="\b\nSystems:\n  " + "\n  ".join(SYSTEMS))
@click.argument("corpus", type=click.Path(path_type=Path), required=False, metavar="[FOLDER]")
@click.option("-o", "--output", type=Path, default="results", show_default=True, metavar="DIR")
@click.option(
    "--systems",
    type=_List(click.Choice(list(SYSTEMS))),
    default=",".join(SYSTEMS),
    help="The systems to run, with commas between. '' only writes the report.  [default: all]",
)
@click.option(
    "--rates",
    type=_List(click.FloatRange(min=0, min_open=True)),
    default="",
    help="kbit/s per stem, for the systems that take a rate.  [default: each system's own]",
)
@click.option(
    "--measures",
    type=_List(click.Choice(["sdr", *EAR_MODELS])),
    default="sdr,mos",
    show_default=True,
    help="Any of sdr, mos and visqol. SDR is always measured.",
)
@click.option("--redo", is_flag=True, help="Discard earlier results of the chosen systems.")
@click.option(
    "--reference",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A JSON file of curves, measured elsewhere, to show beside the baselines.",
)
@jobs_option
def main(
    corpus: Path | None,
    output: Path,
    systems: list[str],
    rates: list[float],
    measures: list[str],
    redo: bool,
    reference: Path | None,
    jobs: int | None,
) -> None:
    """Code each song in FOLDER with each system, and write a CSV file, tables and plots.

    FOLDER holds a folder of stems for each song; without it, the demo song is used. Points that are
    already in DIR are kept, and the report covers them all.
    """
    with errors_in_words():
        folders = [None] if corpus is None else song_folders(corpus)
        songs = [song_name(folder) for folder in folders]
        store = Store(output / "points")
        systems = _installed_systems(systems)
        ear_models = _installed_ear_models(measures)
        for song in songs if redo else ():
            for system in systems:
                store.forget(song, system)
        tasks = [
            task for folder in folders for task in plan(folder, systems, rates, ear_models, store)
        ]
        _run(tasks, thread_count(jobs))
        rows = [row for song in songs for system in SYSTEMS for row in store.rows(song, system)]
        _write_report(curve_report.with_delta_sdr(rows), songs, output, reference)


def plan(
    folder: Path | None,
    systems: Sequence[str],
    rates: Sequence[float],
    ear_models: Sequence[str],
    store: Store,
) -> Iterator[Task]:
    """What the store still lacks of one song. δSDR needs the oracle, whether chosen or not."""
    families = defaultdict(list)
    for name in dict.fromkeys([ORACLE, *systems]):
        system = SYSTEMS[name]
        wanted = {"sdr", *ear_models} if name in systems else {"sdr"}
        for point in rates if rates and system.points_are_kbps else system.points:
            row = store.get(song_name(folder), name, point)
            if row is None or not wanted <= row.scores.keys():
                families[system.family or name].append((point, name))
    for family, points in families.items():
        unchosen = family == ORACLE and ORACLE not in systems
        yield Task(folder, sorted(points), () if unchosen else ear_models, store)


def measure(task: Task) -> int:
    """Do the task, storing each point as it is done. Gives the number of points."""
    song = load_song(task.folder)
    for point, system in task.points:
        earlier = task.store.get(song.name, system, point)
        kept = {} if earlier is None else earlier.scores
        coded = SYSTEMS[system].code(song, point)
        scores = score(song, coded, [name for name in task.ear_models if name not in kept])
        task.store.put(
            Row(song.name, system, point, song.rate_kbps(coded.size_bytes), kept | scores)
        )
    return len(task.points)


def _run(tasks: Sequence[Task], jobs: int) -> None:
    total = sum(len(task.points) for task in tasks)
    with click.progressbar(length=total, label="Points", show_pos=True, file=sys.stderr) as bar:
        for points in in_processes(measure, tasks, jobs):
            bar.update(points)


def _installed_systems(names: Sequence[str]) -> list[str]:
    for name in names:
        if missing := SYSTEMS[name].missing():
            click.echo(f"Skipping {name}: {' and '.join(missing)} not found.", err=True)
    return [name for name in names if not SYSTEMS[name].missing()]


def _installed_ear_models(measures: Sequence[str]) -> list[str]:
    names = [name for name in measures if name in EAR_MODELS]
    return [name for name in names if _has_module(EAR_MODELS[name].module, needed_for=name)]


def _has_module(module: str, *, needed_for: str) -> bool:
    if find_spec(module) is None:
        click.echo(f"Skipping {needed_for}: the Python module {module} not found.", err=True)
        return False
    return True


def _write_report(
    rows: Sequence[Row], songs: Sequence[str], output: Path, reference: Path | None
) -> None:
    curve_report.write_csv(rows, output / "points.csv")
    tables = curve_report.markdown_report(rows, songs, reference)
    (output / "tables.md").write_text(tables, encoding="utf-8")
    if _has_module("matplotlib", needed_for="the plots"):
        from eval.curves.plots import write_plots

        write_plots(rows, songs, output)
    click.echo(tables)
    click.echo(f"Written to {output}", err=True)


if __name__ == "__main__":
    main()
