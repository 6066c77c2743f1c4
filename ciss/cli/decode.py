"""`ciss decode`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ciss.cli import console
from ciss_bitstream.header import SUBTYPES

# The form of the stems' files. The names are keywords of export_stems.
format_options = console.option_group(
    click.option(
        "--format",
        "file_format",
        type=click.Choice(["wav", "flac"], case_sensitive=False),
        default="wav",
        show_default=True,
        help="The kind of file.",
    ),
    click.option(
        "--subtype",
        type=click.Choice(SUBTYPES),
        help="The kind of sample.  [default: as the original stem]",
    ),
)
iterations_option = click.option(
    "--iterations",
    type=click.IntRange(min=0),
    metavar="N",
    help="Mode cs: rounds of the solver. More are slower and a little better.",
)


@click.command(
    epilog=console.examples(
        "ciss decode song.ciss",
        "ciss decode song.ciss --mix song.mp3 -o stems/ --format flac",
        "ciss decode song.ciss --stem vocals --start 60 --duration 15",
    )
)
@click.argument("source", metavar="SONG", type=console.PATH)
@console.mix_option
@click.option(
    "-o",
    "--output",
    type=console.PATH,
    metavar="DIR",
    help="The folder for the stems.  [default: SONG-stems, in this folder]",
)
@click.option("--stem", "stems", multiple=True, metavar="NAME", help="Only this stem. Repeatable.")
@format_options
@click.option("--start", type=float, default=0.0, metavar="SECONDS", help="Where to begin.")
@click.option("--duration", type=float, metavar="SECONDS", help="How much to decode.")
@click.option(
    "--salvage", is_flag=True, help="Put silence for damage, or where the mix is another edit."
)
@iterations_option
@console.threads_option
@console.force_option
@console.quiet_option
@console.json_option
def decode(
    source: Path,
    mix: Path | None,
    output: Path | None,
    stems: tuple[str, ...],
    salvage: bool,
    iterations: int | None,
    threads: int | None,
    quiet: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Turn a song back into stems.

    SONG is a sound file that has its stems inside, or a .ciss file, which also needs its mix.
    """
    from ciss.decoder.decoding import Decoder
    from ciss.decoder.stem_files import export_stems

    decoder = Decoder(
        source, mix, stems=stems or None, salvage=salvage, iterations=iterations, threads=threads
    )
    # Never plain FILE, which is likely to be the folder of the original stems.
    folder = output or Path(f"{source.stem}-stems")
    with console.progress_bar("Decoding", quiet=quiet) as progress:
        report = export_stems(decoder, folder, progress=progress, **options)
    if as_json:
        console.print_json(asdict(report))
    elif not quiet:
        rows = [[stem.name, str(stem.path), *console.track_cells(stem)] for stem in report.stems]
        console.print_table([["Stem", "File", *console.TRACK_HEADINGS], *rows], text_columns=2)
        console.say()
        console.print_fields([("Mix", str(report.mix.path))])
