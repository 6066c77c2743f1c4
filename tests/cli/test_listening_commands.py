"""demo, remix, play and info --plot, on one run of the demo."""

import io
import json
import re
import shlex
import sys
import webbrowser
from contextlib import chdir
from queue import Queue
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from ciss.audio.files.opening import open_track
from ciss.audio.views import resampled
from ciss.cli import main
from ciss.player.server import PlayerServer

NAMES = ["drums", "bass", "keys", "vocals"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Where it ran, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    with chdir(folder):
        result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 0, result.output
    return folder, result.stdout


@pytest.fixture
def run(demo, monkeypatch):
    monkeypatch.chdir(demo[0] / "ciss-demo")
    return lambda line: CliRunner().invoke(main, shlex.split(line))


def read(path):
    return soundfile.read(path)[0]


def sdr_db(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2))


def test_the_demo_prints_the_quality_of_the_stems_that_it_wrote(demo, run):
    for name in NAMES:
        printed = float(re.search(rf"^{name} .* ([\d.]+) dB", demo[1], re.M)[1])
        measured = sdr_db(read(f"stems/{name}.wav"), read(f"decoded/{name}.wav"))
        assert measured == pytest.approx(printed, abs=0.3)
        assert measured > 15


def test_the_demo_does_not_overwrite(run):
    result = run("demo -o .")
    assert result.exit_code == 1
    assert "--force" in result.stderr


def test_the_suggested_remix_takes_the_voice_out(demo, monkeypatch):
    monkeypatch.chdir(demo[0])
    words = shlex.split(re.search(r"ciss\S* (remix .*)", demo[1])[1])
    assert CliRunner().invoke(main, words).exit_code == 0
    band = sum(read(f"ciss-demo/stems/{name}.wav") for name in NAMES[:3])
    karaoke = resampled(open_track(words[-1]), 44100).read(0, len(band))
    assert sdr_db(band, karaoke) > 15  # it has been through Opus and MP3
    vocals = read("ciss-demo/stems/vocals.wav")
    assert abs(np.vdot(karaoke - band, vocals)) < 0.03 * np.vdot(vocals, vocals)


def test_a_remix_with_no_options_is_the_mix_on_standard_output(run):
    piped = run("remix song.ciss -o -").stdout_bytes
    np.testing.assert_array_equal(read(io.BytesIO(piped)), read("song.mix.flac"))


def test_gain_and_pan_are_parsed(run):
    result = run("remix song.ciss --solo bass --gain bass=-3dB --pan bass=right -o -")
    expected = read("decoded/bass.wav").mean(axis=1, keepdims=True) * [0, 1]
    assert sdr_db(expected, read(io.BytesIO(result.stdout_bytes))) > 30  # fitted to the mix first


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--gain bass", 2, "NAME=DB"),
        ("--gain bass=left", 2, "NAME=DB"),
        ("--pan a=b=1", 1, "'a=b'; the stems are: drums, bass, keys, vocals"),
    ],
)
def test_bad_settings_are_explained(run, options, status, message):
    result = run(f"remix song.ciss {options} -o -")
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr


def test_play_opens_the_song_in_a_browser_and_ends_cleanly(run, monkeypatch):
    seen = Queue()

    def browse(url):
        with build_opener(ProxyHandler({})).open(url + "song") as response:
            seen.put(json.load(response))

    def serve_once(server):
        server.timeout = 60
        server.handle_request()
        assert seen.get(timeout=60)["names"] == NAMES
        raise KeyboardInterrupt

    monkeypatch.setattr(webbrowser, "open", browse)
    monkeypatch.setattr(PlayerServer, "serve_forever", serve_once)
    result = run("play song.ciss")
    assert result.exit_code == 0
    assert "http://127.0.0.1:" in result.stdout


def test_a_plot_without_its_extra_says_how_to_get_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    result = run("info song.ciss --plot song.png")
    assert result.exit_code == 1
    assert '".[plot]"' in result.stderr
