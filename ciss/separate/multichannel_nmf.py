"""Multichannel NMF (Ozerov and Févotte 2010): a preset of the flexible framework, and its MU rules.

The EM is the framework's. It takes the sources for hidden data, where algorithm 1 takes their
components, and converges sooner (Ozerov et al. 2012, section IV-B-4).
"""

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.separate.flexible import condition
from ciss.separate.spatial import SpatialModel
from ciss.separate.spec import LayerSpec, ModelSpec, SourceSpec
from ciss.separate.spectral import SpectralModel

_TINY = 1e-30


def nmf_preset(
    sources: int, mixing: str | None, rank: int | str | None, components: int | None
) -> ModelSpec:
    """Sources that are all alike, with nothing fixed."""
    layer = LayerSpec() if components is None else LayerSpec(components=components)
    names = [f"source{number}" for number in range(1, sources + 1)]
    return ModelSpec(tuple(SourceSpec(name, (layer,), mixing, rank) for name in names))


def mu_step(
    mix: Complexes, spectral: list[SpectralModel], spatial: list[SpatialModel], noise: Floats
) -> None:
    """One iteration of algorithm 2, in place.

    It treats the channels as independent, which is to say that the spatial covariances are
    diagonal. The Wiener filter is then equation 42.
    """
    diagonal = np.eye(len(mix))[..., None]
    for place in spatial:
        place.values = place.covariance() * diagonal

    posterior = condition(mix, spectral, spatial, noise)
    for source, place in enumerate(spatial):
        rise = posterior.observed_spatial[source].real * diagonal
        fall = posterior.expected_spatial[source].real * diagonal
        if place.instantaneous:
            rise, fall = rise.sum(axis=-1, keepdims=True), fall.sum(axis=-1, keepdims=True)
        place.values *= (rise + _TINY) / (fall + _TINY)  # equations 38 and 41

    for part in ("weights", "activations"):  # equations 39 and 40
        posterior = condition(mix, spectral, spatial, noise)
        for source, model in enumerate(spectral):
            model.layers[0].multiply(part, posterior.observed[source], posterior.expected[source])
