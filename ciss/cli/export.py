"""`ciss export`."""

from pathlib import Path
from typing import Any

import click

from ciss.cli import console


def _pairs(option: click.Parameter, settings: tuple[str, ...]) -> list[tuple[str, str]]:
    pairs = []
    for setting in settings:
        # A stem's name may hold an equals sign. It stands before a colour, and after a group.
        split = setting.rpartition if option.name == "color" else setting.partition
        name, sign, value = split("=")
        if not (name and sign and value):
            raise click.BadParameter(f"{setting!r} is not of the form {option.metavar}")
        pairs.append((name, value))
    return pairs


def _groups(
    _: click.Context, option: click.Parameter, settings: tuple[str, ...]
) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name, members in _pairs(option, settings):
        groups.setdefault(name, []).append(members)
    return groups


@click.command(
    epilog=console.examples(
        "ciss export song.opus -o song.stem.mp4",
        "ciss export song.flac -o song.stem.mp4 --codec alac",
        "ciss export song.opus -o song.stem.mp4 --group drums=kick,snare --group 'vocals=vox*'",
    )
)
@click.argument("source", metavar="SONG", type=console.PATH)
@console.mix_option
@click.option(
    "-o",
    "--output",
    type=console.PATH,
    metavar="OUT.stem.mp4",
    help="The file to write.  [default: named after SONG, in this folder]",
)
@click.option(
    "--group",
    multiple=True,
    metavar="NAME=STEM,STEM",
    callback=_groups,
    help="Sum these stems into one. A STEM may be a pattern, such as vox*.",
)
@click.option(
    "--color",
    multiple=True,
    metavar="NAME=#RRGGBB",
    callback=lambda _, option, settings: dict(_pairs(option, settings)),
    help="The colour of a stem or a group.",
)
@click.option("--codec", type=click.Choice(("aac", "alac")), default="aac", show_default=True)
@click.option(
    "--bitrate", type=float, metavar="KBPS", help="Of each stream of AAC.  [default: 256]"
)
@console.threads_option
@console.force_option
@console.quiet_option
def export(
    source: Path, mix: Path | None, output: Path | None, quiet: bool, **options: Any
) -> None:
    """Write a .stem.mp4, for Mixxx and Traktor.

    SONG is a .ciss file, or a sound file with stems inside. A stem file holds four stems: --group
    folds more into four, and silence makes up for fewer.
    """
    from ciss.mixing import stem_export

    output = output or Path(f"{source.stem}.stem.mp4")
    with console.progress_bar("Exporting", quiet=quiet) as progress:
        groups = stem_export.export(source, mix, output=output, progress=progress, **options)
    if not quiet:
        rows = [[name, ", ".join(members) or "(nothing)"] for name, members in groups.items()]
        console.print_table([["Stem", "Holds"], *rows], text_columns=2)
        console.say()
        console.say(f"Wrote {output}")
