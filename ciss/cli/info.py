"""`ciss info`."""

from dataclasses import asdict
from pathlib import Path

import click

from ciss.cli import console
from ciss.inspection.description import FileInfo, describe


@click.command(
    epilog=console.examples(
        "ciss info song.ciss", "ciss info song.ciss --json", "ciss info song.ciss --plot song.png"
    )
)
@click.argument("source", metavar="SONG", type=console.PATH)
@click.option(
    "--plot",
    type=console.PATH,
    metavar="OUT.png",
    help="Also draw each stem's model, and where the bits went (needs the plot extra).",
)
@console.force_option
@console.json_option
def info(source: Path, plot: Path | None, force: bool, as_json: bool) -> None:
    """Show what a .ciss file holds, or a sound file that has stems inside."""
    facts = describe(source)
    if plot is not None:
        from ciss.inspection.model_plot import plot_file

        with console.progress_bar("Drawing") as progress:
            plot_file(source, plot, force=force, progress=progress)
    if as_json:
        console.print_json(asdict(facts))
    else:
        _print_info(facts)


def _print_info(facts: FileInfo) -> None:
    rows = [[stem.name, *console.track_cells(stem)] for stem in facts.stems]
    for row, percent in zip(rows, facts.predicted_percents, strict=False):
        row.append(f"{percent}%")
    predicted = ["Predicted"] if facts.predicted_percents else []
    console.print_table([["Stem", *console.TRACK_HEADINGS, *predicted], *rows])
    console.say()

    mix = facts.mix
    length, rate, channels, _ = console.track_cells(mix)
    delay = f", {console.format_delay(mix.delay_seconds)}" if mix.delay_seconds else ""
    settings = f", tune {facts.tune}, effort {facts.effort}" if facts.tune else ""
    mix_name = f"inside, as {facts.carrier.format}" if facts.carrier else mix.name or "unnamed"
    segment_seconds = min(facts.segment_length, facts.length) / facts.rate_hz
    needs = f", each needing at most {facts.repeats} more" if facts.repeats else ""
    console.print_fields(
        [
            ("File", f"{facts.path}, format {facts.format_version}"),
            ("Size", console.format_song_size(facts.size_bytes, facts.seconds, facts.carrier)),
            ("Rate", f"{facts.bitrate_kbps:.2f} kbit/s per stem"),
            ("Mode", facts.mode + settings),
            ("Segments", f"{facts.segment_count} of {segment_seconds:.1f} s{needs}"),
            ("Mix", f"{mix_name} ({length}, {channels}, {rate}{delay})"),
        ]
    )
