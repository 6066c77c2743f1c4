"""Subfolders, zips, earlier outputs and catalogues."""

import os
import shutil
import tempfile
import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from ciss.audio.folders import zip_archives
from ciss.audio.folders.gathering import gather_song
from ciss.catalogue.song_tree import plan_encodes
from ciss.errors import CissError

STEMS = ["bass", "drums", "keys", "vox"]


def within(folder, sounds, suffix=""):
    return {f"{folder}/{name}{suffix}": sound for name, sound in sounds.items()}


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def test_subfolders_are_read_and_tell_namesakes_apart(put, sort, band):
    places = ("kick/close", "kick/room", "snare/close", "x/y/vox")
    folder = put({**dict(zip(places, band.values(), strict=True)), ".old/a": band["vox"]})
    names, _, said = sort(folder)
    assert names == ["kick-close", "room", "snare-close", "vox"]
    assert said == "left out, as hidden folders: .old"


@pytest.mark.skipif(os.name == "nt", reason="links need privileges")
def test_links_lead_neither_in_circles_nor_up(put, sort, band):
    folder = put({**band, "../neighbour": band["vox"]})
    (folder / "again").symlink_to(".")
    (folder / "up").symlink_to("..")
    assert sort(folder)[0] == STEMS


def test_earlier_outputs_are_not_taken_in(put, sort, band, music):
    folder = put(band)
    (folder / "old.ciss").write_bytes(b"CISS")
    decoded = {name: sound + music(24000, seed=9) / 20 for name, sound in band.items()}
    put({"old.mix.wav": band["vox"], **within("old-stems", decoded)})
    song = gather_song(folder)
    assert ([stem.path.parent for stem in song.stems], song.mix) == ([folder] * 4, None)


def test_stems_in_two_formats_or_beside_their_zip_count_once(put, band):
    folder = put(within("MP3", band, ".mp3") | within("WAV", band))
    shutil.move(shutil.make_archive(str(folder), "zip", folder, "WAV"), folder)
    song = gather_song(folder)
    assert [stem.path for stem in song.stems] == sorted((folder / "WAV").iterdir())


LAYOUTS = {
    "instruments": (["drums/kick", "drums/snare", "02 Lead Vocals/a", "bass/a"], ["song"]),
    "mix-and-stems": (["mix", "S/a", "S/b"], ["song"]),
    "bounce-and-stems": (["Title", "Title Stems/a", "Title Stems/b"], ["song"]),
    "stems-alone": (["stems/a", "stems/b"], ["song/stems"]),
    "like-names": (["A/bass", "A/vox", "B/bass", "B/vox"], ["song/A", "song/B"]),
    "like-instruments": (["A/a_kick", "A/a_vox", "B/Drums", "B/Voice"], ["song/A", "song/B"]),
    "deeper": (["A/mix", "A/stems/a", "B/mix", "B/stems/b"], ["song/A", "song/B"]),
    "nested": (["bass", "vox", "B/bass", "B/vox"], ["song", "song/B"]),
}


@pytest.mark.parametrize(("files", "songs"), LAYOUTS.values(), ids=LAYOUTS)
def test_encode_and_batch_agree_on_what_a_song_is(put, music, tmp_path, files, songs):
    folder = put({name: music(4000, seed=seed) for seed, name in enumerate(files)})
    assert [task.song for task in plan_encodes(tmp_path, tmp_path / "out")] == songs
    if len(songs) > 1:
        with pytest.raises(CissError, match=r"several songs .* ciss batch encode"):
            gather_song(folder)
    else:
        song = gather_song(folder)
        assert len(song.stems) + bool(song.mix) == len(files)


def test_folders_of_different_lengths_are_different_songs(put, music):
    sounds = {name: music(4000 * (1 + n // 2), seed=n) for n, name in enumerate("abcd")}
    with pytest.raises(CissError, match="batch"):
        gather_song(put({f"{len(sound)}/{name}": sound for name, sound in sounds.items()}))


def test_songs_mingled_in_one_folder_get_a_warning(put, sort, music):
    names = ("A bass", "A vox", "B bass", "B vox")
    folder = put({name: music(4000 * (1 + n // 2), seed=n) for n, name in enumerate(names)})
    assert "!the files may be of 2 songs" in sort(folder)[2]


class TestZips:
    @pytest.fixture
    def wav(self, put, band):
        return (put({"a": band["bass"]}) / "a.wav").read_bytes()

    def test_names_are_only_labels(self, wav, band, tmp_path, monkeypatch):
        scratch = tmp_path / "scratch"
        scratch.mkdir()
        monkeypatch.setattr(tempfile, "tempdir", str(scratch))
        inner = zipped(tmp_path / "in.zip", {"d.wav": wav}).read_bytes()
        names = ("../../a.wav", str(tmp_path / "b.wav"), "x\\c.wav", "__MACOSX/._a.wav")
        path = zipped(tmp_path / "s.zip", {**dict.fromkeys(names, wav), "in.zip": inner, "n": "hi"})
        before = set(tmp_path.rglob("*"))
        song = gather_song(path)
        assert set(tmp_path.rglob("*")) == before
        assert sorted(stem.name for stem in song.stems) == ["a", "b", "c", "d"]
        assert song.stems[0].path == path / "a.wav"
        assert_array_equal(song.stems[0].read(0, 24000), band["bass"])

    def test_a_fault_names_the_member(self, wav, tmp_path):
        path = zipped(tmp_path / "s.zip", {"a.wav": wav[:9000]}, zipfile.ZIP_STORED)
        with pytest.raises(CissError, match=r"s\.zip.a\.wav: is truncated"):
            gather_song(path)
        data = path.read_bytes()
        path.write_bytes(data[:500] + b"rot" + data[503:])
        with pytest.raises(CissError, match=r"a\.wav: is damaged in the zip"):
            gather_song(path)
        path.write_bytes(data[:5000])
        with pytest.raises(CissError, match="damaged or truncated zip"):
            gather_song(path)

    def test_limits(self, wav, tmp_path, monkeypatch):
        monkeypatch.setattr(zip_archives, "GROWTH_ALLOWANCE_BYTES", 0)
        monkeypatch.setattr(zip_archives, "MAX_MEMBERS", 9)
        path, nested = tmp_path / "s.zip", wav
        for name in ("a.wav", "b.zip"):
            nested = zipped(path, {name: nested}).read_bytes()
        for members, cause in [
            ({"a.wav": bytes(1 << 20)}, "unpacks to 1 MB"),
            ({"c.zip": nested}, "more than 2 deep"),
            (dict.fromkeys("abcdefghij", ""), "more than 9 entries"),
            ({"a" * 2000: ""}, "has a name of more than"),
        ]:
            with pytest.raises(CissError, match=cause):
                gather_song(zipped(path, members))

    def test_batch_takes_each_as_a_song(self, wav, tmp_path):
        (tmp_path / "zips").mkdir()
        for name, member in [("a", "x/1.wav"), ("b", "1.wav"), ("art", "cover.jpg")]:
            zipped(tmp_path / "zips" / f"{name}.zip", {member: wav})
        tasks = plan_encodes(tmp_path / "zips", Path("out"))
        assert [(task.song, task.source.name) for task in tasks] == [("a", "a.zip"), ("b", "b.zip")]
