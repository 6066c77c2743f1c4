"""`ciss verify`."""

from dataclasses import asdict
from pathlib import Path

import click

from ciss.cli import console


@click.command(
    epilog=console.examples("ciss verify song.ciss", "ciss verify song.ciss --mix song.mp3")
)
@click.argument("source", metavar="SONG", type=console.PATH)
@console.mix_option
@console.threads_option
@console.quiet_option
@console.json_option
def verify(source: Path, mix: Path | None, threads: int | None, quiet: bool, as_json: bool) -> None:
    """Check a .ciss file and its mix, and write nothing.

    The exit status is 1 if the file is damaged or the mix is another song. With no mix at hand,
    only the checksums are checked.
    """
    from ciss.inspection.verification import verify as verify_file

    with console.progress_bar("Verifying", quiet=quiet) as progress:
        verdict = verify_file(source, mix, threads=threads, progress=progress)
    if as_json:
        console.print_json(asdict(verdict))
    elif verdict.ok and not quiet:
        if verdict.mix is None:
            console.say(f"{source}: every checksum holds; no mix was found to check it against")
        else:
            kind = "the encoder's mix" if verdict.mix.identical else "another copy of the mix"
            console.say(f"{source}: is intact, and decodes against {verdict.mix.path}, {kind}")
    for problem in verdict.problems:
        click.ClickException(console.printable(problem)).show()
    if not verdict.ok:
        raise click.exceptions.Exit(1)
