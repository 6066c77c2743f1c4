import csv
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from eval import rate_distortion
from eval.curves.systems import SYSTEMS
from eval.harness.markdown import markdown_table
from eval.harness.songs import Coded

SONG = "=1+1"


@pytest.fixture
def run(tmp_path):
    """Runs the script on one song, which has a silent stem and a mix."""
    folder = tmp_path / "songs" / SONG
    folder.mkdir(parents=True)
    bass, voice = np.random.default_rng(0).uniform(-0.2, 0.2, (2, 16000))
    for name, sound in {"bass": bass, "voice": voice, "rest": 0 * bass, "mixture": bass}.items():
        soundfile.write(folder / f"{name}.wav", sound, 8000)

    def run(*options):
        arguments = [str(folder.parent), "-o", str(tmp_path), "-j1", "--measures", "sdr"]
        return CliRunner().invoke(rate_distortion.main, [*arguments, *options])

    return run


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("eval.curves.plots.write_plots", lambda *_: None)


def test_a_real_run_writes_points_tables_and_plots(run, tmp_path):
    result = run("--systems", "ciss-sdr", "--rates", "4,8")
    assert result.exit_code == 0
    with (tmp_path / "points.csv").open() as file:
        low, high, oracle = csv.DictReader(file)
    assert low["song"] == f"'{SONG}"
    assert float(low["rate_kbps"]) <= 4 < float(high["rate_kbps"]) <= 8
    assert float(low["sdr"]) < float(high["sdr"])
    delta = float(high["sdr"]) - float(oracle["sdr"])
    assert float(high["delta_sdr"]) == pytest.approx(delta, abs=0.002)
    assert "| ciss --tune sdr |" in (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert (tmp_path / "sdr.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_plots")
def test_an_interrupted_run_resumes_and_redo_starts_again(run, monkeypatch):
    calls = []

    def code(song, kbps):
        calls.append(kbps)
        if calls == [4, 8]:
            raise KeyboardInterrupt
        return Coded(round(kbps / song.rate_kbps(1)), song.stems * 0.9)

    monkeypatch.setitem(SYSTEMS, "ciss-sdr", replace(SYSTEMS["ciss-sdr"], code=code))
    options = ["--systems", "ciss-sdr", "--rates", "4,8"]
    assert run(*options).exit_code == 1
    assert "| ciss --tune sdr | 20.0 | 20.0 | – | – |" in run(*options).stdout
    assert calls == [4, 8, 8]
    run(*options, "--redo")
    assert calls == [4, 8, 8, 4, 8]


@pytest.mark.usefixtures("no_plots")
def test_a_peer_whose_program_is_missing_is_skipped_aloud(run, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = run("--systems", "opus")
    assert result.exit_code == 0
    assert "Skipping opus: opusenc and opusdec not found" in result.stderr


def test_names_stay_text_in_a_table():
    table = markdown_table(["Song", "dB"], [["<b>|_a_b", "1"]])
    assert table.splitlines()[-1] == r"| \<b\>\|\_a_b | 1 |"
