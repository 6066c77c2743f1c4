import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ciss.audio.files.opening import open_track
from ciss.audio.folders.gathering import gather_song
from ciss.errors import CissError


def names(song):
    return [stem.name for stem in song.stems]


@pytest.fixture
def folder(tmp_path, save, music):
    save("drums.WAV", music(900))
    save("bass.flac", music(700, 1), 44100)
    save("vox.take1", music(800, 6), format="AIFF")
    save(".ciss-0.part", music(900), format="WAV")
    (tmp_path / "notes.txt").write_text("take 3", "utf-16")
    for name in ("cover.jpg", ".DS_Store", "._drums.wav", "song.ciss"):
        (tmp_path / name).write_bytes(b"\0\5\x16\7" * 20)
    return tmp_path


@pytest.mark.parametrize("mix", ["Mixture.wav", "mix.flac", "MASTER.ogg"])
def test_a_cluttered_folder(folder, save, music, mix):
    save(mix, music(900))
    song = gather_song(folder)
    shapes = [(stem.name, stem.length, stem.channels, stem.rate_hz) for stem in song.stems]
    assert shapes == [("bass", 700, 1, 44100), ("drums", 900, 2, 48000), ("vox", 800, 6, 48000)]
    assert song.mix.path.name == mix
    assert song.notes == (
        "left out, as not sound: cover.jpg, notes.txt",
        "left out, as earlier outputs of ciss: song.ciss",
        f"{mix} is taken as the mix",
    )


def test_a_given_mix_is_no_stem_and_displaces_one_so_named(folder, save, music):
    save("mix.wav", music(900))
    song = gather_song(folder, save("final.wav", music(900)))
    assert (names(song), song.mix.name) == (["bass", "drums", "vox"], "final")
    assert "left out, as another mix: mix.wav" in song.notes


def test_two_mixes_need_a_choice(folder, save, music):
    save("mix.wav", music(900))
    save("master.wav", music(900))
    with pytest.raises(CissError, match="--mix"):
        gather_song(folder)


def test_a_broken_stem_is_not_overlooked(folder):
    (folder / "keys.wav").write_text("version 1")
    with pytest.raises(CissError, match=r"keys\.wav"):
        gather_song(folder)


def test_no_stems(tmp_path, save, music):
    for stems in (tmp_path, [], {}, np.zeros((9, 2))):
        with pytest.raises(CissError, match=r"no s|stems must be"):
            gather_song(stems)
    save("mix.wav", music(900))
    with pytest.raises(CissError, match="no stems"):
        gather_song(tmp_path)


def test_a_list_keeps_its_order_and_tells_namesakes_apart(save, music):
    song = gather_song([save(name, music(9)) for name in ("z.wav", "a/Vox.wav", "b/vox.flac")])
    assert (names(song), song.mix) == (["z", "Vox", "vox-2"], None)
    assert "vox-2" in song.notes[0]


def test_a_mapping_takes_arrays_files_and_tracks(save, music):
    path = save("x.wav", music(9))
    song = gather_song({"a": music(9), "b": path, "c": open_track(path)}, music(9), rate_hz=8000)
    assert names(song) == ["a", "b", "c"]
    assert [track.rate_hz for track in (*song.stems, song.mix)] == [8000, 48000, 48000, 8000]


@pytest.mark.parametrize(
    ("stem_box", "expected"),
    [
        (json.dumps({"stems": [{"name": "Drums"}, {"name": "Vox"}]}).encode(), ["Drums", "Vox"]),
        (b'{"stems": 3', ["stem1", "stem2"]),
        (None, ["stem1", "stem2"]),
    ],
)
def test_a_stem_file_is_a_whole_song(save_mp4, music, stem_box, expected):
    sounds = [music(4800, seed=seed) for seed in range(3)]
    song = gather_song(save_mp4("song.stem.mp4", sounds, stem_box=stem_box))
    assert names(song) == expected
    assert_array_equal([track.read(0, 4800) for track in (song.mix, *song.stems)], sounds)


def test_a_stem_file_among_stems_is_the_mix(folder, save_mp4, music):
    save_mp4("song.stem.mp4", [music(4800), music(4800, seed=1)])
    song = gather_song(folder)
    assert names(song) == ["bass", "drums", "vox"]
    assert_array_equal(song.mix.read(0, 4800), music(4800))


def test_a_real_stem_file(corpus):
    pytest.importorskip("av")
    song = gather_song(corpus / "containers" / "falcon69_ni_aac.stem.mp4")
    assert names(song) == ["Drums", "Bass", "Other", "Vox"]
