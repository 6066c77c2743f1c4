"""Each source's spatial covariance, and its M-step (Ozerov et al. 2012, section IV-B-3)."""

from dataclasses import dataclass

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.model.wiener import Posterior, rank_one

_LOADING = 1e-7
_TINY = 1e-20


@dataclass
class SpatialModel:
    """`values` are a point source's (channels, bins) response, or a full-rank covariance."""

    values: Complexes
    instantaneous: bool
    free: bool = True

    @property
    def rank(self) -> int:
        return 1 if self.is_point else len(self.values)

    @property
    def is_point(self) -> bool:
        return self.values.ndim == 2

    def covariance(self) -> Complexes:
        """(channels, channels, bins)."""
        return np.asarray(rank_one(self.values[None])[0]) if self.is_point else self.values


def update_spatial(models: list[SpatialModel], posterior: Posterior, noise: Floats) -> None:
    """One M-step. With free point sources, `posterior` must be `coupled`."""
    points = [j for j, model in enumerate(models) if model.free and model.is_point]
    panned = [j for j in points if models[j].instantaneous]
    convolved = [j for j in points if not models[j].instantaneous]
    if points:
        _move_points(models, panned, convolved, posterior, noise)
    for source, model in enumerate(models):
        if model.free and not model.is_point:
            model.values = full_rank_step(posterior, source, instantaneous=model.instantaneous)


def full_rank_step(posterior: Posterior, source: int, *, instantaneous: bool = False) -> Complexes:
    """Duong et al. 2019, equation 13. Unlike equation 26, it does not stall as the noise falls."""
    spatial = posterior.spatial[source]
    excess = posterior.observed_spatial[source] - posterior.expected_spatial[source]
    step = np.einsum("acf,cdf->adf", np.einsum("abf,bcf->acf", spatial, excess), spatial)
    spatial = spatial + step / posterior.variance.shape[1]
    if instantaneous:
        spatial[:] = spatial.real.mean(axis=-1, keepdims=True)
    spatial = (spatial + spatial.swapaxes(0, 1).conj()) / 2
    return np.asarray(spatial + _LOADING * np.trace(spatial) * np.eye(len(spatial))[..., None])


def _move_points(
    models: list[SpatialModel],
    panned: list[int],
    convolved: list[int],
    posterior: Posterior,
    noise: Floats,
) -> None:
    """Equations 26 and 27, written as steps: (Rxs - A Rss) Rss⁻¹.

    Equation 27 sums the bins as they are; weighing each by its noise makes it a true M-step.
    """
    points = panned + convolved
    mixing = np.array([models[j].values for j in points])
    excess = (posterior.observed_spatial - posterior.expected_spatial)[points]
    slope = np.einsum("jabf,jbf->fja", excess, mixing)
    coupling = posterior.coupling[np.ix_(points, points)]
    # The transpose of Rss, over the noise.
    gram = np.einsum("jaf,jkabf,kbf->fkj", mixing.conj(), coupling, mixing)
    total = posterior.variance.sum(axis=1, dtype=np.float64)[points].T
    gram += (total * (1 + _LOADING) + _TINY)[..., None] * np.eye(len(points))
    gram /= noise[:, None, None]

    split = len(panned)
    step = np.zeros_like(slope)
    pooled = gram[:, :split, :split].real.sum(axis=0)
    step[:, :split] = np.linalg.solve(pooled, slope[:, :split].real.sum(axis=0))
    slope -= gram @ step
    step[:, split:] = np.linalg.solve(gram[:, split:, split:], slope[:, split:])
    for index, source in enumerate(points):
        models[source].values = mixing[index] + step[:, index].T
