import math

import numpy as np
import pytest
import soundfile

from ciss import CissError
from ciss.restore import blocks, declip, declip_and_separate, find_clipping
from support.small_songs import RATE_HZ, read, sdr_db, tone


def chord(length=4000):
    return sum(tone(pitch, length=length, level=0.25) for pitch in (110, 277, 415))


def gain_db(original, clipped, restored):
    return sdr_db(original, restored) - sdr_db(original, clipped)


def test_levels_are_found_for_each_side_and_channel():
    clipped = chord().clip([-0.25, -1], [0.5, 0.125]).astype(np.float32)
    left, right = find_clipping(clipped, rate_hz=RATE_HZ)
    assert (left.low, left.high, right.low, right.high) == (-0.25, 0.5, -math.inf, 0.125)
    assert right.samples == np.count_nonzero(chord()[:, 1] >= 0.125)


def test_a_dithered_plateau_is_found(tmp_path):
    steps = np.rint(chord().clip(-0.3, 0.3) * 2**15)
    steps += np.random.default_rng(0).integers(-1, 2, steps.shape)
    soundfile.write(tmp_path / "take.wav", steps.astype(np.int16), RATE_HZ)
    found = find_clipping(tmp_path / "take.wav")[0]
    assert (found.low, found.high) == pytest.approx((-0.3, 0.3), abs=1e-4)
    assert found.samples >= np.count_nonzero(np.abs(chord()[:, 0]) >= 0.3)


@pytest.mark.parametrize(
    "sound", [chord(), np.sin(np.arange(9000) / 70)[:, None], np.zeros((50, 1)), np.ones((1, 1))]
)
def test_unclipped_sound_passes_unchanged(sound):
    assert not any(found.samples for found in find_clipping(sound, rate_hz=RATE_HZ))
    np.testing.assert_array_equal(declip(sound, rate_hz=RATE_HZ), sound.astype(np.float32))


@pytest.mark.parametrize(
    "constraint", ["unconstrained", "ignored", "signal", "pinned", "covariance"]
)
def test_declipping_restores_the_peaks_and_nothing_else(constraint):
    original = chord()[:, :1]
    clipped = original.clip(-0.3, 0.4)
    restored = declip(clipped, rate_hz=RATE_HZ, constraint=constraint, iterations=3)
    intact = (original > -0.3) & (original < 0.4)
    np.testing.assert_array_equal(restored[intact], original[intact])
    assert gain_db(original, clipped, restored) > 10
    if constraint != "unconstrained":
        assert np.all(np.abs(restored) >= np.abs(clipped) - 1e-7)


def test_blocks_join_up_whatever_the_threads(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_SECONDS", 0.2)
    monkeypatch.setattr(blocks, "_CONTEXT_SECONDS", 0.1)
    original = chord(4801)
    clipped, fractions = original.clip(-0.35, 0.35), []
    restored = declip(clipped, rate_hz=RATE_HZ, iterations=2, threads=1, progress=fractions.append)
    intact = original == clipped
    np.testing.assert_array_equal(restored[intact], original[intact])
    assert gain_db(original, clipped, restored) > 10
    assert fractions == pytest.approx([1 / 3, 2 / 3, 1])
    np.testing.assert_array_equal(
        declip(clipped, rate_hz=RATE_HZ, iterations=2, threads=2), restored
    )


@pytest.mark.parametrize("drive", [30, 1e9])
def test_nearly_square_waves_stay_finite(drive):
    clipped = (chord(700)[:, 0] * drive).clip(-1, 1)
    assert np.abs(declip(clipped, rate_hz=1000)).max() < 1000


def test_peaks_above_full_scale_go_to_float_wav_but_not_to_flac(tmp_path):
    source = tmp_path / "take.wav"
    soundfile.write(source, (2 * chord()[:, 0]).clip(-1, 1), RATE_HZ, "PCM_16")
    declip(source, tmp_path / "out.wav", iterations=2)
    assert read(tmp_path / "out.wav").max() > 1.1
    with pytest.raises(CissError, match="above full scale"):
        declip(source, tmp_path / "out.flac", iterations=2)
    with pytest.raises(CissError, match="is an input"):
        declip(source, source, force=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.wav", "take.wav"]


@pytest.mark.parametrize(
    "options",
    [{"levels": (0.1, 0.5)}, {"levels": (math.nan, 1)}, {"constraint": "x"}, {"iterations": 0}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(CissError, match=next(iter(options))):
        declip(chord(), rate_hz=RATE_HZ, **options)


def test_known_silences_separate_a_clipped_mix():
    low, high = (tone(pitch, length=9600, pans=(1,)) for pitch in (110, 730))
    low[:3200] = high[6400:] = 0
    clipped = (low + high).clip(-0.2, 0.2)
    silences = {"low": [(0, 0.4)], "high": [(0.8, 1.2)]}
    joint = declip_and_separate(clipped, silences, rate_hz=RATE_HZ, iterations=8)
    alone = declip_and_separate(clipped, silences, rate_hz=RATE_HZ, levels=(-9, 9), iterations=8)
    intact = np.abs(clipped) < 0.2
    np.testing.assert_allclose(sum(joint.values())[intact], clipped[intact], atol=1e-6)
    for name, source in {"low": low, "high": high}.items():
        assert sdr_db(source, joint[name]) > max(15, sdr_db(source, alone[name]) + 2)
