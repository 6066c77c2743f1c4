import numpy as np
import pytest

from ciss.model import banded


def complex_noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize(("frames", "width"), [(1, 1), (2, 4), (9, 3)])
def test_the_band_agrees_with_dense_algebra(frames, width):
    rng = np.random.default_rng(0)
    entries = frames + width - 1
    taps, values = complex_noise(rng, 1, width), complex_noise(rng, 1, frames)
    weights = rng.uniform(0.5, 2, (1, frames))
    matrix = np.array([np.pad(taps[0], (t, frames - 1 - t)) for t in range(frames)])
    covariance = np.linalg.inv(np.eye(entries) + matrix.conj().T * weights @ matrix)
    mean = covariance @ (matrix.conj().T * weights @ values[0])
    power = np.abs(matrix @ mean) ** 2 + np.diag(matrix @ covariance @ matrix.conj().T).real

    band, vector = np.zeros((1, entries, width), complex), np.zeros((1, entries), complex)
    band[..., 0] = 1
    banded.observe(band, vector, taps, weights, values)
    assert banded.solve(band, vector) == pytest.approx(-np.linalg.slogdet(covariance)[1])
    np.testing.assert_allclose(vector[0], mean)
    for lag in range(width):
        np.testing.assert_allclose(band[0, : entries - lag, lag], np.diag(covariance, -lag))
    banded.add_mean(band, vector)
    np.testing.assert_allclose(banded.output_power(band, taps)[0], power)
    normal = banded.normal_matrices(band, weights[0])[0]
    assert taps[0].conj() @ normal @ taps[0] == pytest.approx(weights[0] @ power)
