"""The compiled posterior and KLT, against Ozerov et al. 2013 written out plainly."""

import numpy as np
import pytest

from ciss.jit.vectors import LANES
from ciss.model.exact_math import exact_log2, exact_powers
from ciss.model.klt import MAX_MEMBERS, klt, rotate
from ciss.model.posterior import MixingRuns
from ciss.model.posterior import posterior as posterior_of_runs

POINTS = 100  # more than one batch of the solver


def draw(stems, channels, noise=0.01):
    """Variances of the stems and of the noise in each channel, and a mixing matrix."""
    rng = np.random.default_rng(stems)
    variance = np.exp(rng.normal(0, 2, (stems + channels, POINTS)))
    variance[stems:] *= noise
    mixing = rng.normal(size=(channels, stems + channels, POINTS))
    mixing[:, stems:] = np.eye(channels)[:, :, None]
    return variance, mixing


def posterior(variance, mixing):
    """In two runs, neither of whole vectors, whose matrices lie the other way round."""
    runs = MixingRuns(np.roll(mixing, -43, axis=2), np.array([0, 43, POINTS]), np.array([57, 0]))
    return posterior_of_runs(variance, runs)


def rotated(values, edges, transform, inverse):
    old = np.pad(values, [(0, 0), (0, LANES)])
    new = old.copy()
    rotate(old, new, edges, 0, POINTS, transform, inverse)
    return new[:, :-LANES]


def textbook(variance, mixing, stems):
    """Equations 11 and 9 at one point: the Wiener gain and the posterior covariance."""
    prior, a = np.diag(variance[:stems]), mixing[:, :stems]
    gain = prior @ a.T @ np.linalg.inv(a @ prior @ a.T + np.diag(variance[stems:]))
    return gain, (np.eye(stems) - gain @ a) @ prior


@pytest.mark.parametrize(("stems", "channels"), [(1, 1), (3, 1), (8, 2), (7, 6)])
def test_posterior_is_equations_9_to_11(stems, channels):
    variance, mixing = draw(stems, channels)
    result = posterior(variance, mixing)
    for p in range(POINTS):
        gain, covariance = textbook(variance[:, p], mixing[:, :, p], stems)
        explained = result.explained[:, :stems, p]
        ours = np.diag(variance[:stems, p]) - explained.T @ explained
        np.testing.assert_allclose(result.gain[:stems, :, p], gain, rtol=1e-4, atol=1e-6)
        np.testing.assert_allclose(ours, covariance, atol=1e-7)


@pytest.mark.parametrize(("stems", "channels"), [(2, 1), (5, 1), (8, 2), (16, 2)])
def test_klt_is_the_eigenbasis_of_equation_12(stems, channels):
    variance, mixing = draw(stems, channels)
    steps = np.random.default_rng(0).uniform(0.5, 2, (stems, POINTS))
    transform = klt(variance, posterior(variance, mixing).explained, steps, 0.0, 7)
    bases = np.tile(np.eye(stems, dtype=np.float32), POINTS)
    bases = rotated(bases, np.arange(POINTS + 1) * stems, transform, False)
    for p, basis in enumerate(np.split(bases, POINTS, axis=1)):
        _, covariance = textbook(variance[:, p], mixing[:, :, p], stems)
        covariance /= np.outer(steps[:, p], steps[:, p])
        ours = transform.variance[:, p]
        np.testing.assert_allclose(np.sort(ours), np.linalg.eigvalsh(covariance), atol=1e-7)
        np.testing.assert_allclose(basis.T * ours @ basis, covariance, atol=1e-6 * ours.max())


def test_an_exact_mix_leaves_one_dimension_a_channel_with_nothing_to_code():
    variance, mixing = draw(8, 2, noise=1e-15)
    transform = klt(variance, posterior(variance, mixing).explained, np.ones((8, POINTS)), 0.0, 7)
    assert np.all(np.sum(transform.variance < 1e-9, axis=0) == 2)


def test_only_the_most_uncertain_sources_are_rotated_and_the_inverse_undoes_it():
    variance, mixing = draw(40, 2)
    transform = klt(variance, posterior(variance, mixing).explained, np.ones((40, POINTS)), 0.5, 2)
    values = np.random.default_rng(0).normal(size=(40, POINTS)).astype(np.float32)
    turned = rotated(values, np.arange(POINTS + 1), transform, False)
    for p in range(POINTS):
        marginal = textbook(variance[:, p], mixing[:, :, p], 40)[1].diagonal()
        strongest = [s for s in np.argsort(-marginal)[:MAX_MEMBERS] if marginal[s] > 0.5]
        assert transform.members[p, : transform.sizes[p]].tolist() == strongest
        assert set(np.flatnonzero(turned[:, p] != values[:, p])) <= set(strongest)
    turned = rotated(turned, np.arange(POINTS + 1), transform, True)
    np.testing.assert_allclose(turned, values, atol=1e-5)


def test_the_exact_stand_ins_are_as_close_as_they_say():
    octaves = np.linspace(-300, 300, 7001)
    np.testing.assert_allclose(exact_powers(octaves), 2**octaves, rtol=0.004)
    np.testing.assert_allclose([exact_log2(x) for x in 2**octaves], octaves, atol=0.009)
