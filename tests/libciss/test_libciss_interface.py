"""libciss keeps the promises of ciss.h."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.signal import resample_poly

from support import libciss_binding as api
from support.libciss_binding import LibcissError, decoder, mix_of
from support.libciss_build import HALF_A_STEP, ROOT, SOURCE, VECTORS, build_folder
from support.small_songs import LENGTH, RATE_HZ, SEGMENT, encode, read, sdr_db, trio


@pytest.fixture(scope="module")
def whole(coded):
    with decoder(coded.data, mix_of(coded.mix, RATE_HZ)) as song:
        return song.decode(0, LENGTH)


def fails_with(status):
    return pytest.raises(LibcissError, match=f"^{status}$")


def test_it_lists_the_stems_and_decodes_as_python_does(coded, whole):
    with decoder(coded.data, mix_of(coded.mix, RATE_HZ)) as song:
        assert [stem.name.decode() for stem in song.stems] == list(coded.stems)
        assert {(s.length_samples, s.rate_hz, s.channels) for s in song.stems} == {
            (LENGTH, RATE_HZ, 2)
        }
    np.testing.assert_allclose(whole, list(coded.decoded.values()), rtol=0, atol=HALF_A_STEP)


def test_any_range_of_any_stems_is_a_cut_of_the_whole(coded, whole):
    margin = 3000
    padded = np.pad(whole, [(0, 0), (margin, margin), (0, 0)])
    rng = np.random.default_rng(0)
    with decoder(coded.data, mix_of(coded.mix, RATE_HZ)) as song:
        for _ in range(30):
            first, end = sorted(rng.integers(LENGTH + 2 * margin, size=2))
            stem = rng.integers(len(whole))
            found = song.decode(first - margin, end - first, [stem])
            np.testing.assert_array_equal(found[stem], padded[stem, first:end])
            assert np.isnan(np.delete(found, stem, axis=0)).all()
        assert not song.match.differs


def test_it_lives_in_just_the_memory_that_it_asks_for(coded, whole):
    mix = mix_of(coded.mix, RATE_HZ)
    with api.opened(coded.data) as file:
        size = api.library().ciss_decoder_bytes(file, ctypes.byref(mix))
    memory = np.full(size + 4096, 0xFF, np.uint8)
    with fails_with(api.NO_MEMORY), decoder(coded.data, mix, memory[1:size]):
        pass
    with decoder(coded.data, mix, memory[1 : size + 1]) as song:
        np.testing.assert_array_equal(song.decode(0, LENGTH), whole)
    assert memory[0] == memory[size + 1 :].min() == 0xFF


def test_a_failed_read_gives_zeros_and_can_be_tried_again(coded, whole):
    failing = False
    with decoder(coded.data, mix_of(coded.mix, RATE_HZ, lambda: failing)) as song:
        failing = True
        with fails_with(api.READ_FAILED):
            song.decode(0, LENGTH)
        assert not np.any(song.buffers)
        failing = False
        np.testing.assert_array_equal(song.decode(0, LENGTH), whole)


def test_damage_costs_only_its_own_segment(coded, whole):
    data = coded.data[:-9] + bytes([coded.data[-9] ^ 1]) + coded.data[-8:]
    with decoder(data, mix_of(coded.mix, RATE_HZ)) as song:
        with fails_with(api.DAMAGED):
            song.decode(LENGTH - 1, 1)
        np.testing.assert_array_equal(song.decode(0, SEGMENT), whole[:, :SEGMENT])


def test_a_late_and_inverted_copy_gives_the_same_stems_on_either_clock(coded, whole):
    late = -np.pad(coded.mix, [(777, 0), (0, 0)])
    with decoder(coded.data, mix_of(late, RATE_HZ)) as song:
        np.testing.assert_array_equal(song.decode(0, LENGTH), whole)
        np.testing.assert_array_equal(song.decode(777, LENGTH, None, "ciss_decode_in_mix"), whole)
        assert (song.match.delay_samples, song.match.gain, song.match.differs) == (777, -1, 0)


def test_stems_add_up_to_a_quiet_copy_at_another_rate(coded):
    copy = 0.5 * resample_poly(np.pad(coded.mix, [(101, 0), (0, 0)]), 3, 2)
    with decoder(coded.data, mix_of(copy, RATE_HZ * 3 // 2)) as song:
        stems = song.decode(0, len(copy), None, "ciss_decode_in_mix")
        assert (song.match.delay_samples, song.match.differs) == (101, 1)
        assert song.match.gain == pytest.approx(2, rel=0.01)
        assert sdr_db(copy * song.match.gain, stems.sum(axis=0)) > 30


@pytest.mark.parametrize("spoil", [np.flipud, np.zeros_like, lambda mix: mix * np.nan])
def test_another_mix_is_refused(coded, spoil):
    with fails_with(api.WRONG_MIX), decoder(coded.data, mix_of(spoil(coded.mix), RATE_HZ)):
        pass


def test_a_copy_with_another_sound_between_the_windows_is_refused_there():
    stems = trio(5 * LENGTH)
    copy = sum(stems.values())
    data = encode(stems, mix=copy).data
    inside = slice(9 * SEGMENT, 10 * SEGMENT)
    copy[inside] += np.random.default_rng(0).uniform(-0.5, 0.5, copy[inside].shape)
    with decoder(data, mix_of(copy, RATE_HZ)) as song:
        song.decode(0, SEGMENT)
        with fails_with(api.WRONG_MIX):
            song.decode(inside.start, SEGMENT)


def test_calls_that_break_the_rules_are_refused(coded):
    with fails_with(api.BAD_ARGUMENT), decoder(coded.data, api.Mix(LENGTH, RATE_HZ, 2)):
        pass
    with decoder(coded.data, mix_of(coded.mix, RATE_HZ)) as song:
        with fails_with(api.BAD_ARGUMENT):
            song.decode(2**63 - 1, 1)
        with fails_with(api.BAD_ARGUMENT):
            nothing = ctypes.c_int64(0), ctypes.c_size_t(0), None
            api.call("ciss_decode_stem", song.handle, len(song.stems), *nothing)


@pytest.mark.skipif(not shutil.which("nm"), reason="needs binutils")
def test_it_has_no_global_state_and_cannot_print_or_abort():
    listing = subprocess.check_output(["nm", build_folder() / "libciss.a"], text=True)
    symbols = re.findall(r"(?m) (\w) (\S+)$", listing)
    assert not [name for kind, name in symbols if kind in "bBCD"]
    assert all(name.lstrip("_").startswith("ciss_") for kind, name in symbols if kind in "RT")
    assert not [n for k, n in symbols if k == "U" and re.search("print|put|write|abort|exit", n)]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a compiler on PATH")
def test_the_example_in_the_docs_compiles_and_runs(tmp_path):
    page = (ROOT / "docs" / "libciss.md").read_text("utf-8")
    [code] = re.findall(r"(?ms)^```c\n(.*?)^```", page)
    (tmp_path / "example.c").write_text(code)
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", f"-I{SOURCE}/include"
    inputs = tmp_path / "example.c", build_folder() / "libciss.a", "-lm"
    subprocess.run(["cc", *flags, *inputs, "-o", tmp_path / "example.so"], check=True)

    vector = VECTORS / "uncommon" / "worked-example.ciss"
    data, samples = vector.read_bytes(), read(vector.with_suffix(".mix.wav"))
    mix, stem = mix_of(samples, 44100), np.zeros_like(samples)
    status = ctypes.CDLL(str(tmp_path / "example.so")).read_first_stem(
        data,
        ctypes.c_size_t(len(data)),
        ctypes.byref(mix),
        ctypes.c_int64(0),
        ctypes.c_size_t(len(stem)),
        ctypes.c_void_p(stem.ctypes.data),
    )
    assert status == api.OK
    expected = read(vector.with_suffix(".stems.wav"))[:, :1]
    np.testing.assert_allclose(stem, expected, rtol=0, atol=HALF_A_STEP)
