"""The solver against equations 15-25 of Bilen et al. 2018, written out plainly."""

import numpy as np
import pytest
from scipy.stats import truncnorm

from ciss.model.incomplete.bounds import BoundedMix
from ciss.model.incomplete.gaps import GappedMix, observe_gaps
from ciss.model.incomplete.gem import fit_incomplete
from ciss.model.incomplete.samples import SampledSources, Samples
from ciss.model.ntf import random_ntf
from ciss.transform.stft import sine_window

SIZE = 32
BINS = SIZE // 2 + 1
DFT = np.fft.fft(np.eye(SIZE), norm="ortho")
NO_SAMPLES = (np.empty(0, int), np.empty(0), np.empty(0))


def plain_posterior(variance, sources, mix_times, mix_values):
    """One frame's mean, power and cost. `sources` holds (times, values, noise) for each."""
    priors = [np.diag(np.concatenate([v, v[-2:0:-1]])) for v in variance]  # 24
    mix = DFT[:, mix_times]
    own = [DFT[:, times] for times, _, _ in sources]
    rows = [
        [
            u.conj().T @ prior @ u + np.diag(noise)  # 19
            if k == j
            else np.zeros((u.shape[1], other.shape[1]))
            for k, other in enumerate(own)
        ]
        + [u.conj().T @ prior @ mix]  # 21
        for j, (u, prior, (_, _, noise)) in enumerate(zip(own, priors, sources, strict=True))
    ]
    last = [row[-1].conj().T for row in rows] + [mix.conj().T @ sum(priors) @ mix]  # 20
    covariance = np.block([*rows, last])  # 17
    inverse = np.linalg.inv(covariance)
    observed = np.concatenate([*(values for _, values, _ in sources), mix_values])  # 11
    means, powers = [], []
    for j, prior in enumerate(priors):
        parts = [u.conj().T @ prior * (k == j) for k, u in enumerate(own)]  # 22
        cross = np.vstack([*parts, mix.conj().T @ prior])  # 18, 23
        mean = cross.conj().T @ inverse @ observed  # 15
        posterior = prior - cross.conj().T @ inverse @ cross  # 16
        means.append(mean[:BINS])
        powers.append((np.abs(mean) ** 2 + posterior.diagonal().real)[:BINS])  # 25
    cost = (observed @ inverse @ observed).real + np.linalg.slogdet(covariance)[1]
    return np.array(means), np.array(powers), cost


def assert_agrees(evidence, frame, mean, power):
    np.testing.assert_allclose(evidence.mean()[:, frame], mean, atol=1e-4)
    np.testing.assert_allclose(evidence.power()[0][:, frame], power, atol=1e-4, rtol=1e-4)


def gapped(values, missing, direction=None):
    return GappedMix(
        values, missing, np.zeros(values.shape, int) if direction is None else direction
    )


@pytest.mark.parametrize("counts", [(5,), (4, 7, 3), (6, 0, 32), (0, 0)])
@pytest.mark.parametrize("with_mix", [True, False])
def test_sampled_sources_match_the_paper(counts, with_mix):
    rng = np.random.default_rng(sum(counts))
    variance = rng.lognormal(0, 1.5, (len(counts), 3, BINS)).astype(np.float32)
    sources = [
        (np.sort(rng.choice(SIZE, n, replace=False)), rng.normal(size=n), rng.uniform(0.01, 0.2, n))
        for n in counts
    ]
    mix = rng.normal(size=(3, SIZE))
    spectra = np.fft.rfft(mix, norm="ortho") if with_mix else None
    observed = SampledSources([Samples(*each) for each in sources], spectra, 3, SIZE, SIZE // 2)
    window = sine_window(SIZE, SIZE // 2)
    # Frame 1 covers samples 0 to SIZE.
    windowed = [(t, values * window[t], noise * window[t] ** 2) for t, values, noise in sources]
    known = np.arange(SIZE if with_mix else 0)
    mean, power, _ = plain_posterior(variance[:, 1], windowed, known, mix[1, known])
    assert_agrees(observed.observe(variance), 1, mean, power)
    np.testing.assert_allclose(
        observed.observe(variance, mean_only=True).mean()[:, 1], mean, atol=1e-4
    )


@pytest.mark.parametrize("sources", [1, 3])
@pytest.mark.parametrize("lost", [0, 1, 10, 16, 17, 31, 32])
def test_a_gapped_mix_matches_the_paper(sources, lost):
    rng = np.random.default_rng(lost)
    variance = rng.lognormal(0, 1.5, (sources, 1, BINS)).astype(np.float32)
    values, missing = rng.normal(size=(1, SIZE)), rng.permutation(SIZE)[None] < lost
    known = np.flatnonzero(~missing)
    mean, power, _ = plain_posterior(
        variance[:, 0], [NO_SAMPLES] * sources, known, values[0, known]
    )
    assert_agrees(observe_gaps(gapped(values, missing), variance), 0, mean, power)


def clipped_frame(level=0.8):
    rng = np.random.default_rng(0)
    variance = rng.lognormal(0, 1, (1, 1, BINS)).astype(np.float32)
    values = rng.normal(size=(1, SIZE)).clip(-level, level)
    missing = np.abs(values) == level
    return gapped(values, missing, (np.sign(values) * missing).astype(int)), variance


def margins(mix, evidence):
    """How far each clipped sample lies beyond its level."""
    filled = np.fft.irfft(evidence.mean()[0], norm="ortho")
    return (mix.direction * (filled - mix.values))[mix.missing]


def test_signal_projection_moves_only_the_samples_that_fall_short():
    mix, variance = clipped_frame()
    free, projected = (observe_gaps(mix, variance, projection=p) for p in (None, "signal"))
    assert margins(mix, free).min() < -0.1
    np.testing.assert_allclose(margins(mix, projected), margins(mix, free).clip(0), atol=1e-5)
    np.testing.assert_array_equal(projected.precision, free.precision)


def test_covariance_projection_observes_the_samples_that_it_pins():
    mix, variance = clipped_frame()
    evidence = observe_gaps(mix, variance, projection="pinned")
    assert margins(mix, evidence).min() > -1e-5
    known = ~mix.missing
    known[mix.missing] = margins(mix, evidence) < 1e-5
    assert known.sum() > (~mix.missing).sum()
    times = np.flatnonzero(known)
    mean, power, _ = plain_posterior(variance[:, 0], [NO_SAMPLES], times, mix.values[0, times])
    assert_agrees(evidence, 0, mean, power)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_bound_gives_the_moments_of_the_truncated_gaussian(sign):
    mix, variance = clipped_frame()
    missing = np.arange(SIZE)[None] == 9
    mix = gapped(mix.values, missing, sign * missing)
    free = observe_gaps(mix, variance)

    def moments(evidence):
        spread = evidence.power()[0] - np.abs(evidence.mean()) ** 2
        return margins(mix, evidence)[0], spread.mean() * SIZE

    centre, spread = moments(free)
    exact = truncnorm(-centre / spread**0.5, np.inf, centre, spread**0.5)
    bounded = BoundedMix(mix)
    for _ in range(15):
        evidence = bounded.observe(variance)
    assert moments(evidence) == pytest.approx((exact.mean(), exact.var()), rel=1e-3)


def costs_of_fit(reach, iterations):
    """The negative log-likelihood before each iteration, on data drawn from a model."""
    rng = np.random.default_rng(1)
    true = rng.lognormal(0, 1, (40, 1)) * rng.lognormal(0, 2, BINS)
    values = np.fft.irfft(np.fft.rfft(rng.normal(size=(40, SIZE))) * np.sqrt(true))
    mix = gapped(values, rng.random(values.shape) < 0.6)
    costs = []

    def observe(variance):
        frames = zip(variance[0], map(np.flatnonzero, ~mix.missing), values, strict=True)
        costs.append(sum(plain_posterior([v], [NO_SAMPLES], t, x[t])[2] for v, t, x in frames))
        return observe_gaps(mix, variance)

    start = random_ntf(np.full((1, 40, BINS), true.mean(), np.float32), 1, rng)
    observe(fit_incomplete(observe, start, iterations=iterations, reach=reach).variance())
    return costs


def test_the_likelihood_rises_and_longer_steps_get_there_sooner():
    published = costs_of_fit(reach=0, iterations=8)
    assert np.all(np.diff(published) < 0)
    assert costs_of_fit(reach=0.3, iterations=3)[-1] < published[-1]
