"""`make test-browser` runs these. They need Chromium, so plain `pytest` leaves them out."""

import pytest
from playwright.sync_api import expect

from eval.harness.chromium import chromium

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
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page = browser.new_page()
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.add_init_script(_TAP)
    yield page
    page.close()
    assert not faults
