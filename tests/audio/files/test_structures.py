"""A valid file is never called damaged, and a damaged one is never read in silence."""

import struct
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ciss
from ciss.audio.files.opening import open_track
from ciss.audio.folders.gathering import gather_song
from ciss.errors import CissError, CissWarning

LARGE_ID3 = b"ID3\4\0\0\0\x08\0\0" + bytes(8 << 14)


def whole(track):
    return track.read(0, track.length)


def edited(path, edit):
    path.write_bytes(edit(path.read_bytes()))
    return path


def with_field(data, after, skip, field):
    place = data.index(after) + len(after) + skip
    return data[:place] + field + data[place + len(field) :]


@pytest.fixture
def convert(tmp_path):
    """Writes one stream for each sound through PyAV, in the format that the name suggests."""
    av = pytest.importorskip("av")

    def write(name, *sounds, codec, layout="stereo", rate_hz=48000, **options):
        with av.open(str(tmp_path / name), "w") as container:
            streams = [container.add_stream(codec, rate_hz, options, layout=layout) for _ in sounds]
            for stream in streams if codec == "wavpack" else ():
                stream.format = "s16p"
            for stream, sound in zip(streams, sounds, strict=True):
                frame = av.AudioFrame.from_ndarray(sound.reshape(1, -1), "flt", layout)
                frame.sample_rate, frame.pts = rate_hz, 0
                container.mux(stream.encode(frame) + stream.encode(None))
        return tmp_path / name

    return write


VALID = {
    "zero-sizes": (
        "WAV",
        lambda d: with_field(with_field(d, b"data", 0, bytes(4)), b"RIFF", 0, bytes(4)),
    ),
    "bw64": ("RF64", lambda data: b"BW64" + data[4:]),
    "wav-with-junk": ("WAV", lambda data: data + b"\1\2\3" * 99),
    "wav-with-zeros": ("WAV", lambda data: data + bytes(99999)),
    "wav-behind-id3": ("WAV", lambda data: LARGE_ID3 + data),
    "flac-behind-id3": ("FLAC", lambda data: LARGE_ID3 + data + b"TAG" + bytes(125)),
    "flac-that-counts-too-few": ("FLAC", lambda data: data[:22] + (5000).to_bytes(4) + data[26:]),
    "au-with-zero-size": ("AU", lambda data: data[:8] + bytes(4) + data[12:]),
    "caf-from-a-pipe": ("CAF", lambda data: with_field(data, b"data", 0, b"\xff" * 8)),
}


@pytest.mark.parametrize(("format", "edit"), VALID.values(), ids=VALID)
def test_unusual_files_need_no_extra(save, music, monkeypatch, format, edit):
    monkeypatch.setitem(sys.modules, "av", None)
    track = open_track(edited(save("a.wav", music(9000), 8000, "PCM_16", format), edit))
    assert track.stored_as == "PCM_16"
    assert_array_equal(whole(track), music(9000))


def test_a_header_that_a_recorder_left_behind(save, music):
    path = edited(save("a.wav", music(9000)), lambda d: with_field(d, b"data", 0, b"\0\4\0\0"))
    with pytest.warns(CissWarning, match="goes on to 0.19 s"):
        assert_array_equal(whole(open_track(path)), music(9000))


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.oga", "flac"),
        ("a.wv", "wavpack"),
        ("a.mka", "flac"),
        ("a.caf", "alac"),
        ("a.mov", "pcm_s24le"),
    ],
)
def test_other_formats_are_read_exactly_under_any_name(convert, music, tmp_path, name, codec):
    convert(name, music(9001), codec=codec).rename(tmp_path / "a.unknown")
    (stem,) = gather_song(tmp_path).stems
    assert stem.stored_as != "LOSSY"
    assert_array_equal(whole(stem), music(9001))


def test_without_pyav_no_sound_is_left_out(convert, music, tmp_path, monkeypatch):
    convert("a.wv", music(900), codec="wavpack")
    convert("b.mka", music(900), codec="flac")
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(CissError, match=r"a\.wv, b\.mka: .*ciss-codec\[mp4\]"):
        gather_song(tmp_path)


def test_every_stream_of_a_file_is_a_stem(convert, music):
    stems = gather_song(convert("a.mka", music(900), music(900, seed=1), codec="flac")).stems
    assert_array_equal(list(map(whole, stems)), [music(900), music(900, seed=1)])


@pytest.mark.parametrize(("subtype", "stored_as"), [("PCM_32", "PCM_32"), ("DOUBLE", "DOUBLE")])
def test_exact_samples_survive_a_spool_and_a_split(save, subtype, stored_as):
    sound = np.random.default_rng(0).integers(-(2**31), 2**31, (99, 3)) / 2**31
    path = edited(save("a.wav", sound, subtype=subtype), lambda data: LARGE_ID3 + data)
    stems = gather_song(path, split_channels=1).stems
    assert {stem.stored_as for stem in stems} == {stored_as}
    assert_array_equal(np.hstack([stem.read_exact(0, 99) for stem in stems]), sound)


@pytest.mark.parametrize("length", [9001, 9216, 9230])
def test_aac_has_its_exact_length(convert, music, length):
    assert open_track(convert("a.m4a", music(length), codec="aac", rate_hz=44100)).length == length


def test_a_file_coded_against_padded_aac_still_knows_its_mix(convert, music):
    """The first release rounded such a mix's length up to a millisecond."""
    path = convert("a.m4a", music(9001), codec="aac", rate_hz=44100)
    padded = open_track(path)
    padded.restore_padding(9041)
    data = ciss.encode({"a": padded}, mix=padded, effort=1, threads=1).data
    with warnings.catch_warnings(action="error", category=CissWarning):
        assert len(ciss.decode(data, path, threads=1)["a"]) == 9041


def test_discrete_channels_keep_their_order(convert, save):
    tones = np.sin(np.arange(9600)[:, None] * np.arange(1, 7) / 50).astype("f4") / 4
    opus = convert("a.opus", tones, codec="libopus", layout="5.1", mapping_family="255")
    header = struct.pack("<III", 10, 20, 16).ljust(20, b"\0")
    mogg = edited(save("a.mogg", tones, format="OGG"), lambda data: header + data)
    for track in map(open_track, (opus, mogg)):
        assert track.speaker_mask == 0
        assert (whole(track).T @ tones).argmax(axis=1).tolist() == list(range(6))


def test_film_order_becomes_wav_order(save, music):
    layout = b"chan" + struct.pack(">qHHII", 12, 123, 6, 0, 0)  # L C R Ls Rs LFE
    path = edited(save("a.caf", music(99, 6)), lambda data: data[:52] + layout + data[52:])
    assert_array_equal(whole(open_track(path)), music(99, 6)[:, [0, 2, 1, 5, 3, 4]])


def without_middle(data):
    return data[: len(data) // 2] + data[len(data) // 2 + 999 :]


DAMAGED = {
    "mp3-hole": ("a.mp3", without_middle, r"frames are lost at 0\.[45]"),
    "mp3-zeros": ("a.mp3", lambda d: d[:5000] + bytes(999) + d[5999:], "frames are lost at"),
    "ogg-hole": ("a.ogg", without_middle, "is (damaged|truncated).* at"),
    "cut-au": ("a.au", lambda data: data[: len(data) // 2], r"truncated.* at 0\.50 s"),
    "cut-caf": ("a.caf", lambda data: data[:-9], "truncated"),
    "cut-flac": ("a.flac", lambda data: data[: len(data) // 2], r"truncated.* at 0\.[45]"),
    "two-flacs": ("a.flac", lambda data: data * 2, r"second FLAC stream from 1\.00 s"),
    "two-wavs": ("a.wav", lambda data: data * 2, "several WAV files"),
}


@pytest.mark.parametrize(("name", "edit", "cause"), DAMAGED.values(), ids=DAMAGED)
def test_damage_is_refused_with_its_place(save, music, name, edit, cause):
    with pytest.raises(CissError, match=f"{name}: .*{cause}"):
        open_track(edited(save(name, music(48000)), edit))


@pytest.mark.parametrize("suffix", ["flac", "mp3", "ogg"])
def test_a_change_of_rate_is_refused(save, music, suffix):
    second = save(f"b.{suffix}", music(48000), 32000).read_bytes()
    with pytest.raises(CissError, match=r"changes .* at 1\.0"):
        open_track(edited(save(f"a.{suffix}", music(48000)), lambda data: data + second))


@pytest.mark.parametrize(("name", "codec"), [("a.wv", "wavpack"), ("a.mka", "flac")])
@pytest.mark.parametrize("edit", [without_middle, lambda data: data[: len(data) // 2]])
def test_damage_that_pyav_meets(convert, music, name, codec, edit):
    with pytest.raises(CissError, match=r"is (damaged|truncated).* at 0\.\d+ s"):
        open_track(edited(convert(name, music(48000), codec=codec), edit))


@pytest.mark.parametrize(
    "format", ["WAV", "RF64", "W64", "AIFF", "CAF", "AU", "FLAC", "OGG", "MP3"]
)
@pytest.mark.filterwarnings("ignore::ciss.CissWarning")
def test_a_mangled_header_is_read_or_refused_in_words(save, music, format):
    path, rng = save("a.wav", music(900), format=format), np.random.default_rng(0)
    data, refusals = np.fromfile(path, np.uint8), []
    for _ in range(12):
        mangled = data.copy()
        mangled[rng.integers(4, 64, 3)] = rng.choice([0, 127, 255], 3)
        mangled[: rng.choice([30, 70, len(data), len(data)])].tofile(path)
        try:
            open_track(path)
        except CissError as error:
            refusals.append(str(error))
    assert refusals
    assert all(message.startswith(str(path)) for message in refusals)
