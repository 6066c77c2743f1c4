import os
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import soundfile

import ciss
from ciss.decoder.decoding import Decoder
from ciss.decoder.stem_files import export_stems
from ciss.inspection.verification import verify
from ciss.modes import ntf
from ciss.modes.contract import MARGIN
from ciss_bitstream.container import Container, Segment, pack_file
from support.small_songs import (
    LENGTH,
    RATE_HZ,
    SEGMENT,
    assert_same_stems,
    encode,
    files_in,
    lay_out_song,
    read,
    sdr_db,
    tone,
    write_stems,
)

pytestmark = pytest.mark.filterwarnings("error::ciss.CissWarning")


def unpacked(data):
    container = Container.from_bytes(data)
    return container.head, [container.segment(i) for i in range(len(container.payload_sizes))]


def with_header(data, **changes):
    head, segments = unpacked(data)
    return pack_file(replace(head, header=replace(head.header, **changes)), segments)


def damaged(data, index):
    payload = unpacked(data)[1][index].payload
    return data.replace(payload, bytes(len(payload)))


@pytest.mark.parametrize(
    ("start", "count", "segments"),
    [
        (0, 1, {0}),
        (SEGMENT + MARGIN, SEGMENT - 2 * MARGIN, {1}),
        (SEGMENT + MARGIN - 1, SEGMENT - 2 * MARGIN + 2, {0, 1, 2}),
        (LENGTH - 10, 5000, {3}),
    ],
)
def test_an_excerpt_equals_the_whole_and_touches_only_its_segments(coded, start, count, segments):
    with mock.patch.object(ntf, "decode_segment", wraps=ntf.decode_segment) as spy:
        excerpt = ciss.decode(
            coded.data, coded.mix, stems=["voice"], start=start / RATE_HZ, duration=count / RATE_HZ
        )
    assert_same_stems(excerpt, {"voice": coded.decoded["voice"][start : start + count]})
    assert sorted(call.args[1] for call in spy.call_args_list) == sorted(segments)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"stems": ["tuba"]}, "no stem named 'tuba'; the stems are: bass, keys, voice"),
        ({"start": 2}, "ends at 1.88 s"),
        ({"start": float("nan")}, "start must be"),
        ({"duration": -1}, "duration must be"),
        ({"iterations": -1}, "iterations must be"),
    ],
)
def test_bad_options_are_refused(coded, options, cause):
    with pytest.raises(ciss.CissError, match=cause):
        ciss.decode(coded.data, coded.mix, **options)


@pytest.mark.parametrize("name", ["song.mix.flac", "song.mix.wav", "song.WAV", "renamed.aiff"])
def test_a_rewrapped_or_renamed_mix_is_found_and_gives_identical_stems(tmp_path, name):
    path = lay_out_song(tmp_path)
    expected, mix = ciss.decode(path, duration=0.1), read(tmp_path / "song.mix.flac")
    (tmp_path / "song.mix.flac").unlink()
    soundfile.write(tmp_path / "another.wav", tone(520), RATE_HZ)
    with pytest.raises(ciss.CissError, match=r"not beside it; give song\.mix\.flac"):
        ciss.decode(path)
    soundfile.write(tmp_path / name, mix, RATE_HZ, "PCM_24")
    assert_same_stems(ciss.decode(path, duration=0.1), expected)


def test_a_stored_mix_name_cannot_point_outside_the_folder(tmp_path, coded):
    soundfile.write(tmp_path / "mix.wav", coded.mix, RATE_HZ)
    record = replace(unpacked(coded.data)[0].header.mix, name="../mix.wav")
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "song.ciss").write_bytes(with_header(coded.data, mix=record))
    with pytest.raises(ciss.CissError, match="not beside it"):
        ciss.decode(tmp_path / "inner" / "song.ciss")


def test_a_padded_mix_gives_identical_stems(coded):
    padded = np.pad(coded.mix, ((1105, 700), (0, 0)))
    assert_same_stems(ciss.decode(coded.data, padded), coded.decoded)


def with_one_sample_edited(mix):
    edited = mix.copy()
    edited[7777, 0] += 2**-15
    return edited


@pytest.mark.parametrize(
    ("copy", "rate_hz"),
    [
        (with_one_sample_edited, None),
        (lambda mix: np.pad(-0.5 * mix, ((576, 0), (0, 0))), None),
        (lambda mix: 2 * np.fft.irfft(np.fft.rfft(mix, axis=0), 2 * LENGTH, axis=0), 2 * RATE_HZ),
    ],
    ids=["edited", "quieter, inverted and late", "resampled"],
)
def test_another_copy_of_the_mix_decodes_with_one_warning(coded, copy, rate_hz):
    with pytest.warns(ciss.CissWarning, match="limits the quality") as caught:
        decoded = ciss.decode(coded.data, copy(coded.mix), rate_hz=rate_hz)
    assert len(caught) == 1
    assert min(sdr_db(coded.decoded[name], decoded[name]) for name in decoded) > 30


def test_another_song_is_refused(coded):
    with pytest.raises(ciss.CissError, match=r"is not the mix of .* \(1.9 s, stereo, 8000 Hz\)"):
        ciss.decode(coded.data, tone(250) + tone(410))


def test_every_flipped_byte_is_refused():
    report = encode({"a": tone(110, length=5000), "b": tone(330, length=5000)}, bitrate=2)
    assert report.size_bytes < 1000
    for place in range(len(report.data)):
        flipped = bytearray(report.data)
        flipped[place] ^= 0xFF
        with pytest.raises(ciss.CissError, match=r"is damaged|is not a valid"):
            ciss.decode(flipped, report.mix.samples)


def test_salvage_keeps_the_intact_segments_and_lists_the_rest(coded):
    with pytest.warns(ciss.CissWarning, match=r"for 0.45 to 1.09 s, 1.47 to 1.88 s$"):
        decoded = ciss.decode(damaged(coded.data, 1)[:-9], coded.mix, salvage=True)
    intact = np.r_[: SEGMENT - MARGIN, 2 * SEGMENT + MARGIN : 3 * SEGMENT - MARGIN]
    for name, samples in decoded.items():
        np.testing.assert_array_equal(samples[intact], coded.decoded[name][intact], strict=True)
        assert len(samples) == LENGTH
        assert not samples[SEGMENT + MARGIN : 2 * SEGMENT - MARGIN].any()


def test_salvage_refuses_a_file_with_nothing_intact(coded):
    with pytest.raises(ciss.CissError, match="nothing is intact"):
        ciss.decode(coded.data[:200], coded.mix, salvage=True)


def test_a_forged_payload_is_damage_that_verify_finds(coded):
    head, segments = unpacked(coded.data)
    forged = pack_file(head, [Segment(segments[0].mix_checksum, b"\xff" * 3), *segments[1:]])
    with pytest.raises(ciss.CissError, match=r"is damaged at 0.00 to 0.51 s"):
        ciss.decode(forged, coded.mix)
    assert verify(forged).ok
    assert verify(forged, coded.mix).lost_seconds == ((0, (SEGMENT + MARGIN) / RATE_HZ),)


def test_a_forged_signature_is_blamed_on_the_file(coded):
    head, segments = unpacked(coded.data)
    with pytest.raises(ciss.CissError, match=r"data: is not a valid .ciss file: the signature"):
        ciss.decode(pack_file(replace(head, signature=b"\x01"), segments), coded.mix)


def test_a_tiny_file_that_claims_hours_is_refused_for_want_of_such_a_mix(coded):
    head = unpacked(coded.data)[0]
    track = replace(head.header.mix, length=12 * 3600 * RATE_HZ)
    header = replace(head.header, segment_length=2**21, mix=track, stems=(track,))
    data = pack_file(replace(head, header=header), [Segment(0, b"")] * header.segment_count)
    with pytest.raises(ciss.CissError, match="is not the mix"):
        ciss.decode(data, coded.mix)


@pytest.mark.skipif(not hasattr(os, "sysconf"), reason="the memory's size comes from sysconf")
def test_stems_larger_than_memory_are_refused(coded):
    decoder = Decoder(coded.data, coded.mix)
    with mock.patch("os.sysconf", return_value=100), pytest.raises(ciss.CissError, match="memory"):
        decoder.read(0, LENGTH)


def test_stems_larger_than_the_disk_are_refused(tmp_path, coded):
    with (
        mock.patch("shutil.disk_usage", return_value=mock.Mock(total=10**9, free=10**5)),
        pytest.raises(ciss.CissError, match=r"need 0.4 MB, and the disk has 0.1 MB free"),
    ):
        export_stems(Decoder(coded.data, coded.mix), tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_stored_names_stay_inside_the_folder_and_distinct(tmp_path, coded):
    names = ["../../out", "/A\x1b[2J", "/a\x1b[2j"]
    records = unpacked(coded.data)[0].header.stems
    stems = tuple(replace(stem, name=name) for stem, name in zip(records, names, strict=True))
    export_stems(Decoder(with_header(coded.data, stems=stems), coded.mix), tmp_path / "a" / "b")
    assert set(files_in(tmp_path)) == {"a/b/.._.._out.wav", "a/b/_A_[2J.wav", "a/b/_a_[2j-2.wav"}


@pytest.mark.parametrize(
    ("file_format", "subtypes"),
    [("wav", ["PCM_16", "PCM_24", "FLOAT"]), ("flac", ["PCM_16", "PCM_24", "PCM_24"])],
)
def test_files_have_the_depth_of_the_original_and_are_rounded(tmp_path, file_format, subtypes):
    for name, subtype, pitch_hz in [("a", "PCM_16", 110), ("b", "PCM_24", 330), ("c", "FLOAT", 52)]:
        write_stems(tmp_path / "stems", {name: tone(pitch_hz, length=3000)}, subtype)
    path = encode(tmp_path / "stems", tmp_path / "song.ciss").path
    report = export_stems(Decoder(path), tmp_path / "out", file_format=file_format)
    assert [soundfile.info(stem.path).subtype for stem in report.stems] == subtypes
    for stem, samples in zip(report.stems, ciss.decode(path).values(), strict=True):
        half_step = {"PCM_16": 2**-16, "PCM_24": 2**-24, "FLOAT": 0}[stem.subtype]
        assert np.abs(read(stem.path) - samples).max() <= half_step


def test_coding_overshoot_saturates(tmp_path):
    stems = {
        "loud": np.clip(tone(110, length=3000, level=3), -1, 1 - 2**-15),
        "other": tone(330, length=3000),
    }
    path = encode(write_stems(tmp_path / "stems", stems), tmp_path / "song.ciss", bitrate=8).path
    floats = ciss.decode(path)["loud"]
    export_stems(Decoder(path), tmp_path / "out")
    assert floats.max() > 1
    assert np.abs(read(tmp_path / "out" / "loud.wav") - floats.clip(-1, 1)).max() <= 2**-15


def test_a_stem_above_full_scale_is_float_or_refused(tmp_path):
    path = encode({"hot": tone(110, length=5000, level=1.5)}, tmp_path / "song.ciss").path
    for options in ({"subtype": "PCM_24"}, {"file_format": "flac"}):
        with pytest.raises(ciss.CissError, match=r"hot\..*above full scale"):
            export_stems(Decoder(path), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
    assert read(export_stems(Decoder(path), tmp_path / "out").stems[0].path).max() > 1.2
