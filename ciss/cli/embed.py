"""`ciss embed`."""

from pathlib import Path

import click

from ciss.cli import console


@click.command(epilog=console.examples("ciss embed song.ciss --mix song.flac -o with-stems.flac"))
@click.argument("source", metavar="FILE.ciss", type=console.PATH)
@console.mix_option
@click.option(
    "-o",
    "--output",
    type=console.PATH,
    required=True,
    metavar="OUT",
    help="The file to write, in the mix's format: .opus, .flac, .m4a, .mp3 or .wav.",
)
@console.force_option
@console.quiet_option
def embed(source: Path, mix: Path | None, output: Path, force: bool, quiet: bool) -> None:
    """Put a .ciss file inside a copy of its mix.

    The mix must be the very one that the encoder had. Its audio and tags stay as they are.
    """
    from ciss.encoder import embedding

    embedding.embed(source, mix, output=output, force=force)
    if not quiet:
        console.say(f"Wrote {output}")
