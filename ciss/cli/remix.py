"""`ciss remix`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ciss.cli import console
from ciss_bitstream.header import SUBTYPES

if TYPE_CHECKING:
    from ciss.audio.track import Subtype

_SIDES = {"left": -1.0, "center": 0.0, "centre": 0.0, "right": 1.0}


def _by_name(
    _: click.Context, option: click.Parameter, settings: tuple[str, ...]
) -> dict[str, float]:
    """Parse NAME=NUMBER, where the name may itself hold an equals sign."""
    words = _SIDES if option.name == "pan" else {}
    numbers = {}
    for setting in settings:
        try:
            name, value = setting.rsplit("=", 1)
            value = value.lower().removesuffix("db")
            numbers[name] = words[value] if value in words else float(value)
        except ValueError:
            raise click.BadParameter(f"{setting!r} is not of the form {option.metavar}") from None
    return numbers


@click.command(
    epilog=console.examples(
        "ciss remix song.opus --mute vocals -o karaoke.mp3",
        "ciss remix song.ciss --gain bass=6 --pan bass=left --volume -3 -o practice.flac",
        "ciss remix song.ciss --solo drums --solo bass -o - | ffplay -",
    )
)
@click.argument("source", metavar="SONG", type=console.PATH)
@console.mix_option
@click.option("--mute", multiple=True, metavar="NAME", help="Take this stem out.")
@click.option("--solo", multiple=True, metavar="NAME", help="Keep only the stems so named.")
@click.option(
    "--gain",
    multiple=True,
    metavar="NAME=DB",
    callback=_by_name,
    help="Turn a stem up or down, in decibels.",
)
@click.option(
    "--pan",
    multiple=True,
    metavar="NAME=POSITION",
    callback=_by_name,
    help="Move a stem: from -1 (or left) to 1 (or right).",
)
@click.option("--volume", default=0.0, metavar="DB", help="Turn the whole remix up or down.")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    help="A .wav, .flac, .mp3, .opus, .m4a or .ogg file, or - for WAV on standard output.",
)
@click.option(
    "--subtype",
    type=click.Choice(SUBTYPES),
    help="The sample format.  [default: the mix's; FLOAT on standard output]",
)
@click.option(
    "--bitrate",
    type=float,
    metavar="KBPS",
    help="Of a lossy file.  [default for stereo: .opus 128, .ogg 160, .mp3 and .m4a 192]",
)
@console.threads_option
@console.force_option
@console.quiet_option
def remix(
    source: Path,
    mix: Path | None,
    mute: tuple[str, ...],
    solo: tuple[str, ...],
    gain: dict[str, float],
    pan: dict[str, float],
    volume: float,
    output: str,
    subtype: "Subtype | None",
    bitrate: float | None,
    threads: int | None,
    force: bool,
    quiet: bool,
) -> None:
    """Write a new mix with stems muted, soloed, louder or panned.

    Only what is asked for changes: with no options, the result is the mix exactly. --mute, --solo,
    --gain and --pan may each be repeated.
    """
    from ciss.mixing import remixer as library

    piped = output == "-"
    if piped and sys.stdout.isatty():
        raise click.UsageError(
            "standard output is a terminal: pipe it to a program, or name a file"
        )
    with console.progress_bar("Remixing", quiet=quiet) as progress:
        library.remix(
            source,
            mix,
            output=sys.stdout.buffer if piped else output,
            mute=mute,
            solo=solo,
            gain_db=gain,
            pan=pan,
            volume_db=volume,
            subtype=subtype,
            bitrate=bitrate,
            threads=threads,
            force=force,
            progress=progress,
        )
    if not (piped or quiet):
        console.say(f"Wrote {output}")
