import numpy as np
import pytest

from ciss.demo_song import RATE_HZ, demo_song


@pytest.fixture(scope="module")
def song():
    return demo_song()


def test_four_balanced_stereo_stems_whose_sum_does_not_clip(song):
    assert list(song) == ["drums", "bass", "keys", "vocals"]
    for stem in song.values():
        assert stem.dtype == np.float32
        assert stem.shape == (16 * RATE_HZ, 2)
        assert 0.03 < stem.std() < 0.1
    assert np.abs(sum(song.values())).max() < 1


def test_it_is_the_same_every_time(song):
    for name, stem in demo_song().items():
        np.testing.assert_array_equal(stem, song[name])


@pytest.mark.parametrize(("name", "tonic_hz"), [("bass", 65.41), ("vocals", 523.25)])
def test_it_ends_in_tune_on_c(song, name, tonic_hz):
    last_bar = song[name][14 * RATE_HZ : 15 * RATE_HZ, 0]
    spectrum = np.abs(np.fft.rfft(last_bar))
    assert np.argmax(spectrum[: round(1.5 * tonic_hz)]) == pytest.approx(tonic_hz, rel=0.015)
