"""The scripts that fit tables, search tunings and compare efforts."""

import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from ciss.modes.ntf.default_tables import LEVEL_TABLES, RESIDUAL_TABLES
from ciss.modes.ntf.search.tuning import TUNINGS
from eval.tuning import effort_ladder, refit_tables, search_tunings


@pytest.fixture(scope="module")
def songs(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("songs"), np.random.default_rng(0)
    for song in ("a", "b"):
        (root / song).mkdir()
        for stem in ("bass", "voice"):
            sound = rng.normal(size=8000) * np.repeat(rng.uniform(0, 0.1, 8), 1000)
            soundfile.write(root / song / f"{stem}.wav", sound, 8000)
    return root


def output_of(script, *arguments):
    result = CliRunner().invoke(script.main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result.stdout


def test_refitted_tables_are_whole_and_suit_their_songs_better(songs):
    text = output_of(refit_tables, songs, "--rate", 8, "-j1")
    assert len(re.findall(r"\(-?\d", text)) == len(LEVEL_TABLES) + len(RESIDUAL_TABLES)
    sizes = re.findall(r": (\d+) bits, where the released take (\d+)", text)
    assert [int(fitted) < int(released) for fitted, released in sizes] == [True, True]


def test_the_search_climbs_to_a_peak_within_its_ranges():
    start = TUNINGS["listen"]

    def judge(tuning):
        return -abs(tuning.local - 4) + tuning.loudness - abs(tuning.contour_octaves[2] - 2)

    best = search_tunings.climb(start, ["local", "loudness", "contour_octaves"], judge, 0.1)
    contour = (*start.contour_octaves[:2], 2, *start.contour_octaves[3:])
    assert best == replace(start, local=4, loudness=3, contour_octaves=contour)


def test_the_search_finds_that_noise_costs_sdr(songs, monkeypatch):
    monkeypatch.setitem(TUNINGS, "sdr", replace(TUNINGS["sdr"], noise=14))
    monkeypatch.setitem(search_tunings.RANGES, "noise", search_tunings.Range(14, 0, 15))
    text = output_of(search_tunings, songs, "noise", "--tune", "sdr", "--rate", 5, "-j1")
    before, after = map(float, re.search(r"([\d.]+) before, and ([\d.]+) after", text).groups())
    assert "noise=0" in text
    assert after > before


def test_the_ladder_has_a_row_for_each_effort(songs):
    options = ["--effort", 1, "--effort", 5, "--rate", 8, "--rate", 16, "--measure", "sdr"]
    rows = [
        line.strip("| ").split(" | ")
        for line in output_of(effort_ladder, songs, *options).splitlines()
    ]
    assert [row[0] for row in rows[2:]] == ["1", "5"]
    assert all(float(row[-2]) < float(row[-1]) for row in rows[2:])
