"""`ciss batch encode` and `ciss batch decode`."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ciss.cli import console
from ciss.cli.decode import format_options, iterations_option
from ciss.cli.encode import coding_options, layout_options, mix_bitrate_option
from ciss.encoder.options import check_options
from ciss.errors import CissError
from ciss_bitstream.carriage.carriers import CARRIAGES

if TYPE_CHECKING:
    from ciss.catalogue.song_tree import Outcome, Task

_STATUSES = ("done", "skipped", "failed")

_tree_options = console.option_group(
    click.argument("root", type=console.PATH),
    click.option(
        "-o",
        "--output",
        type=console.PATH,
        required=True,
        metavar="OUT",
        help="The folder for the results, laid out as ROOT is.",
    ),
)
_run_options = console.option_group(
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on this Dask cluster, whose workers share our storage.  [default: run here]",
    ),
    console.threads_option,
    click.option("-f", "--force", is_flag=True, help="Redo finished songs, overwriting them."),
    console.quiet_option,
    console.json_option,
)


@click.group(
    epilog=console.examples(
        "ciss batch encode songs/ -o coded/",
        "ciss batch decode coded/ -o decoded/",
    )
)
def batch() -> None:
    """Encode or decode a whole tree of songs.

    Finished songs are skipped, and a bad one does not stop the others. The exit status is 1 if any
    song failed.
    """


@batch.command(
    epilog=console.examples(
        "ciss batch encode songs/ -o coded/ --bitrate 16",
        "ciss batch encode songs/ -o coded/ --format opus",
        "ciss batch encode /data/songs -o /data/coded --scheduler tcp://127.0.0.1:8786",
    )
)
@_tree_options
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["ciss", *CARRIAGES], case_sensitive=False),
    default="ciss",
    show_default=True,
    help="Side data alone, or one sound file that plays the mix and has the stems inside.",
)
@layout_options
@coding_options
@mix_bitrate_option
@_run_options
def encode(
    root: Path,
    output: Path,
    file_format: str,
    mix_bitrate: float | None,
    scheduler: str | None,
    threads: int | None,
    force: bool,
    quiet: bool,
    as_json: bool,
    split_channels: list[int] | None,
    time_stamps: bool,
    **options: Any,
) -> None:
    """Encode each folder or zip of stems, and each .stem.mp4, under ROOT."""
    from ciss.catalogue.song_tree import encode_song, plan_encodes
    from ciss.encoder.carrier_writer import names_carrier

    check_options(**options)
    names_carrier(Path(f"song.{file_format}"), mix_bitrate)
    options |= {"split_channels": split_channels, "time_stamps": time_stamps}
    work = partial(encode_song, force=force, options=options | {"mix_bitrate": mix_bitrate})
    outcomes = _run(work, plan_encodes(root, output, f".{file_format}"), scheduler, threads, quiet)
    _report(outcomes, quiet, as_json)


@batch.command(
    epilog=console.examples(
        "ciss batch decode coded/ -o decoded/ --format flac",
        "ciss batch decode coded/ -o decoded/ --mixes songs/",
    )
)
@_tree_options
@click.option(
    "--mixes",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    metavar="DIR",
    help="A tree that holds the mixes, such as the one encoded.  [default: beside each file]",
)
@format_options
@iterations_option
@_run_options
def decode(
    root: Path,
    output: Path,
    scheduler: str | None,
    threads: int | None,
    quiet: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Decode each .ciss file under ROOT, and each sound file with stems inside, into a folder."""
    from ciss.catalogue.song_tree import decode_song, plan_decodes

    work = partial(decode_song, **options)
    outcomes = _run(work, plan_decodes(root, output), scheduler, threads, quiet)
    _report(outcomes, quiet, as_json)


def _run(
    work: Callable[..., "Outcome"],
    tasks: Sequence["Task"],
    scheduler: str | None,
    threads: int | None,
    quiet: bool,
) -> list["Outcome"]:
    from ciss.catalogue import workers
    from ciss.parallel import thread_count

    if scheduler is None:
        cores = thread_count(threads)
        processes = min(cores, len(tasks))
        results = workers.in_processes(partial(work, threads=cores // processes), tasks, processes)
    else:
        results = workers.on_cluster(partial(work, threads=threads or 1), tasks, scheduler)
    outcomes = []
    with console.progress_bar(f"{len(tasks)} songs", quiet=quiet) as progress, closing(results):
        for outcome in results:
            outcomes.append(outcome)
            for message in outcome.warnings:
                console.warn(f"{outcome.song}: {message}")
            progress(len(outcomes) / len(tasks))
    return sorted(outcomes, key=lambda outcome: (outcome.song, outcome.source))


def _report(outcomes: Sequence["Outcome"], quiet: bool, as_json: bool) -> None:
    counts: Counter[str] = Counter(outcome.status for outcome in outcomes)
    totals = {status: counts[status] for status in _STATUSES}
    if as_json:
        console.print_json({**totals, "songs": [asdict(outcome) for outcome in outcomes]})
    elif not quiet:
        rows = [[outcome.song, outcome.status] for outcome in outcomes]
        console.print_table([["Song", "Result"], *rows], text_columns=2)
        console.say()
        for outcome in outcomes:
            for note in outcome.notes:
                console.say(f"Note: {outcome.song}: {note}")
        console.say(", ".join(f"{count} {status}" for status, count in totals.items()))
    for outcome in outcomes:
        if outcome.error is not None:
            click.echo(console.printable(f"Failed: {outcome.song}: {outcome.error}"), err=True)
    if counts["failed"]:
        raise CissError(f"{counts['failed']} of {len(outcomes)} songs failed")
