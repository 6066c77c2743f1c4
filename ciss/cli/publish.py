"""`ciss publish`."""

from pathlib import Path

import click

from ciss.cli import console


@click.command(
    epilog=console.examples(
        "ciss publish song.opus -o site/",
        "ciss publish song.ciss --mix song.flac --title 'My song' -o site/",
    )
)
@click.argument("source", metavar="FILE", type=console.PATH)
@console.mix_option
@click.option(
    "-o", "--output", required=True, type=console.PATH, metavar="DIR", help="The site's folder."
)
@click.option(
    "--title", metavar="TEXT", help="The page's heading.  [default: from the tags, or FILE's name]"
)
@console.threads_option
@console.force_option
@console.quiet_option
def publish(
    source: Path,
    mix: Path | None,
    output: Path,
    title: str | None,
    threads: int | None,
    force: bool,
    quiet: bool,
) -> None:
    """Write the song and its mixer as a folder for any static web host.

    FILE is a song with its stems inside, or a .ciss file. The listener's browser does the decoding.
    """
    from ciss.player import publishing

    with console.progress_bar("Publishing", quiet=quiet) as progress:
        page = publishing.publish(
            source, mix, output=output, title=title, threads=threads, force=force, progress=progress
        )
    if not quiet:
        console.say(f"Wrote {page}")
        console.say("Upload its folder, or try it by running this in it: python -m http.server")
