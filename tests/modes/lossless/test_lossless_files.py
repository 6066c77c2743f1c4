"""All that surrounds the lossless mode: the mix, the proof, seeking, damage and the commands."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import ciss
from ciss.cli import main
from ciss.inspection.verification import verify
from ciss.modes.lossless.search import exact_encoder
from ciss_bitstream.container import Container, pack_file
from support.small_songs import LENGTH, RATE_HZ, SEGMENT, tone, trio, write_stems

STEMS = trio()
MIX = sum(STEMS.values())


def encode(stems, output=None, **options):
    options = {"rate_hz": RATE_HZ, "effort": 1, "threads": 2} | options
    with mock.patch("ciss.encoder.lossless_song.segment_length", return_value=SEGMENT):
        return ciss.encode(stems, output, lossless=True, **options)


@pytest.fixture(scope="module")
def data():
    return encode(STEMS, mix=MIX).data


def assert_silent_only_in(decoded, lost):
    for name, samples in STEMS.items():
        expected = samples.copy()
        expected[lost * SEGMENT : (lost + 1) * SEGMENT] = 0
        np.testing.assert_array_equal(decoded[name], expected)


def test_threads_change_no_byte(data):
    assert encode(STEMS, mix=MIX, threads=1).data == data


def test_a_reader_gives_each_stem_at_its_own_rate_from_any_place(tmp_path):
    slow = tone(90, length=9000, rate_hz=5500)
    soundfile.write(tmp_path / "slow.wav", slow, 5500)
    encode({"slow": tmp_path / "slow.wav", "keys": STEMS["keys"]}, tmp_path / "song.ciss")
    with ciss.open(tmp_path / "song.ciss") as reader:
        for start, stop in [(4095, 4097), (9000, 14000), (0, 4096), (14999, 15000), (100, 9000)]:
            reader.seek(start)
            read = reader.read(stop - start)
            np.testing.assert_array_equal(read["keys"], STEMS["keys"][start:stop])
            first, last = (-(-place * 5500 // RATE_HZ) for place in (start, stop))
            np.testing.assert_array_equal(read["slow"], slow[first:last])
    np.testing.assert_allclose(
        ciss.remix(tmp_path / "song.ciss", mute="slow"), STEMS["keys"], atol=1e-6
    )


def test_salvage_loses_the_damaged_segment_and_no_more(data):
    damaged = bytearray(data)
    damaged[len(data) * 2 // 5] ^= 1
    with pytest.raises(ciss.CissError, match=r"damaged at 0\.51 to 1\.02 s"):
        ciss.decode(damaged, MIX)
    with pytest.warns(ciss.CissWarning, match=r"silence stands in for 0\.51 to 1\.02 s"):
        assert_silent_only_in(ciss.decode(damaged, MIX, salvage=True), 1)
    assert verify(damaged, MIX).lost_seconds == ((0.512, 1.024),)


def test_a_mix_that_is_one_step_off_is_refused(data):
    mix = MIX.copy()
    mix[2 * SEGMENT + 3000, 1] += 2**-15
    with pytest.raises(ciss.CissError, match=r"between 1\.02 and 1\.54 s.*need its exact samples"):
        ciss.decode(data, mix)
    assert not verify(data, mix).ok
    with pytest.warns(ciss.CissWarning, match="silence stands in"):
        assert_silent_only_in(ciss.decode(data, mix, salvage=True), 2)


def test_the_digests_catch_a_wrong_mix_that_passes_its_checksum(data):
    container, mix = Container.from_bytes(data), MIX.copy()
    mix[7000] += 2**-15
    other = Container.from_bytes(encode(STEMS, mix=mix).data)
    segments = [
        replace(container.segment(index), mix_checksum=other.segment(index).mix_checksum)
        for index in range(container.head.header.segment_count)
    ]
    forged = pack_file(other.head, segments)
    with pytest.raises(ciss.CissError, match=r"fail their digest|out of range"):
        ciss.decode(forged, mix)
    assert not verify(forged, mix).ok


def test_a_lossy_mix_is_refused_on_both_sides(data, tmp_path):
    soundfile.write(tmp_path / "mix.ogg", MIX, RATE_HZ)
    with pytest.raises(ciss.CissError, match=r"mix\.ogg: is lossy"):
        encode(STEMS, mix=tmp_path / "mix.ogg")
    with pytest.raises(ciss.CissError, match=r"mix\.ogg: is a lossy copy"):
        ciss.decode(data, tmp_path / "mix.ogg", salvage=True)
    with pytest.raises(ciss.CissError, match="would hold a lossy mix"):
        encode(STEMS, tmp_path / "song.opus")


@pytest.mark.parametrize("option", [{"bitrate": 32}, {"sdr": 40}, {"mode": "cs"}, {"tune": "sdr"}])
def test_options_of_the_lossy_modes_are_refused(option):
    with pytest.raises(ciss.CissError, match=f"takes no {next(iter(option))}$"):
        encode(STEMS, **option)


def test_a_file_that_fails_its_proof_is_never_named(tmp_path, monkeypatch):
    """The encoder codes other sound than the stems', with digests to match."""
    encode_exactly = exact_encoder.encode_exactly

    def swapped(header, index, stems, *others):
        return encode_exactly(header, index, stems[::-1] if index == 2 else stems, *others)

    monkeypatch.setattr(exact_encoder, "encode_exactly", swapped)
    with pytest.raises(ciss.CissError, match="fails its proof"):
        encode(STEMS, tmp_path / "song.ciss")
    assert not list(tmp_path.iterdir())


def test_one_flac_file_holds_a_song_whose_sum_would_clip(tmp_path):
    stems = {name: 3 * samples[: LENGTH // 4] for name, samples in STEMS.items()}
    folder, song = write_stems(tmp_path / "stems", stems), tmp_path / "song.flac"
    for command in (
        ["encode", folder, "--lossless", "-o", song],
        ["verify", song],
        ["info", song],
        ["decode", song, "--format", "flac", "-o", tmp_path / "out"],
    ):
        result = CliRunner().invoke(main, list(map(str, command)))
        assert result.exit_code == 0, result.output
    for name, samples in stems.items():
        np.testing.assert_array_equal(soundfile.read(tmp_path / "out" / f"{name}.flac")[0], samples)
