"""`ciss demo`."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click

from ciss.cli import console
from ciss.cli.encode import print_report


@click.command(epilog=console.examples("ciss demo", "ciss demo -o first-try --force"))
@click.option(
    "-o",
    "--output",
    type=console.PATH,
    default="ciss-demo",
    show_default=True,
    metavar="DIR",
    help="The folder for the demo's files.",
)
@console.force_option
def demo(output: Path, force: bool) -> None:
    """Synthesise a short song, code it as one Opus file with its stems inside, and decode it."""
    from ciss.audio.files.staged_outputs import StagedOutputs
    from ciss.decoder.decoding import Decoder
    from ciss.decoder.stem_files import export_stems
    from ciss.demo_song import RATE_HZ, demo_song
    from ciss.encoder.encoding import encode

    song, coded = demo_song(), output / "song.opus"
    paths = [output / "stems" / f"{name}.wav" for name in song]
    with StagedOutputs(force=force) as outputs:
        for path, stem in zip(paths, song.values(), strict=True):
            outputs.open_audio(
                path, rate_hz=RATE_HZ, channels=2, length=len(stem), subtype="PCM_16"
            ).write(stem)
    with console.progress_bar("Encoding") as progress:
        report = encode(paths, coded, force=force, progress=lambda done: progress(done / 2))
        apart = encode(
            paths, output / "song.ciss", force=force, progress=lambda done: progress((1 + done) / 2)
        )
    with console.progress_bar("Decoding") as progress:
        export_stems(Decoder(coded), output / "decoded", force=force, progress=progress)

    print_report(report)
    console.say()
    stems_size = console.format_size(sum(path.stat().st_size for path in paths))
    console.print_fields(
        [
            ("Original stems", f"{output / 'stems'} ({stems_size})"),
            ("Decoded stems", f"{output / 'decoded'} (from {coded.name} alone)"),
            ("As two files", f"{apart.path} and {apart.mix.path}"),
        ]
    )
    console.say()
    console.say("Try next:")
    console.say(f"  {_command('play', coded)}")
    console.say(f"  {_command('remix', coded, '--mute', 'vocals', '-o', output / 'karaoke.mp3')}")
    console.say(f"  {_command('encode', 'YOUR-STEMS', '-o', 'YOUR-SONG.opus')}")


def _command(*arguments: str | Path) -> str:
    """A line that can be pasted, even if ciss was run from an environment that is not active."""
    program = "ciss" if shutil.which("ciss") or Path(sys.argv[0]).stem != "ciss" else sys.argv[0]
    words = [program, *map(str, arguments)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
