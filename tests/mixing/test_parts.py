import numpy as np
import pytest

from support.served_song import BLOCK_LENGTH, RATE_HZ, noise_stems, parts_of

STEMS = noise_stems(seconds=6)


def taken_apart(stems, mix):
    """(parts, samples, channels)."""
    parts = parts_of(stems, mix)
    blocks = [parts.block(index) for index in range(parts.block_count)]
    return np.concatenate(blocks, axis=2).transpose(0, 2, 1)


def sdr_db(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / (np.sum((truth - estimate) ** 2) + 1e-20))


def pumped(stems):
    time = np.arange(stems.shape[1])[:, None] / RATE_HZ
    return stems * (2 + np.sin(2 * np.pi * 4 * time))


@pytest.mark.parametrize(
    ("master", "least_db"),
    [
        pytest.param(lambda stems: 3 * stems, 60, id="louder"),
        pytest.param(lambda stems: -0.1 * stems, 60, id="quieter and inverted"),
        pytest.param(pumped, 40, id="compressed"),
        pytest.param(lambda stems: stems + 0.4 * np.roll(stems, 1, axis=1), 22, id="equalised"),
        pytest.param(lambda stems: stems * [[[1, 0.3]], [[0.5, 0.5]], [[1, 2]]], 25, id="panned"),
    ],
)
def test_stems_are_found_as_the_mix_has_them(master, least_db):
    images = master(STEMS).astype(np.float32)
    parts = taken_apart(STEMS, images.sum(axis=0))
    assert sdr_db(images, parts[:-1]) > least_db
    np.testing.assert_allclose(parts.sum(axis=0), images.sum(axis=0), atol=1e-6)


def test_a_part_with_no_stem_is_left_as_the_rest():
    parts = taken_apart(STEMS[:1], STEMS.sum(axis=0))
    assert sdr_db(STEMS[1:].sum(axis=0), parts[-1]) > 25


def test_silent_and_doubled_stems_do_no_harm():
    stems = np.stack([STEMS[0], STEMS[0], 0 * STEMS[0]])
    parts = taken_apart(stems, 3 * STEMS[0])
    assert sdr_db(1.5 * stems, parts[:-1]) > 60
    assert not taken_apart(0 * STEMS, STEMS[0])[:-1].any()


def test_a_mono_stem_sounds_in_both_channels():
    stems = [STEMS[0][:, :1], STEMS[1]]
    parts = taken_apart(stems, sum(stems))
    np.testing.assert_array_equal(parts[0], stems[0].repeat(2, axis=1))


def test_filters_change_smoothly_between_blocks():
    time = np.arange(2 * BLOCK_LENGTH)[:, None] / RATE_HZ
    low, high = (0.3 * np.cos(2 * np.pi * hz * time) for hz in (125, 3000))
    image = taken_apart([low, high], low * (1 + time / 2) + high)[0, :, 0]
    slopes = np.abs(np.diff(image))
    assert slopes[BLOCK_LENGTH - 1] < slopes[BLOCK_LENGTH - 1000 : BLOCK_LENGTH - 1].max()


@pytest.mark.parametrize("length", [1, 100, BLOCK_LENGTH, BLOCK_LENGTH + 1])
def test_any_length_is_kept(length):
    parts = taken_apart(STEMS[:, :length], 2 * STEMS[:, :length].sum(axis=0))
    assert parts.shape == (4, length, 2)
    assert np.isfinite(parts).all()
