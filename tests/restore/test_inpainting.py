import numpy as np
import pytest
import soundfile

from ciss import CissError, CissWarning
from ciss.restore import inpaint
from support.small_songs import RATE_HZ, read, sdr_db, tone

SOUND = tone(220, length=4000) + tone(590, length=4000)


def test_a_gap_is_filled_whatever_stood_in_it():
    results = []
    for click in (0, 0.9):
        damaged = SOUND.copy()
        damaged[2000:2080] = click
        results.append(inpaint(damaged, rate_hz=RATE_HZ, gaps=[(0.25, 0.26)], iterations=4))
    np.testing.assert_array_equal(*results)
    assert sdr_db(SOUND[2000:2080], results[0][2000:2080]) > 12
    results[0][2000:2080] = SOUND[2000:2080]
    np.testing.assert_array_equal(results[0], SOUND)


def test_random_samples_are_enough():
    missing = np.random.default_rng(0).random(SOUND.shape) > 0.15
    restored = inpaint(SOUND * ~missing, rate_hz=RATE_HZ, mask=missing)
    np.testing.assert_array_equal(restored[~missing], SOUND[~missing])
    assert sdr_db(SOUND, restored) > 12


def test_masks_come_as_arrays_or_files(tmp_path):
    missing = np.arange(len(SOUND)) % 500 < 4
    np.save(tmp_path / "mask.npy", missing)
    soundfile.write(tmp_path / "mask.wav", missing * 0.5, RATE_HZ)
    soundfile.write(tmp_path / "take.wav", SOUND, RATE_HZ, "PCM_16")
    expected = inpaint(tmp_path / "take.wav", mask=missing, iterations=1)
    assert np.any(expected != read(tmp_path / "take.wav"))
    for name in ("mask.npy", "mask.wav"):
        output = tmp_path / f"{name}.flac"
        inpaint(tmp_path / "take.wav", output, mask=tmp_path / name, iterations=1)
        assert soundfile.info(output).subtype == "PCM_16"
        np.testing.assert_allclose(read(output), expected, atol=2**-16)


@pytest.mark.parametrize("gap", [(0, 9), (0, 0.2), (0.1, 0.45)])
def test_a_long_gap_fades_out_with_a_warning(gap):
    with pytest.warns(CissWarning, match="fades out"):
        restored = inpaint(SOUND[::4, 0], rate_hz=RATE_HZ // 4, gaps=[gap], iterations=2)
    assert np.abs(restored).max() < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing is marked"),
        ({"gaps": [(0.3, 0.2)]}, "not a range"),
        ({"gaps": [(7, 8)]}, "not a range"),
        ({"mask": np.zeros(5)}, "samples, channels"),
        ({"mask": ["a"]}, "not an array of numbers"),
        ({"mask": "absent.npy"}, "absent.npy: cannot be read"),
    ],
)
def test_bad_marks_are_refused(options, message):
    with pytest.raises(CissError, match=message):
        inpaint(SOUND, rate_hz=RATE_HZ, **options)
