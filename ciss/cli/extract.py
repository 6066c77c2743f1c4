"""`ciss extract`."""

from pathlib import Path

import click

from ciss.cli import console


@click.command(
    epilog=console.examples("ciss extract song.opus", "ciss extract song.flac -o a.ciss")
)
@click.argument("source", metavar="SONG", type=console.PATH)
@click.option(
    "-o",
    "--output",
    type=console.PATH,
    metavar="OUT.ciss",
    help="The file to write.  [default: named after SONG, in this folder]",
)
@console.force_option
@console.quiet_option
def extract(source: Path, output: Path | None, force: bool, quiet: bool) -> None:
    """Copy the .ciss file out of a song that has its stems inside."""
    from ciss.encoder import embedding

    output = output or Path(f"{source.stem}.ciss")
    embedding.extract(source, output, force=force)
    if not quiet:
        console.say(f"Wrote {output}")
