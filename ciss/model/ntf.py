"""Itakura-Saito non-negative tensor factorisation (Ozerov et al. 2013, equations 3 and 17-20).

Beyond the paper, the fit takes a floor under the model and a weight for each point.
"""

from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats

_TINY = 1e-30


@dataclass(frozen=True)
class Ntf:
    """Variances as a sum of components. An entry that is zero stays zero in the fit."""

    q: Floats  # (sources, components): how much of each component a source holds
    w: Floats  # (bins, components): spectra
    h: Floats  # (frames, components): activations

    def variance(self) -> Floats:
        """(sources, frames, bins), equation 3."""
        return (self.q[:, None, :] * self.h) @ self.w.T


def random_ntf(power: Floats, components: int, rng: np.random.Generator) -> Ntf:
    """A start for `fit_ntf`, at the level and in the precision of `power`."""
    q, h, w = (rng.uniform(0.5, 1.5, (n, components)).astype(power.dtype) for n in power.shape)
    return Ntf(q, w * float(power.mean() / components + _TINY), h)


def fit_ntf(
    power: Floats,
    start: Ntf,
    *,
    iterations: int,
    floor: Floats | float = 0.0,
    weights: Floats | float = 1.0,
    free: str = "qwh",
) -> Ntf:
    """Bring `variance() + floor` towards `power` (sources, frames, bins).

    `floor` and `weights` broadcast against `power`; `free` names the factors that may move.
    """
    factors = {"q": start.q, "w": start.w, "h": start.h}
    for _ in range(iterations):
        for name in free:
            model = Ntf(**factors)
            inverse = model.variance()
            inverse += floor + _TINY
            np.reciprocal(inverse, out=inverse)
            push_down = inverse * weights
            inverse *= power
            inverse *= push_down
            rise, fall = _contract(inverse, model, name), _contract(push_down, model, name)
            factors[name] = factors[name] * (rise / (fall + _TINY))
    return Ntf(**factors)


def is_divergence(power: Floats, variance: Floats, weights: Floats | float = 1.0) -> float:
    """The cost that `fit_ntf` lowers, equation 17."""
    ratio = (power + _TINY) / (variance + _TINY)
    return float(np.sum(weights * (ratio - np.log(ratio) - 1)))


def _contract(tensor: Floats, model: Ntf, name: str) -> Floats:
    """Sum `tensor` against the two factors other than `name`."""
    if name == "w":
        activations = (model.q[:, None, :] * model.h).reshape(-1, model.h.shape[1])
        return tensor.reshape(-1, tensor.shape[2]).T @ activations
    by_frame = tensor @ model.w
    if name == "h":
        return np.asarray((by_frame * model.q[:, None, :]).sum(axis=0))
    return np.asarray((by_frame * model.h).sum(axis=1))
