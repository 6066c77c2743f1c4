import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from ciss.audio.files.opening import open_track
from ciss.errors import CissError, CissWarning


def whole(track):
    return track.read(0, track.length)


@pytest.mark.parametrize(
    ("format", "stored", "subtype"),
    [
        ("WAV", "PCM_16", "PCM_16"),
        ("WAV", "PCM_32", "FLOAT"),
        ("WAV", "DOUBLE", "FLOAT"),
        ("WAVEX", "FLOAT", "FLOAT"),
        ("RF64", "PCM_24", "PCM_24"),
        ("W64", "PCM_16", "PCM_16"),
        ("AIFF", "PCM_24", "PCM_24"),
        ("CAF", "ALAC_16", "PCM_16"),
        ("FLAC", "PCM_16", "PCM_16"),
        ("FLAC", "PCM_24", "PCM_24"),
    ],
)
def test_lossless_files_give_their_samples_whatever_the_suffix(
    save, music, format, stored, subtype
):
    sound = music(70001)
    track = open_track(save("take.mp3", sound, 44100, stored, format))
    assert (track.name, track.rate_hz, track.subtype) == ("take", 44100, subtype)
    assert_array_equal(track.read(-3, 70005), np.pad(sound, [(3, 4), (0, 0)]))
    assert_array_equal(track.read(4097, 5000), sound[4097:5000])


@pytest.mark.parametrize(("format", "stored"), [("OGG", "VORBIS"), ("OGG", "OPUS"), ("MP3", None)])
def test_lossy_files_keep_time_and_read_the_same_anywhere(save, music, format, stored):
    sound = music(70001)
    track = open_track(save("take.WAV", sound, 48000, stored, format))
    decoded = whole(track)
    assert track.subtype == "FLOAT"
    assert np.mean((decoded - sound) ** 2) < 0.1 * np.mean(sound**2)
    assert_array_equal(track.read(65000, 66000), decoded[65000:66000])


def test_ogg_surround_comes_in_wav_order(save, music):
    left, centre, right = music(9000, 3).T
    track = open_track(save("a.ogg", np.stack([left, centre, right], axis=1)))
    assert np.corrcoef(whole(track)[:, 1], right)[0, 1] > 0.9


def test_silent_stretches_of_a_spool_read_as_zeros(save, music):
    sound = np.pad(music(3000, 1), [(140000, 140000), (0, 0)])
    decoded = whole(open_track(save("a.ogg", sound)))
    assert decoded.shape == sound.shape
    assert np.mean((decoded - sound) ** 2) < 0.1 * np.mean(sound**2)


class TestMp3WithAWrongCount:
    @pytest.fixture(params=[(48000, 2), (22050, 1)])
    def mp3(self, request, save, music):
        """Loud and then silent, so that the first frame misleads about the others' size."""
        rate_hz, channels = request.param
        return save("a.mp3", np.pad(music(5000, channels), [(0, 45000), (0, 0)]), rate_hz)

    def test_too_low(self, mp3):
        expected, data = whole(open_track(mp3)), mp3.read_bytes()
        count = data.index(b"Xing") + 8
        mp3.write_bytes(data[:count] + (9).to_bytes(4) + data[count + 4 :])
        assert_array_equal(whole(open_track(mp3)), expected)

    def test_too_high(self, mp3, capfd):
        expected = whole(open_track(mp3))
        mp3.write_bytes(mp3.read_bytes()[:-700])
        with pytest.warns(CissWarning, match="less than its header counts"):
            found = whole(open_track(mp3))
        assert 25000 < len(found) < len(expected)
        assert_array_equal(found, expected[: len(found)])
        assert capfd.readouterr().err == ""

    def test_missing_and_among_junk(self, mp3):
        expected, data = whole(open_track(mp3)), mp3.read_bytes()
        frames = data[data.index(data[:2], 100) :]
        mp3.write_bytes(bytes(5000) + frames + np.random.default_rng(0).bytes(9000))
        assert_allclose(open_track(mp3).read(1105, 51105), expected, atol=1e-6)


def test_files_written_to_a_pipe_state_no_length(save, music):
    sound = music(9000)
    wav, flac = save("a.wav", sound), save("a.flac", sound)
    data = wav.read_bytes()
    wav.write_bytes(data[:4] + b"\xff" * 4 + data[8:40] + b"\xff" * 4 + data[44:])
    data = flac.read_bytes()
    flac.write_bytes(data[:22] + bytes(4) + data[26:])
    assert_array_equal(whole(open_track(wav)), sound)
    assert_array_equal(whole(open_track(flac)), sound)


@pytest.mark.parametrize("format", ["WAV", "RF64", "W64", "AIFF", "FLAC", "OGG"])
@pytest.mark.parametrize("kept", [0.6, 0.999])
def test_truncated_files_are_refused(save, music, format, kept):
    path = save("cut.wav", music(30000), format=format)
    os.truncate(path, int(kept * path.stat().st_size))
    with pytest.raises(CissError, match=r"cut\.wav: .*truncated"):
        open_track(path)


@pytest.mark.parametrize("name", ["a.flac", "a.ogg"])
def test_damage_in_the_middle_is_refused(save, music, name):
    path = save(name, music(150000, 1))
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)
    with pytest.raises(CissError, match=f"{name}: is damaged"):
        whole(open_track(path))


def test_chained_ogg_is_read_whole(save, music):
    first, second = save("a.ogg", music(900)), save("b.ogg", music(900))
    expected = np.concatenate([whole(open_track(path)) for path in (first, second)])
    first.write_bytes(first.read_bytes() + second.read_bytes())
    assert_array_equal(whole(open_track(first)), expected)


def test_what_is_not_sound_is_refused(tmp_path, save):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.wav").write_text("not sound at all\n" * 9)
    save("header.wav", np.zeros((0, 2)))
    causes = {
        "empty.wav": "is empty",
        "text.wav": "is not sound",
        "header.wav": "holds no samples",
        "gone.wav": "cannot be read",
        "": "is a folder",
    }
    for name, cause in causes.items():
        with pytest.raises(CissError, match=f"{name}: {cause}"):
            open_track(tmp_path / name)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity"), (1e30, "1e")])
def test_bad_values_are_refused_with_their_place(save, value, word):
    sound = np.zeros((8000, 2))
    sound[4000, 1] = value
    for source in (sound, save("bad.wav", sound, 8000, "FLOAT")):
        with pytest.raises(CissError, match=rf"bad.*{word}.* at 0\.500 s .*channel 2"):
            open_track(source, rate_hz=8000, name="bad").read(3000, 5000)


def test_floats_above_full_scale_are_kept(save):
    assert whole(open_track(save("a.wav", np.array([3.5]), subtype="FLOAT"))) == 3.5


def test_a_file_that_changes_is_refused(save, music):
    track = open_track(save("a.wav", music(900)))
    save("a.wav", music(900, 1))
    with pytest.raises(CissError, match="changed"):
        whole(track)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid these names")
@pytest.mark.parametrize("name", ["-", "take.raw", "a\nb.wav", "caf\udce9.wav"])
def test_any_file_name(save, music, monkeypatch, tmp_path, name):
    save(name, music(99), format="WAV")
    monkeypatch.chdir(tmp_path)
    track = open_track(name)
    monkeypatch.chdir("/")
    assert track.name == Path(name).stem.replace("\udce9", "é")
    assert_array_equal(whole(track), music(99))


def test_arrays():
    track = open_track(np.array([-32768, 16384], np.int16), rate_hz=8000)
    assert track.read(-1, 3).tolist() == [[0], [-1], [0.5], [0]]
    for array, rate_hz, cause in [
        (np.zeros(9), None, "needs rate_hz"),
        (np.zeros(9), 0, "positive whole number"),
        (np.zeros((2, 900)), 8000, "samples, channels"),
        (np.zeros(9, complex), 8000, "must be floats"),
    ]:
        with pytest.raises(CissError, match=cause):
            open_track(array, rate_hz=rate_hz)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("name", ["a.flac", "a.ogg"])
def test_threads_and_a_forked_child_read_side_by_side(save, music, name):
    track = open_track(save(name, music(30000)))
    expected = whole(track)

    def reads_right(start):
        return np.array_equal(track.read(start, start + 900), expected[start : start + 900])

    starts = range(0, 29000, 500)
    if (child := os.fork()) == 0:
        status = 1
        try:
            status = int(not all(map(reads_right, starts)))
        finally:
            os._exit(status)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(reads_right, starts))
    assert os.waitpid(child, 0)[1] == 0


class TestMp4:
    def test_alac_is_exact(self, save_mp4, music):
        track = open_track(save_mp4("a.wav", [music(20001)]))
        assert track.subtype == "PCM_16"
        assert_array_equal(whole(track), music(20001))

    def test_aac_loses_its_delay_and_padding(self, save_mp4, music):
        sound = music(9600)
        decoded = whole(open_track(save_mp4("a.m4a", [sound], "aac")))
        assert np.mean((decoded - sound) ** 2) < 0.1 * np.mean(sound**2)

    @pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids the name")
    def test_a_path_is_never_a_protocol(self, save_mp4, music, monkeypatch, tmp_path):
        save_mp4("file:a.m4a", [music(4800)])
        save_mp4("a.m4a", [music(9600)])
        monkeypatch.chdir(tmp_path)
        assert open_track("file:a.m4a").length == 4800

    def test_truncated(self, save_mp4, music):
        path = save_mp4("a.m4a", [music(9000)])
        os.truncate(path, 5000)
        with pytest.raises(CissError, match="truncated"):
            open_track(path)

    def test_without_the_extra(self, save_mp4, music, monkeypatch):
        path = save_mp4("a.m4a", [music(900)])
        monkeypatch.setitem(sys.modules, "av", None)
        with pytest.raises(CissError, match=r"ciss-codec\[mp4\]"):
            open_track(path)


def test_files_from_studio_software(corpus):
    paths = [path for path in (corpus / "containers").iterdir() if ".stem." not in path.name]
    assert paths
    for path in paths:
        expected = soundfile.read(path, dtype="float32", always_2d=True)[0]
        assert_array_equal(whole(open_track(path)), expected)
