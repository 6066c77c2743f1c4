import re
import warnings
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import ciss
from ciss.cli import main
from ciss.decoder.ciss_file import CissFile
from ciss.decoder.mix_lookup import open_mix
from ciss.inspection.verification import verify
from support.played_songs import (
    NARROW,
    RATE_HZ,
    SECONDS,
    WIDE,
    band,
    encode,
    late,
    mean_sdr_db,
    stretched,
    transcoded,
)

pytestmark = pytest.mark.filterwarnings("error::ciss.CissWarning")
LENGTH = SECONDS * RATE_HZ


@pytest.fixture(scope="module")
def song():
    stems = band()
    mix, data = sum(stems.values()), encode(stems).data
    exact_db = mean_sdr_db(stems, ciss.decode(data, mix))
    return SimpleNamespace(
        stems=stems, mix=mix, data=data, exact_db=exact_db, lossy=transcoded(mix)
    )


def decode_with_warning(data, copy, **options):
    with pytest.warns(ciss.CissWarning) as caught:
        decoded = ciss.decode(data, copy, threads=1, **options)
    return decoded, str(caught[-1].message)


def quietly():
    return warnings.catch_warnings(action="ignore", category=ciss.CissWarning)


def added_db(data, mix, copy):
    """What the copy adds to all the stems, over its own error."""
    exact, (decoded, _) = ciss.decode(data, mix), decode_with_warning(data, copy)
    added = sum(np.sum((exact[name] - decoded[name]) ** 2) for name in exact)
    return 10 * np.log10(added / np.sum((copy - mix) ** 2))


def with_noise(mix):
    """As from a coder that takes each channel alone."""
    envelope = np.abs(mix).mean(axis=1, keepdims=True)
    return mix + 0.05 * envelope * np.random.default_rng(0).standard_normal(mix.shape)


@pytest.mark.parametrize(
    "pans",
    [
        WIDE,
        NARROW,
        dict.fromkeys(WIDE, (1, 0)),
        dict.fromkeys(WIDE, (1, 1)),
        dict.fromkeys(WIDE, (1,)),
    ],
    ids=["wide", "narrow", "one-sided", "centred", "mono"],
)
def test_a_lossy_copy_adds_little_more_than_its_own_error(pans):
    stems = band(pans)
    mix, data = sum(stems.values()), encode(stems).data
    assert max(added_db(data, mix, copy) for copy in (transcoded(mix), with_noise(mix))) < 6


def test_the_filter_helps_a_narrow_song_that_was_coded_with_no_guard():
    stems = band(NARROW)
    with mock.patch("ciss.modes.ntf.search.analysis.guarded", lambda model, *_: model):
        mix, data = sum(stems.values()), encode(stems).data
    with mock.patch("ciss.modes.ntf.copy_evidence.filter_copy"):
        unfiltered_db = added_db(data, mix, with_noise(mix))
    assert added_db(data, mix, with_noise(mix)) < unfiltered_db - 6


def test_the_bass_of_an_opus_file_is_turned_back(song, tmp_path):
    soundfile.write(
        tmp_path / "a.opus", song.mix, RATE_HZ, "OPUS", format="OGG", compression_level=0.5
    )
    as_file, _ = decode_with_warning(song.data, tmp_path / "a.opus")
    as_array, _ = decode_with_warning(song.data, soundfile.read(tmp_path / "a.opus")[0])
    bass = {"bass": song.stems["bass"]}
    assert mean_sdr_db(bass, as_file) > mean_sdr_db(bass, as_array) + 1


@pytest.mark.parametrize(
    ("change", "rate_hz", "finding"),
    [
        (lambda mix: late(0.5 * mix, 60 * RATE_HZ), None, r"6\.02 dB quieter, 60\.00 s late"),
        (lambda mix: late(mix, 40.37), None, r"40\.3\d samples late"),
        (
            lambda mix: late(stretched(mix, LENGTH * 3 // 2), 1105),
            12000,
            r"12000 Hz, 736\.67 samples",
        ),
        (lambda mix: stretched(mix, LENGTH + 24), None, r"drifts: 2[45]\d.* ppm slow"),
        (lambda mix: stretched(mix, LENGTH - 96), None, r"drifts: (999|1000).* ppm fast"),
        (lambda mix: mix[:, ::-1], None, "left and right swapped"),
        (lambda mix: -0.9 * mix[:, ::-1], None, "left and right swapped, inverted"),
    ],
)
def test_a_moved_copy_is_named_and_loses_under_a_db(song, change, rate_hz, finding):
    decoded, warning = decode_with_warning(song.data, change(song.mix), rate_hz=rate_hz)
    assert re.search(finding, warning)
    assert mean_sdr_db(song.stems, decoded) > song.exact_db - 1


def test_a_copy_without_the_mix_s_minute_of_lead_in_gives_identical_stems(song):
    mix = late(song.mix, 60 * RATE_HZ)
    data = encode(song.stems, mix).data
    np.testing.assert_array_equal(
        ciss.decode(data, song.mix)["keys"], ciss.decode(data, mix)["keys"]
    )


def test_a_copy_that_lacks_the_intro_is_right_from_there_on(song):
    decoded, warning = decode_with_warning(song.data, song.mix[3 * RATE_HZ :])
    assert "lacks 0.00 to 3.00 s" in warning
    assert mean_sdr_db(song.stems, decoded, slice(4 * RATE_HZ, None)) > song.exact_db - 1


@pytest.mark.parametrize("change", [lambda lossy: lossy, lambda lossy: late(lossy[:, ::-1], 40000)])
def test_the_warning_says_roughly_what_a_lossy_copy_costs(song, change):
    decoded, warning = decode_with_warning(song.data, change(song.lossy))
    foretold_db = int(re.search(r"to roughly (\d+) dB", warning)[1])
    assert mean_sdr_db(song.stems, decoded) == pytest.approx(foretold_db, abs=10)


def test_a_mono_copy_is_spread_as_the_model_expects(song):
    decoded, warning = decode_with_warning(song.data, song.mix.mean(axis=1))
    with mock.patch("ciss.modes.ntf.copy_evidence.filter_copy"):
        unspread, _ = decode_with_warning(song.data, song.mix.mean(axis=1))
    assert "(mono)" in warning
    assert mean_sdr_db(song.stems, decoded) > mean_sdr_db(song.stems, unspread) + 3


@pytest.mark.parametrize(("kind", "subtype"), [("MP3", None), ("OGG", "OPUS"), ("OGG", "VORBIS")])
def test_a_poor_but_honest_copy_is_not_refused(song, kind, subtype):
    with pytest.warns(ciss.CissWarning):
        assert verify(song.data, transcoded(song.mix, kind, subtype, level=0.9)).ok


def test_stems_that_cancel_are_not_taken_for_missing(song):
    stems = song.stems | {"bleed": -0.9 * song.stems["voice"]}
    with pytest.warns(ciss.CissWarning):
        assert verify(encode(stems).data, transcoded(sum(stems.values()))).ok


def from_second(seconds, sound):
    return sound * (np.arange(len(sound)) >= seconds * RATE_HZ)[:, None]


def cut(mix):
    return np.delete(mix, slice(5 * RATE_HZ, 7 * RATE_HZ), axis=0)


@pytest.mark.parametrize(
    ("edit", "seconds"),
    [
        (lambda song: cut(song.mix), 5),
        (lambda song: cut(song.lossy), 5),
        (lambda song: np.insert(song.mix, 7 * RATE_HZ, song.mix[:RATE_HZ], axis=0), 7),
        (lambda song: song.mix[: 8 * RATE_HZ], 8),
        (lambda song: song.mix - song.stems["voice"], 0),
        (lambda song: transcoded(song.mix - from_second(7, song.stems["keys"])), 7),
    ],
    ids=[
        "cut",
        "lossy cut",
        "extended",
        "ends early",
        "instrumental",
        "part dropped",
    ],
)
def test_another_edit_is_refused_where_it_stops_matching(song, edit, seconds):
    with pytest.raises(ciss.CissError, match="another edit") as caught, quietly():
        ciss.decode(song.data, edit(song))
    found = float(re.search(r"stops matching at ([\d.]+) s", str(caught.value))[1])
    assert found == pytest.approx(seconds, abs=0.6)


@pytest.mark.parametrize("seed", [0, 1], ids=["turned up", "added"])
def test_a_remix_with_more_of_a_part_is_refused(song, seed):
    with quietly():
        verdict = verify(song.data, song.mix + from_second(4, band(seed=seed)["voice"]))
    assert "is another edit" in verdict.problems[0]


def test_salvage_decodes_both_sides_of_a_cut_and_silences_the_gap(song):
    decoded, warning = decode_with_warning(song.data, cut(song.mix), salvage=True)
    assert re.search(r"silence stands in for 4\.\d\d to 7\.\d\d s$", warning)
    assert not decoded["voice"][5 * RATE_HZ : 7 * RATE_HZ].any()
    for span in (slice(4 * RATE_HZ), slice(8 * RATE_HZ, None)):
        assert mean_sdr_db(song.stems, decoded, span) > song.exact_db - 1


def test_every_command_refuses_another_edit_and_writes_nothing(song, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ciss.player.server.PlayerServer", None)  # it must not come to serving
    (tmp_path / "song.ciss").write_bytes(song.data)
    soundfile.write("edit.wav", cut(song.mix), RATE_HZ, "FLOAT")
    for words in (
        "decode",
        "verify",
        "remix -o a.wav",
        "remix --mute bass -o -",
        "play --no-browser",
    ):
        result = CliRunner().invoke(main, [*words.split(), "song.ciss", "--mix", "edit.wav"])
        assert (result.exit_code, result.stdout_bytes) == (1, b"")
        assert re.search(r"it stops matching at (4\.9|5\.[01]) s", result.stderr)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["edit.wav", "song.ciss"]
    with ciss.open("song.ciss", "edit.wav") as reader, pytest.raises(ciss.CissError, match="edit"):
        reader.read()


def test_a_remix_of_a_swapped_copy_keeps_its_sides_and_timing(song):
    with quietly():
        karaoke = ciss.remix(song.data, late(song.mix, 77.5)[:, ::-1], mute=["voice"])
    wanted = late(song.mix - song.stems["voice"], 77.5)[:, ::-1]
    assert mean_sdr_db({"rest": wanted}, {"rest": karaoke}) > song.exact_db - 3


def test_a_file_s_own_lossy_mix_is_trusted_until_it_is_transcoded(song, tmp_path):
    soundfile.write(tmp_path / "own.mp3", song.mix, RATE_HZ)
    own = soundfile.read(tmp_path / "own.mp3", dtype="float32")[0]
    soundfile.write(tmp_path / "again.mp3", own, RATE_HZ, compression_level=0.9)
    # As if the encoder's MP3 decoder had rounded to 16 bits.
    file = CissFile(encode(song.stems, np.rint(own * 2**15) / 2**15).data)
    assert open_mix(file, tmp_path / "own.mp3", own=True).is_trusted
    assert not open_mix(file, tmp_path / "own.mp3").is_trusted
    assert not open_mix(file, tmp_path / "again.mp3", own=True).is_trusted
