"""`ciss restore`: repair a clipped recording, or one with missing samples."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from ciss.cli import console

if TYPE_CHECKING:
    from ciss.restore.excerpt import Constraint

_input_argument = click.argument("source", type=console.PATH, metavar="IN")
_output_option = click.option(
    "-o", "--output", type=console.PATH, metavar="OUT", required=True, help="A .wav or .flac file."
)
_components_option = click.option(
    "--components",
    type=click.IntRange(min=1),
    default=20,
    show_default=True,
    metavar="N",
    help="Spectra in the model of each few seconds.",
)


@click.group()
def restore() -> None:
    """Repair clipping, clicks and drop-outs."""


@restore.command(
    epilog=console.examples(
        "ciss restore declip take.wav -o repaired.wav",
        "ciss restore declip take.mp3 --levels -0.9 0.9 -o repaired.wav",
    )
)
@_input_argument
@_output_option
@click.option(
    "--levels",
    type=(float, float),
    metavar="LOW HIGH",
    help="Where the sound is clipped; full scale is -1 to 1.  [default: found in each channel]",
)
@click.option(
    "--constraint",
    type=click.Choice(["covariance", "pinned", "signal", "ignored", "unconstrained"]),
    default="covariance",
    show_default=True,
    help="How samples are kept beyond the level at which they were clipped.",
)
@_components_option
@click.option("--iterations", type=click.IntRange(min=1), default=8, show_default=True, metavar="N")
@console.threads_option
@console.force_option
@console.quiet_option
def declip(
    source: Path,
    output: Path,
    levels: tuple[float, float] | None,
    constraint: "Constraint",
    components: int,
    iterations: int,
    threads: int | None,
    force: bool,
    quiet: bool,
) -> None:
    """Restore clipped peaks. Other samples stay as they are.

    WAV output has float samples, because the peaks may pass full scale.
    """
    from ciss import restore as library
    from ciss.audio.files.opening import open_track

    track = open_track(source)
    with console.progress_bar("Declipping", quiet=quiet) as progress:
        library.declip(
            track,
            output,
            levels=levels,
            constraint=constraint,
            components=components,
            iterations=iterations,
            threads=threads,
            force=force,
            progress=progress,
        )
    if quiet:
        return
    rows = [("Channel", "Low", "High", "Clipped samples")]
    for channel, found in enumerate(library.find_clipping(track, levels=levels), 1):
        low, high = (f"{x:.4f}" if math.isfinite(x) else "none" for x in (found.low, found.high))
        share = found.samples / track.length
        rows.append((str(channel), low, high, f"{found.samples} ({share:.1%})"))
    console.print_table(rows)
    console.say(f"Wrote {output}")


@restore.command(
    epilog=console.examples(
        "ciss restore inpaint take.wav --gap 1.250 1.253 --gap 7.5 7.52 -o repaired.wav",
        "ciss restore inpaint take.wav --mask missing.npy -o repaired.wav",
        "ciss restore inpaint note.wav --method hr-nmf --gap 0.4 0.8 --band 200 900 -o out.wav",
    )
)
@_input_argument
@_output_option
@click.option(
    "--gap",
    "gaps",
    type=(float, float),
    multiple=True,
    metavar="START STOP",
    help="Seconds to replace, in every channel. May be repeated.",
)
@click.option(
    "--mask",
    type=console.PATH,
    metavar="FILE",
    help="A .npy array or a lossless sound file, as long as IN, that is not zero where samples "
    "are missing.",
)
@click.option(
    "--method",
    type=click.Choice(["nmf", "hr-nmf"]),
    default="nmf",
    show_default=True,
    help="nmf for clicks and short drop-outs; hr-nmf for long gaps in held notes.",
)
@click.option(
    "--band",
    "band_hz",
    type=(float, float),
    metavar="LOW HIGH",
    help="With hr-nmf, replace only these frequencies, in Hz.",
)
@click.option(
    "--components",
    type=click.IntRange(min=1),
    metavar="N",
    help="With nmf, spectra in the model of each few seconds.  [default: 20]",
)
@click.option(
    "--iterations", type=click.IntRange(min=1), metavar="N", help="[default: 10; 20 for hr-nmf]"
)
@console.threads_option
@console.force_option
@console.quiet_option
def inpaint(
    source: Path,
    output: Path,
    gaps: tuple[tuple[float, float], ...],
    mask: Path | None,
    method: Literal["nmf", "hr-nmf"],
    band_hz: tuple[float, float] | None,
    components: int | None,
    iterations: int | None,
    threads: int | None,
    force: bool,
    quiet: bool,
) -> None:
    """Fill in clicks, drop-outs or scattered missing samples. Other samples stay as they are."""
    from ciss import restore as library

    with console.progress_bar("Inpainting", quiet=quiet) as progress:
        library.inpaint(
            source,
            output,
            gaps=gaps,
            mask=mask,
            method=method,
            band_hz=band_hz,
            components=components,
            iterations=iterations,
            threads=threads,
            force=force,
            progress=progress,
        )
    if not quiet:
        console.say(f"Wrote {output}")
