"""How soon a published page sounds, how soon after a seek, and how fast it decodes."""

import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
from playwright.sync_api import Browser, Page

import ciss
from eval.harness.chromium import chromium
from eval.harness.static_host import hosting

_STARTS = 5
# Fractions of the song, in an order that leaves nothing at hand from the seek before.
_SEEKS = (0.52, 0.17, 0.83, 0.36, 0.68, 0.09, 0.94, 0.44, 0.26, 0.76)
# Resolves at the first report from the audio thread that has moved the playhead on.
_UNTIL_SOUND = """async () => {
  const position = () => document.getElementById("desk").style.getPropertyValue("--position");
  const first = position();
  while (position() === first) {
    if (!document.getElementById("error").hidden) throw document.getElementById("error").innerText;
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}"""


class _Stopwatch:
    """Keeps, by name, the wall time of each step and the CPU time of the browser's pages."""

    def __init__(self, browser: Browser) -> None:
        self._session = browser.new_browser_cdp_session()
        self.seconds: dict[str, list[tuple[float, float]]] = defaultdict(list)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        before, started = self._cpu_seconds(), time.perf_counter()
        yield
        wall = time.perf_counter() - started
        cpu = sum(spent - before.get(pid, 0) for pid, spent in self._cpu_seconds().items())
        self.seconds[name].append((wall, cpu))

    def _cpu_seconds(self) -> dict[int, float]:
        processes = self._session.send("SystemInfo.getProcessInfo")["processInfo"]
        return {each["id"]: each["cpuTime"] for each in processes if each["type"] == "renderer"}


def _start(browser: Browser, url: str, watch: _Stopwatch) -> Page:
    page = browser.new_page()  # with an empty cache
    with watch.timing("First sound"):
        page.goto(url)
        page.wait_for_selector("#play:enabled")
        page.keyboard.press("Space")
        page.evaluate(_UNTIL_SOUND)
    return page


def _seek(page: Page, watch: _Stopwatch) -> None:
    """Each seek comes as soon as the last one sounds, while the page is still decoding ahead."""
    ruler = page.locator("#ruler").bounding_box()
    for fraction in _SEEKS:
        with watch.timing("Seek"):
            page.mouse.click(ruler["x"] + fraction * ruler["width"], ruler["y"] + 10)
            page.evaluate(_UNTIL_SOUND)


def _save_remix(page: Page, watch: _Stopwatch) -> None:
    page.keyboard.press("Space")
    page.keyboard.press("m")
    with watch.timing("Whole remix"), page.expect_download(timeout=0):
        page.keyboard.press("d")


@click.command()
@click.argument("source", metavar="FILE", type=Path)
@click.option("--starts", default=_STARTS, show_default=True, help="How often to load the page.")
def main(source: Path, starts: int) -> None:
    """Publish FILE, or take it as a published folder, and time its page from a plain file server.

    Chromium is already running. Needs the browser extra, and chromium on PATH.
    """
    with tempfile.TemporaryDirectory() as scratch:
        site = source if source.is_dir() else ciss.publish(source, output=scratch).parent
        with hosting(site) as url, chromium() as browser:
            watch = _Stopwatch(browser)
            for _ in range(starts - 1):
                _start(browser, url, watch).close()
            page = _start(browser, url, watch)
            _seek(page, watch)
            _save_remix(page, watch)
            song = page.request.get(f"{url}song.json").json()

    for name, times in watch.seconds.items():
        wall, cpu = zip(*times, strict=True)
        click.echo(
            f"{name}: median {statistics.median(wall):.2f} s, worst {max(wall):.2f} s "
            f"(CPU: {statistics.median(cpu):.2f} and {max(cpu):.2f} s)"
        )
    wall, cpu = (
        song["length"] / song["rate_hz"] / each for each in watch.seconds["Whole remix"][0]
    )
    click.echo(f"Decoding: {wall:.1f} times real time (by CPU: {cpu:.1f})")


if __name__ == "__main__":
    main()
