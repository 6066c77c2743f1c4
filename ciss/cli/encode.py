"""`ciss encode`."""

import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ciss.cli import console
from ciss.encoder.options import (
    DEFAULT_BITRATE,
    DEFAULT_EFFORT,
    DEFAULT_REPEATS,
    DEFAULT_TUNE,
    MAX_EFFORT,
)
from ciss_bitstream.container import TUNES
from ciss_bitstream.header import LOSSY_MODES, MAX_CHANNELS

if TYPE_CHECKING:
    from ciss.encoder.report import CarrierReport, EncodeReport, MixReport


def _widths(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    if text is None:
        return None
    words = [word.strip() for word in text.split(",")]
    if not set(words) <= {str(width) for width in range(1, MAX_CHANNELS + 1)}:
        raise click.BadParameter(f"give numbers from 1 to {MAX_CHANNELS}, such as 2 or 2,2,1")
    return list(map(int, words))


# The options that decide how files are laid out as stems. They too are keywords of ciss.encode.
layout_options = console.option_group(
    click.option(
        "--split-channels",
        callback=_widths,
        metavar="N[,N...]",
        help="Cut a file of many channels into stems of N channels each, or of 2,2,1 in turn.",
    ),
    click.option(
        "--time-stamps/--no-time-stamps",
        default=True,
        help="Place clips by their Broadcast WAV time stamps.  [default: yes]",
    ),
)
# The options that decide how a song is coded. Their names are the keywords of ciss.encode.
coding_options = console.option_group(
    click.option(
        "--bitrate",
        type=float,
        metavar="KBPS",
        help=f"The most kbit/s per stem that the file may take.  [default: {DEFAULT_BITRATE}]",
    ),
    click.option("--sdr", type=float, metavar="DB", help="Instead, the least SDR of any stem."),
    click.option(
        "--lossless",
        is_flag=True,
        help="Instead, keep every sample. Decoding then needs the mix's exact samples.",
    ),
    click.option(
        "--tune",
        type=click.Choice(TUNES),
        default=DEFAULT_TUNE,
        show_default=True,
        help="Spend the bits for the ear, or for the least squared error.",
    ),
    click.option(
        "--effort",
        type=click.IntRange(1, MAX_EFFORT),
        default=DEFAULT_EFFORT,
        show_default=True,
        metavar=f"1..{MAX_EFFORT}",
        help="Higher is slower and better.",
    ),
    click.option(
        "--repeats",
        type=int,
        metavar="N",
        help="Predict what repeats from at most N other segments, which a seek must decode too. "
        f"0 turns it off.  [default: {DEFAULT_REPEATS}, or 0 at effort 1]",
    ),
    click.option(
        "--mode",
        type=click.Choice(LOSSY_MODES),
        default="main",
        show_default=True,
        help="cs (compressive sampling) has a light encoder, a slow decoder and lower quality.",
    ),
    click.option(
        "--density", type=float, metavar="FRACTION", help="Mode cs: the share of samples kept."
    ),
    click.option("--depth", type=int, metavar="BITS", help="Mode cs: the bits of each sample."),
)
mix_bitrate_option = click.option(
    "--mix-bitrate",
    type=float,
    metavar="KBPS",
    help="Of the mix in an .opus, .m4a or .mp3 output.  [default: 128, 192 and 192, for stereo]",
)


@click.command(
    epilog=console.examples(
        "ciss encode stems/ -o song.opus",
        "ciss encode stems/ --mix song.flac",
        "ciss encode vocals.wav drums.wav bass.wav -o song.ciss --bitrate 16",
        "ciss encode stems/ --lossless -o song.flac",
        "ciss encode song.stem.mp4 --sdr 40 --tune sdr",
    )
)
@click.argument("stems", nargs=-1, required=True, type=console.PATH)
@click.option(
    "--mix",
    type=console.PATH,
    metavar="FILE",
    help="The mix that listeners have.  [default: the stems' sum, written beside the output]",
)
@click.option(
    "-o",
    "--output",
    type=console.PATH,
    metavar="OUT",
    help="A .ciss file; or an .opus, .flac, .m4a, .mp3 or .wav file, which also plays the mix.  "
    "[default: a .ciss file named after the mix or the stems, in this folder]",
)
@layout_options
@coding_options
@mix_bitrate_option
@console.threads_option
@console.force_option
@console.quiet_option
@console.json_option
def encode(
    stems: tuple[Path, ...],
    mix: Path | None,
    output: Path | None,
    quiet: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Code a song's stems into a .ciss file, or into a sound file that also plays its mix.

    STEMS are sound files, a folder or zip of them, or one .stem.mp4. A file among them that is
    called mixture, mix or master is taken as the mix. In a folder or zip, so is a bounce by any
    name, and submixes and previews are left out. The summary says what was taken as what.
    """
    from ciss.encoder import encoding

    output = output or _default_output(stems, mix)
    with console.progress_bar("Encoding", quiet=quiet) as progress:
        report = encoding.encode(stems, output, mix=mix, progress=progress, **options)
    if as_json:
        console.print_json(report_as_json(report))
    elif not quiet:
        print_report(report)


def report_as_json(report: "EncodeReport") -> dict[str, Any]:
    document = asdict(report)
    del document["data"], document["mix"]["samples"]
    return document


def print_report(report: "EncodeReport") -> None:
    has_sdr = report.mode != "cs"
    rows = [["Stem", "From", *(["SDR"] if has_sdr else [])]]
    for stem in report.stems:
        sdr = [] if stem.sdr_db is None else [_format_sdr(stem.sdr_db)]
        rows.append([stem.name, stem.path.name if stem.path else "", *sdr])
    console.print_table(rows, text_columns=2)
    console.say()

    parts = {"model": report.model_bytes, "residual": report.residual_bytes}
    if report.mode != "main":
        parts = {"samples": report.model_bytes + report.residual_bytes}
    parts["container"] = report.container_bytes
    split = ", ".join(f"{name} {size / report.size_bytes:.0%}" for name, size in parts.items())
    console.print_fields(
        [
            ("File", str(report.path)),
            ("Size", console.format_song_size(report.size_bytes, report.seconds, report.carrier)),
            ("Rate", f"{report.bitrate_kbps:.2f} kbit/s per stem ({split})"),
            (
                "Mix",
                _describe_carried(report.carrier, report.mix)
                if report.carrier
                else _describe_mix(report.mix),
            ),
            *(("Note", note) for note in report.notes),
        ]
    )


def _format_sdr(sdr_db: float) -> str:
    return "exact" if sdr_db == math.inf else f"{sdr_db:.1f} dB"


def _describe_carried(carrier: "CarrierReport", mix: "MixReport") -> str:
    origin = "the sum of the stems" if mix.summed else "the given mix"
    how = "carried over untouched" if carrier.mix_copied else "coded"
    return f"inside: {origin}, {how} at {carrier.mix_bitrate_kbps:.0f} kbit/s; it {_match(mix)}"


def _describe_mix(mix: "MixReport") -> str:
    if mix.summed:
        return f"{mix.path}, written as the sum of the stems; the decoder needs it"
    return f"{mix.path} {_match(mix)}"


def _match(mix: "MixReport") -> str:
    offsets = []
    if mix.delay_seconds:
        offsets.append(console.format_delay(mix.delay_seconds))
    if math.isfinite(mix.gain_db) and abs(mix.gain_db) >= 0.05:
        offsets.append(f"{abs(mix.gain_db):.1f} dB {'louder' if mix.gain_db > 0 else 'quieter'}")
    if mix.match_db == math.inf:
        match = "is the exact sum of the stems"
    else:
        match = f"matches the sum of the stems to {mix.match_db:.1f} dB"
    return match + (f" ({', '.join(offsets)})" if offsets else "")


def _default_output(stems: tuple[Path, ...], mix: Path | None) -> Path:
    first = Path(os.path.abspath(stems[0]))  # noqa: PTH100 (names "." without following links)
    if mix is not None:
        name = mix.stem
    elif len(stems) > 1:
        name = first.parent.name
    else:
        name = first.name if first.is_dir() else first.stem
    return Path(f"{name.removesuffix('.stem') or 'song'}.ciss")
