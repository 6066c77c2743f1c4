import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ciss.audio.track import ArrayTrack, channel_map
from ciss.audio.views import resampled, shifted, summed

RATES = [(44100, 48000), (48000, 44100), (8000, 192000), (192000, 8000), (8000, 8001)]


def tone(frequency_hz, rate_hz, length):
    return np.sin(2 * np.pi * frequency_hz / rate_hz * np.arange(length) + 1)


@pytest.mark.parametrize(("source_hz", "target_hz"), RATES)
def test_a_tone_near_nyquist_keeps_its_level_and_phase(source_hz, target_hz):
    frequency_hz = 0.99 * min(source_hz, target_hz) / 2
    track = resampled(ArrayTrack(tone(frequency_hz, source_hz, source_hz), source_hz), target_hz)
    assert (track.rate_hz, track.length) == (target_hz, target_hz)
    inner = slice(target_hz // 4, -target_hz // 4)
    expected = tone(frequency_hz, target_hz, target_hz)
    assert_allclose(track.read(0, target_hz)[inner, 0], expected[inner], atol=1e-5)


def test_what_lies_above_nyquist_is_removed():
    track = resampled(ArrayTrack(tone(1.01 * 22050, 48000, 48000), 48000), 44100)
    assert np.abs(track.read(3000, 41000)).max() < 1e-5


def test_up_and_down_restores_even_white_noise():
    noise = np.random.default_rng(0).standard_normal((80000, 1))
    back = resampled(resampled(ArrayTrack(noise, 44100), 48000), 44100)
    assert_allclose(back.read(0, 76000), noise[:76000], atol=1e-5)


def test_samples_do_not_depend_on_the_range_read(music):
    source = ArrayTrack(music(90000), 44100)
    whole = resampled(source, 48000).read(0, 99000)
    for start, stop in [(0, 1), (31000, 70001), (97000, 99000)]:
        assert_array_equal(resampled(source, 48000).read(start, stop), whole[start:stop])


def test_one_sample_and_silence_are_resampled():
    assert_allclose(resampled(ArrayTrack([0.5], 8000), 24000).read(0, 4).T, [[0.5] * 3 + [0]], 1e-5)
    assert not resampled(ArrayTrack(np.zeros(99), 8000), 44100).read(0, 600).any()


def test_shifting():
    track = ArrayTrack([1.0, 2.0, 3.0], 8000)
    assert shifted(track, 1, -2).read(0, 5).ravel().tolist() == [0, -2, -4, -6, 0]
    assert shifted(track, -1).read(-1, 3).ravel().tolist() == [0, 2, 3, 0]
    assert shifted(track, -9).length == 0


@pytest.mark.parametrize("channels", [None, 1, 2, 8])
def test_a_sum_follows_the_channel_map(music, channels):
    sounds = [music(90, 1), music(70, 2), music(50, 6)]
    total = summed([ArrayTrack(sound, 8000) for sound in sounds], channels=channels)
    expected = np.zeros((90, channels or 6))
    for sound in sounds:
        expected[: len(sound)] += sound @ channel_map(sound.shape[1], channels or 6).T
    assert_array_equal(total.read(0, total.length), expected)
