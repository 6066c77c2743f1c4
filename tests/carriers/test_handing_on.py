"""Lossy remixes, stem files for DJs, and tags on their way between formats."""

import json
import shlex

import av
import mutagen
import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import ciss
from ciss.audio.files.opening import open_stream, open_track
from ciss.audio.tags.song_tags import Picture, Tags
from ciss.audio.tags.tag_files import read_tags, write_tags
from ciss.audio.views import resampled
from ciss.cli import main
from ciss.mixing.stem_groups import group_stems
from support.carried_songs import COVER, TEXTS, carried, write_carrier
from support.small_songs import LENGTH, RATE_HZ, encode, sdr_db, tone, trio

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["Kick In", "bass drum", "Bass", "vox, lead", "vox 2", "it's $(keys)"]


def at_our_rate(track):
    return resampled(track, RATE_HZ).read(0, LENGTH)


def streams_of(path):
    return [at_our_rate(open_stream(path, index, "stream")) for index in range(5)]


def stem_box(path):
    data = path.read_bytes()
    start = data.rindex(b"stem{")
    return json.loads(data[start + 4 : start - 4 + int.from_bytes(data[start - 4 : start])])


def assert_has_the_songs_tags(path):
    tags = read_tags(path)
    assert (tags.texts, [picture.data for picture in tags.pictures]) == (TEXTS, [COVER])


@pytest.mark.parametrize("suffix", [".mp3", ".opus", ".m4a", ".ogg", ".flac", ".wav"])
def test_a_remix_has_the_format_of_its_name_and_the_songs_tags(suffix, tmp_path):
    path, stems = tmp_path / f"karaoke{suffix}", trio()
    ciss.remix(write_carrier(tmp_path, "m4a"), mute=["voice"], output=path)
    assert suffix[1:].replace("m4a", "mp4") in type(mutagen.File(path)).__name__.lower()
    assert sdr_db(stems["bass"] + stems["keys"], at_our_rate(open_track(path))) > 18
    assert_has_the_songs_tags(path)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.mp3", {"subtype": "PCM_16"}, "subtype is for"),
        ("a.wav", {"bitrate": 128}, "bitrate is for"),
        ("a.ogg", {"bitrate": 1000}, "from 64 to 500"),
    ],
)
def test_options_that_do_not_suit_a_remixs_format_are_refused(name, options, message, tmp_path):
    with pytest.raises(ciss.CissError, match=message):
        ciss.remix(carried("flac").data, output=tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("kind", ["mp3", "m4a", "opus"])
def test_odd_tags_stay_text(kind, tmp_path):
    path = tmp_path / f"plain.{kind}"
    ciss.remix(carried("flac").data, output=path)
    texts = {"TRACKNUMBER": ["A1"], "BPM": ["127.5"], "DATE": ["last spring"], "A:B": ["-1"]}
    pictures = (Picture(b"\xff\xd8back", "image/jpeg", 4), Picture(COVER, "image/png"))
    gapless = [("iTunSMPB", " 0 840 1CA 1000"), ("ENCODER", "another")]
    given = [(name, values[0]) for name, values in texts.items()]
    write_tags(Tags.gather(given + gapless, pictures), path, path)
    tags = read_tags(path)
    assert tags.texts == texts
    assert [picture.data for picture in tags.pictures] == [COVER, b"\xff\xd8back"]


def test_the_info_chunk_of_a_wav_file_is_read(tmp_path):
    with soundfile.SoundFile(tmp_path / "mix.wav", "w", RATE_HZ, 2) as sound:
        sound.title = "From a studio"
        sound.write(tone(220))
    assert read_tags(tmp_path / "mix.wav").texts == {"TITLE": ["From a studio"]}


@pytest.mark.parametrize(("codec", "least_db"), [("aac", 25), ("alac", 70)])
def test_a_stem_file_has_the_mix_then_four_stems(codec, least_db, tmp_path):
    source, path = write_carrier(tmp_path, "flac"), tmp_path / "song.stem.mp4"
    groups = ciss.export(source, output=path, codec=codec, color={"keys": "#102030"})
    assert groups == {"bass": ["bass"], "keys": ["keys"], "voice": ["voice"], "silence": []}
    *sounding, silence = streams_of(path)
    expected = [sum(trio().values()), *ciss.decode(source).values()]
    assert min(map(sdr_db, expected, sounding)) > least_db
    assert not silence.any()

    box = stem_box(path)
    assert (box["version"], [stem["name"] for stem in box["stems"]]) == (1, list(groups))
    assert box["stems"][1]["color"] == "#102030"
    with av.open(str(path)) as container:
        forms = {(s.codec_context.name, s.codec_context.channels) for s in container.streams.audio}
        assert (container.metadata["major_brand"], forms) == ("M4A ", {(codec, 2)})
    assert_has_the_songs_tags(path)


def test_a_stem_file_goes_back_into_one_file_with_its_mix_untouched(tmp_path):
    ciss.export(carried("flac").data, output=tmp_path / "a.stem.mp4", bitrate=64)
    report = encode(tmp_path / "a.stem.mp4", tmp_path / "a.m4a", bitrate=8)
    assert report.carrier.mix_copied
    with av.open(str(report.path)) as container:
        assert len(container.streams.audio) == 1
    mixes = [open_track(tmp_path / name) for name in ("a.m4a", "a.stem.mp4")]
    np.testing.assert_array_equal(*(mix.read(0, mixes[1].length + 1) for mix in mixes))


def test_more_than_four_stems_get_a_suggestion_that_works(tmp_path):
    stems = {name: tone(100 * number, pans=(1,), level=0.1) for number, name in enumerate(NAMES, 1)}
    source = encode(stems, tmp_path / "six.wav").path
    words = ["export", str(source), "--codec", "alac", "-o", str(tmp_path / "six.stem.mp4")]
    refusal = CliRunner().invoke(main, words)
    assert refusal.exit_code == 1
    words += shlex.split(refusal.stderr.partition("as with")[2])
    assert CliRunner().invoke(main, words).exit_code == 0
    members = [NAMES[:2], NAMES[2:3], NAMES[5:], NAMES[3:5]]
    for names, stream in zip(members, streams_of(tmp_path / "six.stem.mp4")[1:], strict=True):
        assert sdr_db(np.tile(sum(stems[name] for name in names), 2), stream) > 25


def test_a_late_mix_is_exported_in_step_and_a_loud_group_is_not_clipped(tmp_path):
    stems = {name: 2.4 * stem for name, stem in trio().items()}
    mix = np.pad(sum(stems.values()) / 4, [(800, 0), (0, 0)])
    path, data = tmp_path / "a.stem.mp4", encode(stems, mix=mix).data
    with pytest.warns(ciss.CissWarning, match="the stems are turned down"):
        ciss.export(data, mix, output=path, codec="alac", group={"all": "*"})
    master, everything, *_ = streams_of(path)
    assert sdr_db(master / master.std(), everything / everything.std()) > 25


def test_a_named_stem_goes_where_it_is_named_and_others_to_the_first_pattern():
    groups = group_stems(NAMES, {"voices": "VOX*", "rest": ["*"], "low": "Bass,bass drum"}, "song")
    assert groups == {
        "voices": ["vox, lead", "vox 2"],
        "rest": ["Kick In", "it's $(keys)"],
        "low": ["bass drum", "Bass"],
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "a.m4a"}, r"must end in \.stem\.mp4"),
        ({"group": {"a": "bass", "b": "bass"}}, "in two groups"),
        ({"group": {"a": "drums"}}, "no stem named 'drums'"),
        ({"color": {"bass": "red"}}, "must be like"),
        ({"color": {"drums": "#000000"}}, "no stem named 'drums'"),
        ({"codec": "alac", "bitrate": 256}, "bitrate is for AAC"),
    ],
)
def test_bad_options_of_export_are_named(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ciss.CissError, match=message):
        ciss.export(carried("flac").data, **{"output": "a.stem.mp4"} | options)
    assert list(tmp_path.iterdir()) == []
