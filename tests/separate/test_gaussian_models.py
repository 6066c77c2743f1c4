"""The algorithms behind --sources, --model and --example, on data drawn from their own models."""

import itertools

import numpy as np
import pytest

from ciss.model.ntf import is_divergence
from ciss.separate import generic_models, patterns, states
from ciss.separate.flexible import condition, em_step
from ciss.separate.grid import Grid
from ciss.separate.multichannel_nmf import mu_step
from ciss.separate.spatial import SpatialModel
from ciss.separate.spec import PARTS, STATES, LayerSpec, SourceSpec
from ciss.separate.spectral import random_model
from ciss.separate.start import blind_start

GRID, FRAMES, BINS = Grid(rate_hz=2000, hop=32), 120, 33
NOISE = np.full(BINS, 1e-2)
PLAIN = (LayerSpec(components=3),)
LAYERS = {
    "plain": PLAIN,
    "harmonic, decaying": (LayerSpec("harmonic", 2, (150, 200), decay_ms=30),),
    "all free": (LayerSpec("smooth", 3, decay_ms=30, free=frozenset(PARTS)),),
    "excitation and filter": (LayerSpec(components=3), LayerSpec("smooth", 2)),
}


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def draw_images(rng, mixing):
    """Three sources of three components each, through (sources, channels, bins)."""
    variance = rng.gamma(0.1, 1, (3, FRAMES, 3)) @ rng.gamma(0.5, 1, (3, 3, BINS)) + 1e-4
    return mixing[:, :, None] * (np.sqrt(variance) * normal(rng, *variance.shape))[:, None]


def pans(*degrees):
    angles = np.radians(degrees)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)[..., None] * np.ones(BINS, complex)


def models(layers, rng, count=3, **options):
    return [
        random_model(SourceSpec("", layers, **options), GRID, FRAMES, rng) for _ in range(count)
    ]


def costs_of(step, mix, spectral, spatial):
    costs = []
    for _ in range(15):
        step(mix, spectral, spatial, NOISE)
        costs.append(condition(mix, spectral, spatial, NOISE).cost())
    return np.array(costs)


@pytest.mark.parametrize("layers", LAYERS.values(), ids=LAYERS)
@pytest.mark.parametrize("kinds", ["iii", "ccc", "FFF", "icF", "Ici"])
def test_em_lowers_the_cost(layers, kinds):
    """i is instantaneous and c convolutive, of rank 1; I and F are the same at full rank."""
    rng = np.random.default_rng(0)
    mix = draw_images(rng, normal(rng, 3, 2, BINS)).sum(axis=0)
    spatial = [
        SpatialModel(a, kind in "iI") for a, kind in zip(pans(10, 40, 80), kinds, strict=True)
    ]
    for model, kind in zip(spatial, kinds, strict=True):
        if kind.isupper():
            model.values = model.covariance() + 0.1 * np.eye(2)[..., None]
    assert np.all(np.diff(costs_of(em_step, mix, models(layers, rng), spatial)) < 0)
    for model in spatial:
        same_in_every_bin = np.allclose(model.values, model.values[..., :1].real)
        assert same_in_every_bin == model.instantaneous


@pytest.mark.parametrize("instantaneous", [True, False])
def test_mu_lowers_the_divergence_of_the_channels(instantaneous):
    rng = np.random.default_rng(1)
    mix, spectral = draw_images(rng, pans(15, 45, 70)).sum(axis=0), models(PLAIN, rng)
    spatial = [SpatialModel(gains, instantaneous) for gains in pans(10, 40, 80)]
    costs = costs_of(mu_step, mix, spectral, spatial)
    assert np.all(np.diff(costs) < 0)
    gains = np.einsum("jaaf->jaf", np.array([model.values.real for model in spatial]))
    variance = np.einsum("jaf,jnf->anf", gains, [model.variance() for model in spectral]) + NOISE
    assert costs[-1] == pytest.approx(np.sum(abs(mix) ** 2 / variance + np.log(variance)), rel=1e-4)


@pytest.mark.parametrize("instantaneous", [True, False])
def test_em_finds_the_mixing_from_a_wrong_start(instantaneous):
    rng = np.random.default_rng(2)
    truth = pans(15, 45, 75)
    if not instantaneous:
        truth[:, 1] *= np.exp(1j * rng.uniform(-0.4, 0.4, (3, BINS)))
    mix, spectral = draw_images(rng, truth).sum(axis=0), models(PLAIN, rng)
    spatial = [SpatialModel(gains, instantaneous) for gains in pans(5, 53, 85)]
    for level in np.geomspace(3e-2, 1e-3, 150):
        em_step(mix, spectral, spatial, np.full(BINS, level))
    found = np.array([model.values / np.linalg.norm(model.values, axis=0) for model in spatial])
    degrees = np.degrees(np.arccos(np.minimum(abs(np.sum(found * truth.conj(), axis=1)), 1)))
    assert np.median(degrees, axis=1).max() < 2


@pytest.mark.parametrize(
    ("step", "mixing", "rank", "channels", "least_db"),
    [
        (em_step, "instantaneous", 1, 2, 12),
        (em_step, "instantaneous", 1, 3, 20),
        (mu_step, "instantaneous", 1, 2, 5),
        (em_step, "convolutive", 1, 2, 10),
        (em_step, "convolutive", "full", 2, 10),
        (em_step, "convolutive", "full", 4, 10),
    ],
)
def test_sources_of_the_model_come_back_from_a_blind_start(step, mixing, rank, channels, least_db):
    rng = np.random.default_rng(3)
    truth = pans(15, 45, 75) if channels == 2 else np.eye(3, channels)[..., None] + 0.4 + 0j
    if mixing == "convolutive":
        delays_s = np.outer([-1e-3, 0, 1.5e-3], np.arange(channels))[..., None]
        truth = truth * np.exp(-2j * np.pi * delays_s * GRID.frequencies_hz)
    images = draw_images(rng, truth)
    mix = images.sum(axis=0).astype(np.complex64)
    spectral, spatial = blind_start(mix, GRID, [SourceSpec("", PLAIN, mixing, rank)] * 3, rng)
    for level in np.geomspace(1e-2, 1e-4, 30):
        step(mix, spectral, spatial, np.full(BINS, level))
    posterior = condition(mix, spectral, spatial, np.full(BINS, 1e-4))
    found = [posterior.image(source) for source in range(3)]
    error = min(np.linalg.norm(images - order) for order in itertools.permutations(found))
    assert 20 * np.log10(np.linalg.norm(images) / error) > least_db


@pytest.mark.parametrize("free", PARTS)
def test_only_free_parts_move_and_zeros_stay(free):
    rng = np.random.default_rng(4)
    spec = LayerSpec("harmonic", 2, (150, 200), decay_ms=30, free=frozenset({free}))
    [model] = models((spec,), rng, count=1)
    parts, power = model.layers[0].parts, rng.gamma(1, 1, (FRAMES, BINS)).astype(np.float32)
    before = {name: part.copy() for name, part in parts.items()}
    divergence = is_divergence(power, model.variance())
    model.fit(power)
    assert is_divergence(power, model.variance()) < divergence
    for name, part in parts.items():
        assert (abs(part - before[name]).sum() > 0) == (name == free)
        assert (part != 0).sum() == (before[name] != 0).sum()


@pytest.mark.parametrize("kind", STATES)
def test_states_of_a_markov_chain_are_recovered(kind):
    rng = np.random.default_rng(5)
    path = np.repeat(rng.integers(3, size=FRAMES // 10), 10)
    gains = rng.lognormal(0, 1, (FRAMES, 1)) if kind.startswith("scaled") else 1
    variance = rng.lognormal(0, 1.5, (3, BINS))[path] * gains
    power = (variance * rng.exponential(size=variance.shape)).astype(np.float32)
    [model] = models((LayerSpec(components=3, states=kind),), rng, count=1)
    for rough in [True] * 30 + [False] * 10:
        model.fit(power, rough=rough)
    [layer] = model.layers
    assert np.all(np.count_nonzero(layer.parts["activations"], axis=1) == 1)
    found = layer.parts["activations"].argmax(axis=1)
    assert np.array_equal(found == found[:, None], path == path[:, None])
    assert np.median(abs(np.log(model.variance() / variance))) < 0.25
    assert (layer.transitions.diagonal().min() > 0.7) == kind.endswith("hmm")


def test_viterbi_agrees_with_trying_every_path():
    rng = np.random.default_rng(6)
    costs, transitions = rng.uniform(0, 2, (6, 3)), rng.dirichlet(np.ones(3), 3)

    def total(path):
        return costs[range(6), path].sum() - np.log(transitions[path[:-1], path[1:]]).sum()

    best = min(itertools.product(range(3), repeat=6), key=total)
    assert tuple(states.best_path(costs, transitions)) == best


def test_a_comb_peaks_at_the_partials_of_its_pitch():
    frequencies_hz = np.arange(0, 1000, 10.0)
    [comb] = patterns.harmonic_patterns(frequencies_hz, (220, 220)).sum(axis=1)
    assert list(frequencies_hz[comb > 0.9]) == [220, 440, 660, 880]


@pytest.mark.parametrize("jointly", [False, True])
def test_group_sparsity_lowers_its_criterion_and_keeps_the_right_example(jointly):
    rng = np.random.default_rng(7)
    spectra, blocks = rng.gamma(0.5, 2, (2, 6, BINS)), np.repeat([0, 1, 2], 2)
    variance = rng.gamma(1, 1, (2, FRAMES, 2)) @ spectra[:, 2:4] + 1e-3
    powers, floor = variance * rng.exponential(size=variance.shape), np.full(BINS, 1e-3)
    fits = [generic_models.GenericModel(s, blocks, np.ones((FRAMES, 6)), floor) for s in spectra]

    def criterion():
        """Equations 22 or 24, with 25."""
        pair = powers, np.array([fit.variance() for fit in fits])
        use = np.array([fit.activations.sum(axis=0) for fit in fits])
        by_block = np.log(1e-6 + use.reshape(2, 3, 2).sum(axis=2)).sum()
        penalty = 0.2 * by_block + 0.8 * np.log(1e-6 + use).sum()
        return is_divergence(*(np.sum(pair, axis=1) if jointly else pair)) + 50 * penalty

    values = []
    for _ in range(50):
        generic_models.fit_activations(fits, powers, 50, jointly=jointly)
        values.append(criterion())
    assert np.all(np.diff(values) < 1e-6)
    for fit in fits:
        assert fit.activations[:, blocks != 1].sum() < 1e-3 * fit.activations.sum()
