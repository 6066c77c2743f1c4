"""`ciss play`."""

from contextlib import suppress
from pathlib import Path
from threading import Thread

import click

from ciss.cli import console
from ciss.errors import CissError


@click.command(
    epilog=console.examples(
        "ciss play song.ciss",
        "ciss play song.ciss --mix song.mp3 --port 8000 --no-browser",
    )
)
@click.argument("source", metavar="FILE.ciss", type=console.PATH)
@console.mix_option
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The port on 127.0.0.1.  [default: any free one]",
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@console.threads_option
def play(source: Path, mix: Path | None, port: int, no_browser: bool, threads: int | None) -> None:
    """Open a mixer for the song's stems in the browser.

    The page is served to this computer alone, until Ctrl-C.
    """
    import webbrowser

    from ciss.decoder.decoding import Decoder
    from ciss.mixing.parts import decoded_parts
    from ciss.player.page_contents import noting_warnings, song_title, warn_of_unmutable_stems
    from ciss.player.server import PlayerServer

    notices: list[str] = []
    with noting_warnings(notices):
        decoder = Decoder(source, mix, threads=threads)
        with console.progress_bar("Checking the mix") as progress:
            decoder.check_mix(progress)
        parts = decoded_parts(decoder)
        warn_of_unmutable_stems(parts)
    title = song_title(source, parts.mix)
    with PlayerServer(parts, title, port, notices) as server, suppress(KeyboardInterrupt):
        console.say(f"The mixer is at {server.url} (Ctrl-C stops it)")
        if not no_browser:
            # Opening some browsers does not return until they quit.
            Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        # While the browser starts. A first run compiles here, and the page will tell of damage.
        with (
            noting_warnings(notices),
            console.progress_bar("Opening") as progress,
            suppress(CissError),
        ):
            parts.block(0)
            progress(1)
        server.serve_forever()
