import json
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
from click.testing import CliRunner

import ciss
from ciss.cli import main
from support.small_songs import (
    RATE_HZ,
    files_in,
    lay_out_song,
    read,
    sdr_db,
    tone,
    trio,
    write_stems,
)

TRACK_KEYS = {"name", "rate_hz", "length", "channels", "subtype"}
FILE_KEYS = {"path", "mode", "tune", "effort", "seconds", "size_bytes", "bitrate_kbps"}


def run(command, status=0):
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run_json(command, status=0):
    return json.loads(run(f"{command} --json", status).stdout, parse_constant=pytest.fail)


@pytest.fixture
def song(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_stems(Path("song"), trio())


@pytest.fixture
def encoded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lay_out_song(Path())


def test_a_folder_goes_through_both_commands_with_no_options(song):
    table = run("encode song").stdout.splitlines()
    assert "song.mix.flac, written as the sum" in "".join(table)
    assert "song-stems" in run("decode song.ciss").stdout
    for row, (name, samples) in zip(table[1:4], trio().items(), strict=True):
        assert row.split()[:2] == [name, f"{name}.wav"]
        measured = sdr_db(samples, read(f"song-stems/{name}.wav"))
        assert float(row.split()[2]) == pytest.approx(measured, abs=0.2)


def test_a_mix_among_the_stems_is_taken_and_found_again(song):
    write_stems(song, {"Mixture": sum(trio().values())})
    (song / "cover.jpg").write_bytes(b"\xff\xd8 a picture")
    summary = run("encode song --effort 1").stdout
    assert "Mixture.wav is the exact sum" in summary
    assert "cover.jpg" in summary
    assert run_json("decode song.ciss")["mix"] == {
        "path": str(song / "Mixture.wav"),
        "identical": True,
    }


def test_json_keys(song):
    write_stems(song, {"rest": 0 * tone(110)})
    report = run_json("encode song --effort 1 --tune sdr")
    split = {"model_bytes", "residual_bytes", "container_bytes"}
    assert set(report) == FILE_KEYS | split | {"stems", "mix", "notes", "carrier"}
    assert set(report["stems"][0]) == TRACK_KEYS | {"path", "sdr_db"}
    assert set(report["mix"]) == {"path", "summed", "delay_seconds", "gain_db", "match_db"}
    assert report["stems"][2]["sdr_db"] is None

    info = run_json("info song.ciss")
    layout = {
        "format_version",
        "rate_hz",
        "length",
        "segment_length",
        "segment_count",
        "repeats",
        "predicted_percents",
    }
    assert set(info) == FILE_KEYS | layout | {"stems", "mix", "carrier"}
    assert set(info["stems"][0]) == TRACK_KEYS | {
        "above_full_scale",
        "speaker_mask",
        "channel_files",
        "start",
    }
    assert set(info["mix"]) == TRACK_KEYS | {"delay_seconds"}
    assert all(info[key] == report[key] for key in FILE_KEYS)

    decoded = run_json("decode song.ciss")
    assert set(decoded) == {"path", "start_seconds", "seconds", "stems", "mix", "lost_seconds"}
    assert set(decoded["stems"][0]) == TRACK_KEYS | {"path"}
    assert set(run_json("verify song.ciss")) == {"path", "ok", "problems", "lost_seconds", "mix"}


def test_an_excerpt_of_one_stem_in_another_format(encoded):
    options = "--stem keys --start 1 --duration 0.5 --format flac --subtype PCM_24"
    assert run(f"decode song.ciss -o out --quiet {options}").output == ""
    assert list(files_in(Path("out"))) == ["keys.flac"]
    assert abs(read("out/keys.flac") - ciss.decode(encoded)["keys"][8000:12000]).max() <= 2**-24


def test_existing_stems_are_overwritten_only_by_force(encoded):
    before = files_in(Path())
    assert "--force" in run("decode song.ciss -o song", 1).stderr
    assert files_in(Path()) == before
    run("decode song.ciss -o song --force")
    assert files_in(Path()) != before


def test_another_copy_warns_once_and_another_song_fails(encoded):
    soundfile.write("copy.wav", 0.5 * sum(trio().values()), RATE_HZ)
    soundfile.write("other.wav", tone(250), RATE_HZ)
    assert run("decode song.ciss --mix copy.wav").stderr.count("Warning: copy.wav: differs") == 1
    assert "another copy" in run("verify song.ciss --mix copy.wav").stdout
    for command in ("decode -o out", "verify"):
        assert "expects song.mix.flac" in run(f"{command} song.ciss --mix other.wav", 1).stderr
    assert not Path("out").exists()


def test_the_compressive_mode_prints_no_sdr_and_is_recognised(song):
    assert "SDR" not in run("encode song --mode cs --density 0.05 --depth 8").stdout
    assert run_json("info song.ciss")["mode"] == "cs"
    run("decode song.ciss --iterations 1")
    assert sdr_db(trio()["keys"], read("song-stems/keys.wav")) > 10


def test_a_cut_file_is_refused_then_salvaged(encoded):
    encoded.write_bytes(encoded.read_bytes()[:-20])
    for command in ("decode", "info", "verify"):
        assert "Error: song.ciss: is damaged: it is cut" in run(f"{command} song.ciss", 1).stderr
    salvaged = run_json("decode song.ciss --salvage")
    assert salvaged["lost_seconds"] == [[1.472, 1.875]]
    assert run_json("verify song.ciss", 1)["lost_seconds"] == salvaged["lost_seconds"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("info absent.ciss", "absent.ciss: cannot be read"),
        ("info song", "song: is not a plain file"),
        ("decode song/bass.wav", "bass.wav: holds no stems"),
        ("verify newer.ciss", "newer.ciss: needs a newer ciss: it is in format 2"),
        ("encode song --mode cs --sdr 30", "cannot know the SDR"),
        ("encode song -o song/bass.wav/song.ciss", "cannot be written"),
    ],
)
def test_errors_are_one_line(song, command, message):
    Path("newer.ciss").write_bytes(b"CISS\x02 whatever follows")
    result = run(command, 1)
    assert message in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)


def test_names_put_no_control_codes_on_the_terminal(song):
    ciss.encode({"\x1b]0;x\x07\n": tone(110, length=100)}, "odd.ciss", rate_hz=RATE_HZ)
    for command in ("info odd.ciss", "decode odd.ciss"):
        assert r"\x1b]0;x\x07\n" in run(command).stdout


def test_help_and_info_import_nothing_heavy(encoded):
    script = """if True:
        import sys
        from ciss.cli import main
        main(["--help"], standalone_mode=False)
        main(["info", "song.ciss"], standalone_mode=False)
        print("imported:", sorted({"numpy", "scipy", "numba", "soundfile"} & set(sys.modules)))
    """
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "Examples:" in output
    assert "song.mix.flac" in output
    assert output.endswith("imported: []\n")
