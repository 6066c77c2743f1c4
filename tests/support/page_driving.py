"""Working the mixer page in Chromium, and hearing what it plays."""

import numpy as np
from playwright.sync_api import expect
from scipy.signal import correlate


def load(page, url):
    page.goto(url)
    expect(page.locator("#lanes")).to_have_attribute("aria-busy", "false")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def point_on_ruler(page, fraction):
    box = page.locator("#ruler").bounding_box()
    return box["x"] + box["width"] * fraction, box["y"] + 10


def listen(page, seconds):
    """Let it play, then return that much of the latest output."""
    page.evaluate(
        """async (seconds) => {
          const tick = () => new Promise((resolve) => setTimeout(resolve, 10));
          while (document.querySelector("#play.waiting")) await tick();
          const until = audioContext.currentTime + seconds + 0.2;
          while (audioContext.currentTime < until) await tick();
        }""",
        seconds,
    )
    count = round(seconds * page.evaluate("audioContext.sampleRate"))
    return np.array(page.evaluate("recording()"))[-count:]


def find(heard, song, atol=1e-4):
    """Where in `song` these samples begin. Every one of them must match."""
    start = correlate(song, heard, "valid").argmax()
    np.testing.assert_allclose(heard, song[start : start + len(heard)], atol=atol)
    return start
