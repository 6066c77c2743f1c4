"""The flexible framework of Ozerov, Vincent and Bimbot 2012, fitted by generalised EM."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.model.wiener import Posterior, infer
from ciss.separate.directions import is_panned
from ciss.separate.grid import FLOOR, Grid, blur, mean_power, power_ceiling, unit_power
from ciss.separate.spatial import SpatialModel, update_spatial
from ciss.separate.spec import ModelSpec
from ciss.separate.spectral import SpectralModel
from ciss.separate.start import blind_start

Step = Callable[[Complexes, list[SpectralModel], list[SpatialModel], Floats], None]

ITERATIONS = 50
_WINDOWS_MS = {"instantaneous": 64.0, "convolutive": 128.0}
# The annealed noise, as a share of the mix's mean power in each bin.
_FIRST_NOISE = 1e-2
_LAST_NOISE = 1e-4
_MOST_CANCELLING = 3  # the images' power over the mix's; near one for independent sources


def settle(model: ModelSpec, mix: Floats, rate_hz: int) -> ModelSpec:
    """Choose what `model` leaves open: point sources for a panned mix, full rank for a room."""
    grid = Grid.with_window(rate_hz, _WINDOWS_MS["instantaneous"])
    spectra = grid.analyse(unit_power(mix)[0])
    panned = is_panned(spectra, grid.frequencies_hz, np.random.default_rng(0))
    sources = []
    for source in model.sources:
        mixing = source.mixing or ("instantaneous" if panned else "convolutive")
        rank = source.rank or (1 if mixing == "instantaneous" else "full")
        sources.append(replace(source, mixing=mixing, rank=rank))
    window_ms = model.window_ms or max(_WINDOWS_MS[str(source.mixing)] for source in sources)
    return ModelSpec(tuple(sources), window_ms)


def condition(
    mix: Complexes,
    spectral: list[SpectralModel],
    spatial: list[SpatialModel],
    noise: Floats,
    *,
    coupled: bool = False,
) -> Posterior:
    """The E-step."""
    variance = np.stack([model.variance() for model in spectral])
    covariances = np.stack([model.covariance() for model in spatial])
    return infer(mix, variance, covariances, noise, coupled=coupled)


def em_step(
    mix: Complexes, spectral: list[SpectralModel], spatial: list[SpatialModel], noise: Floats
) -> None:
    """One iteration of section IV-B, in place."""
    coupled = any(model.free and model.is_point for model in spatial)
    posterior = condition(mix, spectral, spatial, noise, coupled=coupled)
    gains = np.einsum("jaaf->jf", posterior.spatial).real.astype(np.float32)
    ceilings = power_ceiling(mix) / (gains + FLOOR)
    for source, model in enumerate(spectral):
        model.fit(np.minimum(posterior.power(source, spatial[source].rank), ceilings[source]))
    update_spatial(spatial, posterior, noise)


def separate_flexible(
    mix: Floats,
    model: ModelSpec,
    *,
    rate_hz: int,
    iterations: int | None = None,
    progress: Callable[[float], None] | None = None,
    step: Step = em_step,
) -> Floats:
    """Images (sources, channels, samples) of `mix` (channels, samples), under a settled model."""
    assert model.window_ms is not None
    iterations = ITERATIONS if iterations is None else iterations
    grid = Grid.with_window(rate_hz, model.window_ms)
    scaled, level = unit_power(mix)
    spectra = grid.analyse(scaled)
    spectral, spatial = blind_start(spectra, grid, model.sources, np.random.default_rng(0))

    bin_power = mean_power(spectra).mean(axis=0, dtype=np.float64)
    for done, share in enumerate(np.geomspace(_FIRST_NOISE, _LAST_NOISE, iterations), 1):
        step(spectra, spectral, spatial, share * bin_power + FLOOR)
        if progress:
            progress(done / iterations)

    posterior = condition(spectra, spectral, spatial, _LAST_NOISE * bin_power + FLOOR)
    images = [grid.synthesise(image, mix.shape[1]) for image in _tamed_images(spectra, posterior)]
    return np.stack(images) * level


def _tamed_images(mix: Complexes, posterior: Posterior) -> Iterator[Complexes]:
    """The Wiener filter's images, turned down where they are loud only to cancel each other."""
    sources = range(len(posterior.variance))
    together = blur(np.sum([mean_power(posterior.image(j)) for j in sources], axis=0))
    gain = np.minimum(1, _MOST_CANCELLING * blur(mean_power(mix)) / (together + FLOOR**2))
    return (posterior.image(source) * gain for source in sources)
