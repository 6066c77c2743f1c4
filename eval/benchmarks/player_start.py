"""The time from starting `ciss play` to the first sound, in a Chromium that is already running."""

import re
import statistics
import subprocess
import sys
import time

import click
from playwright.sync_api import Page

from eval.harness.chromium import chromium

_RUNS = 5


def seconds_to_sound(page: Page, source: str) -> float:
    started = time.perf_counter()
    command = [sys.executable, "-m", "ciss", "play", "--no-browser", source]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as player:
        try:
            address = re.search(r"http://\S+", player.stdout.readline() if player.stdout else "")
            if address is None:
                raise click.ClickException("ciss play did not start")
            page.goto(address[0])
            page.get_by_role("button", name="Play").click()
            page.wait_for_function("() => document.getElementById('now').textContent > '0:00.0'")
            return time.perf_counter() - started - 0.1  # the clock counts tenths
        finally:
            page.goto("about:blank")
            player.terminate()


@click.command()
@click.argument("source", metavar="FILE.ciss")
def main(source: str) -> None:
    """Print the median of five starts. Needs the browser extra, and chromium on PATH."""
    with chromium() as browser:
        page = browser.new_page()
        times = [seconds_to_sound(page, source) for _ in range(_RUNS)]
    click.echo(f"{statistics.median(times):.2f} s ({min(times):.2f} to {max(times):.2f})")


if __name__ == "__main__":
    main()
