"""What `ciss publish` writes and refuses. tests/browser plays it."""

import json
import re

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import ciss
from ciss.cli import main
from support.served_song import TAG
from support.small_songs import RATE_HZ, files_in, lay_out_song, read
from support.vectors import VALID


def described(site):
    return json.loads((site / "song.json").read_text())


@pytest.fixture
def song(tmp_path):
    return lay_out_song(tmp_path)


def test_the_site_holds_the_song_and_every_file_that_its_page_names(song, tmp_path):
    site = tmp_path / "site"
    result = CliRunner().invoke(main, ["publish", str(song), "-o", str(site), "--title", TAG])
    assert result.exit_code == 0, result.output
    files, about = files_in(site), described(site)
    assert (about["title"], about["names"]) == (TAG, ["bass", "keys", "voice"])
    assert files[about["files"]["side_data"]] == song.read_bytes()
    assert files[about["files"]["mix"]] == song.with_suffix(".mix.flac").read_bytes()
    assert TAG.encode() not in files["index.html"]
    named = [
        (site / name).parent / link.decode()
        for name, data in files.items()
        if name.endswith((".html", ".js"))
        for link in re.findall(rb'(?:from |src=|href=|import\(|URL\()"(.*?)"', data)
    ]
    assert site / "libciss" / "ciss.wasm" in named
    assert [path for path in named if not path.is_file()] == []


def test_the_waveforms_are_the_stems(song, tmp_path):
    site = ciss.publish(song, output=tmp_path / "site").parent
    step = described(site)["peak_length"]
    peaks = json.loads((site / "waveforms.json").read_text())["peaks"]
    bass = np.abs(ciss.decode(song)["bass"]).reshape(-1, 2 * step)
    np.testing.assert_allclose(peaks[0], bass.max(axis=1), atol=0.01)


def test_a_mix_that_browsers_cannot_read_is_converted_exactly(song, tmp_path):
    mix = read(song.with_suffix(".mix.flac"))
    soundfile.write(tmp_path / "mix.aiff", (mix * 2**15).astype(np.int16), RATE_HZ)
    for given, name in [(tmp_path / "mix.aiff", "song.flac"), (mix, "song.wav")]:
        site = ciss.publish(song, given, output=tmp_path / f"as {name}").parent
        assert described(site)["files"]["mix"] == name
        np.testing.assert_array_equal(read(site / name), mix)


def test_the_listener_is_warned_of_a_copy_but_not_told_where_it_lay(song, tmp_path):
    copy = tmp_path / "copy.ogg"
    soundfile.write(copy, read(song.with_suffix(".mix.flac")), RATE_HZ)
    with pytest.warns(ciss.CissWarning, match="copy.ogg: differs"):
        site = ciss.publish(song, copy, output=tmp_path / "site").parent
    [notice] = described(site)["notices"]
    assert notice.startswith("song.ogg: differs from the mix")
    assert tmp_path.name not in (site / "song.json").read_text()


def test_a_site_is_replaced_only_by_force_and_an_input_never(song, tmp_path):
    site = ciss.publish(song, output=tmp_path / "site").parent
    with pytest.raises(ciss.CissError, match="already exists"):
        ciss.publish(song, output=site)
    ciss.publish(song, output=site, title="second", force=True)
    assert described(site)["title"] == "second"
    with pytest.raises(ciss.CissError, match="is an input"):
        ciss.publish(song, output=tmp_path, force=True)


def test_what_a_browser_could_not_play_is_refused_and_leaves_nothing(song, tmp_path, monkeypatch):
    def refuse(message, source, mix=None):
        with pytest.raises(ciss.CissError, match=message):
            ciss.publish(source, mix, output=tmp_path / "site")
        assert not (tmp_path / "site").exists()

    compressive = next(vector for vector in VALID if not vector.has_sound)
    refuse("mode cs", compressive.path(".ciss"), compressive.mix)
    mix = read(song.with_suffix(".mix.flac"))
    refuse("out of step.*3.00 s late", song, np.pad(mix, [(3 * RATE_HZ, 0), (0, 0)]))
    damaged = tmp_path / "damaged.ciss"
    damaged.write_bytes(song.read_bytes()[:-9] + bytes(9))
    refuse("is damaged", damaged, mix)
    monkeypatch.setattr("ciss.player.publishing._MAX_WHOLE_SAMPLES", mix.size - 1)
    refuse("too long for a browser", song)
