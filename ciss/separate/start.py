"""A blind start for the Gaussian models: find the directions, share out the mix, fit each share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.optimize
import scipy.special

from ciss.arrays import Complexes, Floats
from ciss.model.wiener import infer, rank_one
from ciss.separate import directions
from ciss.separate.clustering import cluster, covariances_of
from ciss.separate.grid import FLOOR, Grid, blur, mean_power, power_ceiling, unit_power
from ciss.separate.spatial import SpatialModel
from ciss.separate.spec import SourceSpec
from ciss.separate.spectral import SpectralModel, random_model

_ROUGH_ITERATIONS = 30
_TRAINING_ITERATIONS = 30
_LOCAL_ITERATIONS = 10
_DIFFUSE = 1e-3  # of a full-rank source's power, at least


def blind_start(
    mix: Complexes, grid: Grid, sources: Sequence[SourceSpec], rng: np.random.Generator
) -> tuple[list[SpectralModel], list[SpatialModel]]:
    """Both models of each source, whose mixing and rank must have been settled."""
    # Sources of known direction take the first places.
    placed = sorted(range(len(sources)), key=lambda j: sources[j].pan is None)
    known = np.array(
        [
            directions.steering(source.pan, source.delay_ms / 1000, grid.frequencies_hz)
            for source in sources
            if source.pan is not None
        ]
    )
    panned = all(source.mixing == "instantaneous" for source in sources)
    powers, covariances = _share_out(mix, grid, len(sources), known, panned, rng)

    blanks = [_blank_model(source, grid, mix.shape[1], rng) for source in sources]
    places = np.argsort(placed)
    unplaced = placed[len(known) :]
    if any(not sources[j].sounds_like(sources[unplaced[0]]) for j in unplaced):
        costs = [[_misfit(blanks[j], power) for power in powers[len(known) :]] for j in unplaced]
        places[unplaced] = len(known) + scipy.optimize.linear_sum_assignment(costs)[1]

    spectral = [_fitted(blank, powers[place]) for blank, place in zip(blanks, places, strict=True)]
    covariances[: len(known)] = rank_one(known) if len(known) else 0
    spatial = [
        _spatial_model(source, covariances[place], powers[place])
        for source, place in zip(sources, places, strict=True)
    ]
    return spectral, spatial


def _share_out(
    mix: Complexes, grid: Grid, count: int, known: Complexes, panned: bool, rng: np.random.Generator
) -> tuple[Floats, Complexes]:
    """The power and the spatial covariance, of trace one, at each of `count` places."""
    channels, _, bins = mix.shape
    if channels == 1:
        return np.stack([mean_power(mix) / count] * count), np.ones((count, 1, 1, bins), complex)
    seen = mix if panned else mix[_loudest_pair(mix)]
    mixing = known.reshape(-1, len(seen), bins).astype(complex)
    if len(known) < count:
        find = directions.find_pans if panned else directions.find_delays
        found = find(seen, grid.frequencies_hz, count - len(known), mixing, rng)
        mixing = np.concatenate([mixing, found])
    if panned:
        return _local_powers(mix, rank_one(mixing)), rank_one(mixing)

    units = directions.unit_vectors(seen)
    alignment = abs(np.einsum("jaf,anf->jnf", mixing.conj().astype(np.complex64), units)) ** 2
    shares = cluster(mix, scipy.special.softmax(10 * alignment, axis=0))
    return shares**2 * mean_power(mix) * channels, covariances_of(mix, shares)


def _loudest_pair(mix: Complexes) -> list[int]:
    return sorted(np.argsort(np.linalg.norm(mix, axis=(1, 2)))[-2:])


def _local_powers(mix: Complexes, spatial: Complexes) -> Floats:
    """The sources' powers, assuming only that neighbouring points have like variances."""
    power, ceiling = mean_power(mix), power_ceiling(mix)
    noise = 1e-4 * power.mean(axis=0) + FLOOR
    variance = np.stack([blur(power)] * len(spatial))
    for _ in range(_LOCAL_ITERATIONS):
        posterior = infer(mix, variance, spatial, noise)
        resolved = blur(variance * posterior.expected) + FLOOR
        variance = np.clip(blur(variance**2 * posterior.observed) / resolved, FLOOR, ceiling)
    posterior = infer(mix, variance, spatial, noise)
    return np.minimum([posterior.power(j, rank=1) for j in range(len(spatial))], ceiling)


def _blank_model(
    source: SourceSpec, grid: Grid, frames: int, rng: np.random.Generator
) -> SpectralModel:
    """A random model, with the spectra of the source's examples if it has any."""
    model = random_model(source, grid, frames, rng)
    if not source.examples:
        return model
    power = np.concatenate([mean_power(grid.analyse(unit_power(e)[0])) for e in source.examples])
    layers = tuple(replace(spec, free=spec.free | {"weights"}) for spec in source.layers)
    pupil = random_model(replace(source, layers=layers, silent_s=()), grid, len(power), rng)
    pupil = _fitted(pupil, power)
    for _ in range(_TRAINING_ITERATIONS):
        pupil.fit(power + 1e-4 * power.mean(axis=0))
    for layer, learnt in zip(model.layers, pupil.layers, strict=True):
        layer.parts |= {n: learnt.parts[n] for n in ("weights", "patterns") if n in learnt.parts}
        layer.transitions = learnt.transitions
    return model


def _fitted(blank: SpectralModel, power: Floats) -> SpectralModel:
    layers = [
        replace(layer, parts={name: part.copy() for name, part in layer.parts.items()})
        for layer in blank.layers
    ]
    model = replace(blank, layers=layers)
    for _ in range(_ROUGH_ITERATIONS):
        model.fit(power, rough=True)
    return model


def _misfit(blank: SpectralModel, power: Floats) -> float:
    divergence = scipy.special.kl_div(power, _fitted(blank, power).variance() + FLOOR)
    return float(divergence.sum(dtype=np.float64))


def _spatial_model(source: SourceSpec, covariance: Complexes, power: Floats) -> SpatialModel:
    """`covariance`, brought to the source's mixing and rank."""
    channels, _, bins = covariance.shape
    instantaneous = source.mixing == "instantaneous"
    if instantaneous:
        pooled = np.average(covariance.real, axis=-1, weights=power.sum(axis=0) + FLOOR)
        covariance = np.repeat(pooled[..., None], bins, axis=-1)
    if source.rank == 1:
        values = np.linalg.eigh(covariance.transpose(2, 0, 1))[1][..., -1].T
    else:
        values = covariance + _DIFFUSE * np.eye(channels)[..., None]
    return SpatialModel(values.astype(complex), instantaneous, free=not source.fixed_mixing)
