"""Writing a song as one file, and reading it back."""

import json
import pickle
import sys
import warnings
from pathlib import Path

import mutagen.id3
import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import ciss
from ciss.audio.files import opus_seeking
from ciss.audio.files.opening import open_track
from ciss.audio.lossy import mp4_writing
from ciss.audio.spool import SpooledTrack
from ciss.audio.tags.tag_files import read_tags
from ciss.audio.track import ArrayTrack
from ciss.cli import main
from ciss.decoder.ciss_file import CissFile
from ciss.encoder import carrier_writer
from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.carriage.carriers import CARRIAGES
from support.carried_songs import COVER, KINDS, LOSSY_KINDS, TEXTS, carried, write_carrier
from support.small_songs import RATE_HZ, assert_same_stems, encode, sdr_db, tone, trio, write_stems

pytestmark = pytest.mark.filterwarnings("error")
each_kind = pytest.mark.parametrize("kind", KINDS)
VECTORS = Path(__file__).parents[2] / "bitstream" / "vectors" / "carriers"


def samples_of(path):
    track = open_track(path)
    return track.read(0, track.length)


def with_side_data(kind, side_data):
    file = Bytes.in_memory(carried(kind).data)
    return b"".join(CARRIAGES[kind].embed(file, Bytes.in_memory(side_data)))


def run(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)))
    assert result.exit_code == status, result.output
    return result


@each_kind
def test_the_stems_come_back_as_reported_with_no_mix_and_no_warning(kind, tmp_path):
    song, path = carried(kind), write_carrier(tmp_path, kind)
    decoded = ciss.decode(path)
    for stem in song.report.stems:
        measured = sdr_db(song.stems[stem.name], decoded[stem.name])
        assert measured == pytest.approx(stem.sdr_db, abs=0.3)
        assert measured > 20
    assert_same_stems(ciss.decode(song.data), decoded)
    assert song.report.carrier.size_bytes == len(song.data)
    tags = read_tags(path)
    assert (tags.texts, [picture.data for picture in tags.pictures]) == (TEXTS, [COVER])


@each_kind
def test_the_song_among_the_vectors_decodes(kind):
    expected = json.loads((VECTORS / "expected.json").read_text())[f"song.{kind}"]["sdr_db"]
    stems = np.hsplit(soundfile.read(VECTORS / "song.stems.wav", dtype="float32")[0], 3)
    found = list(map(sdr_db, stems, ciss.decode(VECTORS / f"song.{kind}").values()))
    assert found == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize("kind", LOSSY_KINDS)
def test_a_decoder_that_rounds_otherwise_gives_no_warning(kind, monkeypatch):
    def by_another_decoder(path):
        track = open_track(path)
        other = ArrayTrack(np.round(samples_of(path) * 2**15) / 2**15, track.rate_hz)
        other.stored_as = track.stored_as
        return other

    song = carried(kind)
    monkeypatch.setattr("ciss.decoder.carried_mix.open_track", by_another_decoder)
    found = list(map(sdr_db, song.stems.values(), ciss.decode(song.data).values()))
    assert found == pytest.approx([stem.sdr_db for stem in song.report.stems], abs=0.3)


def test_a_reader_seeks_and_survives_pickling(tmp_path):
    path = write_carrier(tmp_path, "opus")
    with ciss.open(path) as reader:
        reader.seek(9000)
        part = pickle.loads(pickle.dumps(reader)).read(500)
    assert_same_stems(part, {name: stem[9000:9500] for name, stem in ciss.decode(path).items()})


@each_kind
def test_a_mix_in_the_same_format_is_carried_over_untouched(kind, tmp_path):
    mix = write_carrier(tmp_path, kind)  # whose old side data must go
    stems = {"bass": trio()["bass"]}
    report = encode(stems, tmp_path / f"again.{kind}", mix=mix, bitrate=8)
    assert report.carrier.mix_copied
    np.testing.assert_array_equal(samples_of(report.path), samples_of(mix))
    assert read_tags(report.path) == read_tags(mix)
    assert not any("substitution" in note for note in report.notes)
    assert len(ciss.extract(report.path)) == report.size_bytes


def test_aac_that_each_decoder_fills_with_its_own_noise_gets_a_note(tmp_path, monkeypatch):
    noise = np.random.default_rng(0).normal(0, 0.05, (16000, 1))
    monkeypatch.setattr(mp4_writing, "_AAC_OPTIONS", {"aac_pns": "1"})
    mp4_writing.write_mp4([ArrayTrack(noise, 32000)], tmp_path / "mix.m4a", label=tmp_path, kbps=24)
    report = encode({"noise": noise}, tmp_path / "a.m4a", mix=tmp_path / "mix.m4a", rate_hz=32000)
    assert any("noise substitution" in note for note in report.notes)


def test_opus_read_in_place_has_the_samples_of_a_whole_decode(tmp_path, monkeypatch):
    sound = tone(55, length=200_000, rate_hz=48000)
    sound[70_000:160_000] = 0
    soundfile.write(tmp_path / "a.opus", sound, 48000, "OPUS", format="OGG")
    monkeypatch.setattr(opus_seeking, "_BLOCK_SAMPLES", 1 << 15)
    track, whole = opus_seeking.open_opus(tmp_path / "a.opus"), samples_of(tmp_path / "a.opus")
    assert not isinstance(track, SpooledTrack)
    for start, stop in [(150_000, 200_000), (32_767, 32_769), (0, 200_000)]:
        np.testing.assert_array_equal(track.read(start, stop), whole[start:stop])


def test_an_old_kind_of_id3_tag_is_written_anew(tmp_path):
    bare = tmp_path / "old.mp3"
    bare.write_bytes(carried("mp3").data)
    mutagen.id3.delete(bare)
    bare.write_bytes(b"ID3\2\0\0\0\0\0\x0aTT2\0\0\4\0Old" + bare.read_bytes())
    report = encode(trio(), tmp_path / "song.mp3", mix=bare, bitrate=8)
    assert report.carrier.mix_copied
    assert read_tags(report.path).texts == {"TITLE": ["Old"]}


@each_kind
def test_a_sum_above_full_scale_is_never_clipped_in_silence(kind, tmp_path):
    stems = {name: 2.4 * stem for name, stem in trio(5000).items()}
    with warnings.catch_warnings(record=True, action="always") as caught:
        report = encode(stems, tmp_path / f"loud.{kind}")
    said = report.notes if kind == "wav" else [str(warning.message) for warning in caught]
    assert any("full scale" in line for line in said)
    assert (np.abs(samples_of(report.path)).max() > 1) == (kind == "wav")
    assert (report.carrier.mix_gain_db < 0) == (kind != "wav")
    assert min(map(sdr_db, stems.values(), ciss.decode(report.path).values())) > 25
    assert [path.name for path in tmp_path.iterdir()] == [f"loud.{kind}"]


@pytest.mark.parametrize("kind", ["opus", "m4a"])
def test_surround_channels_keep_their_places(kind, tmp_path):
    time = np.arange(12000)[:, None] / 48000
    sound = np.float32(0.2 * np.sin(2 * np.pi * time * [400, 500, 600, 60, 800, 900]))
    report = encode({"all": sound}, tmp_path / f"six.{kind}", rate_hz=48000, bitrate=16)
    assert min(map(sdr_db, sound.T, samples_of(report.path).T)) > 10


@pytest.mark.parametrize("kind", LOSSY_KINDS)
def test_the_mix_has_the_bit_rate_asked_for_and_the_same_bytes_each_time(kind, tmp_path):
    noise = {"noise": np.random.default_rng(0).normal(0, 0.05, (96000, 2))}
    files = []
    for folder in ("first", "second"):
        path = tmp_path / folder / f"song.{kind}"
        report = encode(
            noise, path, rate_hz=48000, mix_bitrate=96, mode="cs", tune="listen", effort=5
        )
        files.append(path.read_bytes())
    assert report.carrier.mix_bitrate_kbps == pytest.approx(96, rel=0.2)
    assert files[0] == files[1]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.ogg", {}, "cannot carry stems"),
        ("a.stem.mp4", {}, "ciss export"),
        ("a.flac", {"mix_bitrate": 128}, "mix_bitrate is for"),
        ("a.opus", {"mix_bitrate": 2}, "from 12 to 512"),
        ("a.mp3", {"mix_bitrate": float("nan")}, "from 32 to 320"),
        ("a.mp3", {"mix": np.ones((9000, 3)) / 4}, "at most 2 channels"),
    ],
)
def test_what_cannot_be_written_is_refused_and_leaves_nothing(name, options, message, tmp_path):
    with pytest.raises(ciss.CissError, match=message):
        encode(trio(), tmp_path / "new" / name, **options)
    assert list(tmp_path.iterdir()) == []


def test_a_file_that_does_not_read_back_never_gets_its_name(tmp_path, monkeypatch):
    monkeypatch.setattr(carrier_writer, "open_track", lambda _: open_track(VECTORS / "song.wav"))
    with pytest.raises(ciss.CissError, match="does not read back"):
        encode(trio(), tmp_path / "song.wav")
    assert list(tmp_path.iterdir()) == []


@each_kind
def test_side_data_that_is_stripped_cut_or_damaged_is_named_so(kind, tmp_path):
    path, side_data = tmp_path / f"song.{kind}", ciss.extract(carried(kind).data)
    place = carried(kind).data.index(side_data[-40:-20])
    flipped = bytearray(carried(kind).data)
    flipped[place] ^= 1
    for data, message in [
        (with_side_data(kind, b""), "holds no stems: .* stripped"),
        (with_side_data(kind, side_data[:-9]), "its side data is damaged: it is cut short"),
        (carried(kind).data[:place], "its side data is damaged: it is cut short|cut off"),
        (flipped, "its side data is damaged at .* its checksum fails"),
    ]:
        path.write_bytes(data)
        with pytest.raises(ciss.CissError, match=rf"song\.{kind}: .*({message})"):
            ciss.decode(path)
    with pytest.warns(ciss.CissWarning) as caught:
        salvaged = ciss.decode(path, salvage=True)["bass"]
    assert "silence stands in" in str(caught[-1].message)
    np.testing.assert_array_equal(salvaged[:8000], ciss.decode(carried(kind).data)["bass"][:8000])


def test_damage_to_the_sound_is_not_passed_over(tmp_path):
    path, data = tmp_path / "song.mp3", bytearray(carried("mp3").data)
    data[-9000:-8800] = bytes(200)
    path.write_bytes(data)
    with pytest.raises((ciss.CissError, ciss.CissWarning), match=r"song\.mp3"):
        ciss.decode(path)


@each_kind
def test_what_is_embedded_is_extracted_byte_for_byte(kind, tmp_path):
    side_data, mix = ciss.extract(carried(kind).data), tmp_path / f"mix.{kind}"
    mix.write_bytes(with_side_data(kind, b""))
    (tmp_path / "mix.ciss").write_bytes(side_data)
    run("embed", tmp_path / "mix.ciss", "-o", tmp_path / f"both.{kind}")
    run("extract", tmp_path / f"both.{kind}", "-o", tmp_path / "again.ciss")
    assert (tmp_path / "again.ciss").read_bytes() == side_data
    np.testing.assert_array_equal(samples_of(tmp_path / f"both.{kind}"), samples_of(mix))


def test_embed_takes_only_the_very_mix(tmp_path):
    side_data, flac = ciss.extract(carried("flac").data), write_carrier(tmp_path, "flac")
    mix = samples_of(flac)
    retouched = mix.copy()
    retouched[3333] += 2**-15
    for name, sound in [("other.flac", mix[::-1]), ("retouched.flac", retouched)]:
        soundfile.write(tmp_path / name, sound, RATE_HZ)
    for source, name, message in [
        (tmp_path / "other.flac", "out.flac", "is not the mix"),
        (tmp_path / "retouched.flac", "out.flac", "is not the very mix"),
        (write_carrier(tmp_path, "mp3"), "out.mp3", "is not the very mix"),
        (flac, "out.opus", "would not hold the samples"),
        (flac, "out.ciss", "must end in"),
        (flac, "song.flac", "is an input"),
    ]:
        with pytest.raises(ciss.CissError, match=message):
            ciss.embed(side_data, source, output=tmp_path / name, force=True)
    assert not list(tmp_path.glob("out.*"))
    ciss.embed(side_data, flac, output=tmp_path / "out.wav")
    assert_same_stems(ciss.decode(tmp_path / "out.wav"), ciss.decode(flac))


def test_info_and_verify_tell_of_the_carrier(tmp_path):
    path = write_carrier(tmp_path, "opus")
    facts = json.loads(run("info", path, "--json").stdout)
    assert facts["carrier"] == {"format": "opus", "size_bytes": path.stat().st_size}
    assert facts["size_bytes"] == carried("opus").report.size_bytes
    assert "the encoder's mix" in run("verify", path).stdout


def test_a_batch_writes_carriers_skips_them_when_done_and_decodes_them(tmp_path):
    (tmp_path / "songs").mkdir()
    write_stems(tmp_path / "songs" / "one", trio(4000))
    coded, alone = tmp_path / "coded", ("--threads", 1, "--json")
    for status in ("done", "skipped"):
        result = run("batch", "encode", tmp_path / "songs", "-o", coded, "--format", "opus", *alone)
        assert json.loads(result.stdout)[status] == 1
    assert CissFile(coded / "one.opus").carrier == "opus"
    ciss.extract(coded / "one.opus", coded / "one.ciss")
    run("batch", "decode", coded, "-o", tmp_path / "out", *alone)
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/bass.wav")) == [
        "one",
        "one.opus",
    ]


def test_without_the_extra_only_mp4_and_writing_tags_are_missed(tmp_path, monkeypatch):
    paths = {kind: write_carrier(tmp_path, kind) for kind in KINDS}
    for module in ("av", "mutagen"):
        monkeypatch.setitem(sys.modules, module, None)
    for kind in ("opus", "flac", "mp3", "wav"):
        assert list(ciss.decode(paths[kind])) == list(trio())
    with pytest.raises(ciss.CissError, match=r"ciss-codec\[mp4\]"):
        encode(trio(), tmp_path / "new.m4a")
    with pytest.warns(ciss.CissWarning, match=r"no tags or cover.*mutagen"):
        encode(trio(), tmp_path / "new.opus", mix=paths["flac"])
