import numpy as np

from ciss.model.ntf import Ntf, fit_ntf, is_divergence, random_ntf


def draw_variance(rng):
    return Ntf(*(rng.exponential(size=(n, 3)) ** 2 for n in (2, 30, 40))).variance()


def test_weighted_cost_never_rises():
    rng = np.random.default_rng(0)
    power = draw_variance(rng) * rng.exponential(size=(2, 40, 30)) + 0.1
    weights = rng.uniform(size=power.shape)
    model = random_ntf(power, 3, rng)
    costs = []
    for _ in range(20):
        costs.append(is_divergence(power, model.variance() + 0.1, weights))
        model = fit_ntf(power, model, iterations=1, floor=0.1, weights=weights)
    assert np.all(np.diff(costs) < 0)


def test_recovers_variances_of_its_own_form():
    rng = np.random.default_rng(1)
    variance = draw_variance(rng)
    model = fit_ntf(variance, random_ntf(variance, 5, rng), iterations=500)
    assert is_divergence(variance, model.variance()) / variance.size < 1e-3
