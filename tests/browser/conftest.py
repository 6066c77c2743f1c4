"""`make test-browser` runs these. They need Chromium, so plain `pytest` leaves them out."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]

# Listens to the right channel of whatever the page sends to the loudspeakers.
_TAP = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target) {
  const channels = new ChannelSplitterNode(this.context);
  const tap = new AnalyserNode(this.context, { fftSize: 32768 });
  connect.call(this, channels);
  connect.call(channels, tap, 1);
  window.recording = () => {
    const samples = new Float32Array(tap.fftSize);
    tap.getFloatTimeDomainData(samples);
    return Array.from(samples.subarray(-16000));
  };
  window.audioContext = this.context;
  return connect.call(this, target);
};
"""

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.fail("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_FLAGS)


@pytest.fixture
def page(browser):
    page = browser.new_page()
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.add_init_script(_TAP)
    yield page
    page.close()
    assert not faults
