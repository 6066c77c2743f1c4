"""`ciss separate`."""

from dataclasses import asdict
from os.path import expanduser
from pathlib import Path
from typing import Any

import click

from ciss.cli import console

# Importing ciss.separate for its own table would make `ciss --help` wait for numba.
METHODS = ("nmf-em", "nmf-mu", "flexible", "generic", "generic-joint", "ctf-lasso", "vem")


def _by_name(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> object:
    examples: dict[str, list[Path]] = {}
    for value in values:
        name, _equals, path = value.partition("=")
        if not name or not path:
            raise click.BadParameter(f"{value!r} is not NAME=PATH, such as speech=talker.wav")
        # The shell leaves a ~ after the equals sign as it is.
        examples.setdefault(name, []).append(Path(expanduser(path)))  # noqa: PTH111 (never raises)
    return examples or None


@click.command(
    epilog=console.examples(
        "ciss separate talk.wav --sources 3",
        "ciss separate duet.wav --model duet.toml -o parts/",
        "ciss separate street.wav --example speech=talkers/ --example noise=traffic.wav",
        "ciss separate room.wav --filter left.wav --filter right.wav --dry",
    )
)
@click.argument("mix", type=console.PATH)
@click.option("--sources", type=int, metavar="N", help="All that is known is their number.")
@click.option("--model", type=console.PATH, metavar="FILE.toml", help="A model of each source.")
@click.option(
    "--example",
    "examples",
    multiple=True,
    callback=_by_name,
    metavar="NAME=PATH",
    help="A recording like the source NAME, or a folder of them. Repeatable.",
)
@click.option(
    "--filter",
    "filters",
    multiple=True,
    type=console.PATH,
    metavar="FILE",
    help="A source's impulse response to every channel. Once for each source.",
)
@click.option("--method", type=click.Choice(METHODS), help="[default: follows from what is known]")
@click.option(
    "--mixing",
    type=click.Choice(["instantaneous", "convolutive"]),
    help="With --sources: panned, or in a room.  [default: detected]",
)
@click.option(
    "--rank",
    type=click.Choice([1, "full"]),
    help="With --sources: points, or spread out.  [default: 1 if instantaneous]",
)
@click.option(
    "--components", type=int, metavar="N", help="With --sources: spectra for each.  [default: 16]"
)
@click.option("--iterations", type=int, metavar="N", help="[default: the method's own]")
@click.option("--dry", is_flag=True, help="Write the mono sources before the room or the panning.")
@click.option(
    "-o",
    "--output",
    type=console.PATH,
    metavar="DIR",
    help="The folder for the sources.  [default: MIX-sources, in this folder]",
)
@console.force_option
@console.quiet_option
@console.json_option
def separate(
    mix: Path,
    filters: tuple[Path, ...],
    output: Path | None,
    force: bool,
    quiet: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Estimate the sources of a mix that has no .ciss file.

    Say what you know with --sources, --model, --example or --filter. The files sum to the mix.
    On finished pop music, trained neural separators do better.
    """
    from ciss.separate.inputs import Inputs
    from ciss.separate.job import prepare
    from ciss.separate.source_files import export_sources

    job = prepare(Inputs(mix, None), filters=filters or None, **options)
    folder = output or Path(f"{mix.stem}-sources")
    with console.progress_bar("Separating", quiet=quiet) as progress:
        written = export_sources(job, folder, force=force, progress=progress)
    if as_json:
        sources = [asdict(source) for source in written]
        console.print_json({"path": mix, "method": job.method, "dry": job.dry, "sources": sources})
    elif not quiet:
        rows = [[source.name, str(source.path), *console.track_cells(source)] for source in written]
        console.print_table([["Source", "File", *console.TRACK_HEADINGS], *rows], text_columns=2)
        console.say()
        console.print_fields([("Method", job.method)])
