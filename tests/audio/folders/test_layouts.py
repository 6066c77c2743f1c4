"""Split files, files of many channels, time stamps and speakers, as far as the decoded files."""

import struct
import unicodedata

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import ciss
from ciss.audio.files.opening import open_track
from ciss.audio.files.wav import wav_data, wav_header
from ciss.audio.folders.gathering import gather_song
from ciss.cli import main


def whole(track):
    return track.read(0, track.length)


def add_chunk(path, kind, body):
    data = path.read_bytes() + kind + struct.pack("<I", len(body)) + body
    path.write_bytes(data[:4] + struct.pack("<I", len(data) - 8) + data[8:])


def stamp(path, samples):
    add_chunk(path, b"bext", (bytes(338) + struct.pack("<Q", samples)).ljust(602, b"\0"))


def run(*words):
    result = CliRunner().invoke(main, [*map(str, words), "--threads", "1"])
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize(
    "sides", [(".L", ".R"), ("_l", "_r"), (" Left", " Right"), (" (L)", " (R)"), ("L", "R")]
)
def test_split_stereo_is_joined(put, band, sides):
    left, right = band["bass"].T
    folder = put({f"bass{sides[0]}.wav": left, f"bass{sides[1]}.wav": right, "take C": left})
    bass, lone = gather_song(folder).stems
    assert (bass.name, lone.name) == ("bass", "take C")
    assert_array_equal(whole(bass), band["bass"])


def test_split_surround_takes_wav_order_and_a_lone_side_is_named(put, sort, music):
    sound, labels = music(900, 6), ("L", "R", "C", "LFE", "Ls", "Rs")
    folder = put({f"a.{label}.wav": sound[:, n] for n, label in enumerate(labels)})
    assert_array_equal(whole(gather_song(folder).stems[0]), sound)
    assert "!b.L.wav: has no other side" in sort(put({"b.L.wav": sound[:, 0]}))[2]


def test_split_files_come_back_as_given_and_are_muted_together(put, band, tmp_path):
    flute, bass = unicodedata.normalize("NFD", "Flöte"), band["bass"][:4000]
    sides = {f"{flute}.L.wav": band["vox"][:4000, 0], f"{flute}.R.wav": band["vox"][:3990, 1]}
    mix = bass + np.stack([np.pad(side, (0, 4000 - len(side))) for side in sides.values()], 1)
    folder = put({**sides, "bass": bass, "mix.L.wav": mix[:, 0], "mix.R.wav": mix[:, 1]})
    report = ciss.encode(folder, tmp_path / "a.ciss", sdr=50, effort=1, threads=1)
    assert_array_equal(whole(open_track(report.mix.path)), mix)
    run("decode", report.path, "--stem", "Flöte", "-o", tmp_path / "out")
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(sides)
    for name, side in sides.items():
        assert_allclose(soundfile.read(tmp_path / "out" / name)[0], side, atol=2e-3)
    assert_allclose(ciss.remix(report.path, mute=["Flöte"]), bass, atol=2e-3)


@pytest.mark.parametrize("file_format", ["wav", "flac"])
def test_speakers_meet_in_the_sum_and_survive_decoding(music, tmp_path, file_format):
    sounds = {0x0B: music(2000, 3) / 2, 0x60F: music(2000, 6, seed=1) / 2}
    paths = [tmp_path / f"{mask}.wav" for mask in sounds]
    for path, (mask, sound) in zip(paths, sounds.items(), strict=True):
        head = wav_header(8000, sound.shape[1], 2000, "FLOAT", mask)
        path.write_bytes(head + wav_data(sound, "FLOAT"))
    report = ciss.encode(paths, tmp_path / "a.ciss", sdr=50, effort=1, threads=1)
    mix = open_track(report.mix.path)
    assert mix.speaker_mask == 0x60F
    assert_array_equal(whole(mix)[:, 3], sounds[0x0B][:, 2] + sounds[0x60F][:, 3])
    assert_allclose(ciss.remix(report.path, mute=["11"]), sounds[0x60F], atol=2e-3)
    run("decode", report.path, "--format", file_format, "-o", tmp_path / "out")
    for mask in sounds:
        assert open_track(tmp_path / "out" / f"{mask}.{file_format}").speaker_mask == mask


class TestManyChannels:
    @pytest.fixture
    def poly(self, put, music):
        return put({"take": music(900, 10)}) / "take.wav"

    def test_without_the_flag_the_message_names_it(self, poly):
        with pytest.raises(ciss.CissError, match=r"has 10 channels.*--split-channels"):
            gather_song(poly)

    @pytest.mark.parametrize(("asked", "widths"), [(2, [2] * 5), ([6, 1, 3], [6, 1, 3])])
    def test_splitting_keeps_every_channel(self, poly, music, asked, widths):
        stems = gather_song(poly, split_channels=asked).stems
        assert [stem.channels for stem in stems] == widths
        assert_array_equal(np.hstack(list(map(whole, stems))), music(900, 10))

    @pytest.mark.parametrize("asked", [3, [2, 2], 0, "2", []])
    def test_a_split_that_does_not_fit(self, poly, asked):
        with pytest.raises(ciss.CissError, match=r"cannot be split|must be a number"):
            gather_song(poly, split_channels=asked)

    def test_a_recorder_names_its_tracks(self, put, sort, music):
        path = put({"take": music(900, 4)}) / "take.wav"
        names = ("Piano L", "Piano R", "Q &amp; A", "")
        add_chunk(path, b"iXML", "".join(f"<TRACK><NAME>{n}</NAME>" for n in names).encode())
        assert sort(path, split_channels=[2, 1, 1])[0] == ["Piano", "Q & A", "take-3"]


HOUR, DAY = 3600 * 8000, 24 * 3600 * 8000
STAMPS = {
    "from-one-hour": ([HOUR, HOUR + 801, HOUR], [0, 801, 0], "b.wav at 0.100 s"),
    "from-zero": ([0, 801, 0], [0, 801, 0], "b.wav at 0.100 s"),
    "all-alike": ([HOUR] * 3, [0, 0, 0], ""),
    "one-unset": ([HOUR, HOUR + 801, 0], [0, 801, 0], "!c.wav: has no time stamp"),
    "past-midnight": ([DAY - 400, 400, 0], [0, 800, 400], "c.wav at 0.050 s"),
    "times-of-export": ([HOUR, HOUR + 9000, HOUR + 19000], [0, 0, 0], "!the time stamps are"),
    "hours-apart": ([HOUR, HOUR, 3 * HOUR], [0, 0, 0], "!the time stamps are"),
}


@pytest.mark.filterwarnings("ignore::ciss.CissWarning")
@pytest.mark.parametrize(("stamps", "leads", "words"), STAMPS.values(), ids=STAMPS)
def test_clips_are_placed_by_their_time_stamps(put, sort, music, stamps, leads, words):
    clips = {name: music(2000, seed=seed) for seed, name in enumerate("abc")}
    folder = put(clips)
    for name, samples in zip(clips, stamps, strict=True):
        stamp(folder / f"{name}.wav", samples)
    assert words in sort(folder)[2]
    stems = gather_song(folder).stems
    for stem, clip, lead in zip(stems, clips.values(), leads, strict=True):
        assert_array_equal(whole(stem), np.pad(clip, [(lead, 0), (0, 0)]))
    assert {stem.length for stem in gather_song(folder, time_stamps=False).stems} == {2000}


@pytest.mark.parametrize("name", ["mix", "Title"])
def test_a_stamp_does_not_move_the_mix(put, band, name):
    folder = put({**band, name: sum(band.values())})
    for path in folder.iterdir():
        stamp(path, HOUR + 4000 * (path.stem == name))
    song = gather_song(folder)
    assert song.mix.path == folder / f"{name}.wav"
    assert {track.length for track in (*song.stems, song.mix)} == {24000}
