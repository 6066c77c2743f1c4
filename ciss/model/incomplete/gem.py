"""Generalised EM for an NTF model of sources that are only partly observed (Algorithm 1).

The paper's M-step fits the model to the posterior power, most of which is the model's own variance
when little is observed, so it moves slowly. We can instead take each coefficient's
own prior back out of its posterior. What remains is a measurement of the coefficient in noise of
known variance, and the model is fitted to that with the noise as a floor. Both fits start along the
gradient of the likelihood and have the same fixed points; the second takes far longer steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.model.ntf import Ntf, fit_ntf

# Keeps every variance positive. Signals are scaled to a mean power near 1 before they come here.
FLOOR = 1e-7
_UPDATES = 3
_LEAST_RESOLVED = 1e-9


@dataclass(frozen=True)
class Evidence:
    """The result of an E-step. The arrays broadcast to (sources, frames, bins).

    The observations are o = A s + noise, and their covariance is Σ (equation 17).
    """

    variance: Floats  # v, the prior
    whitened: Complexes  # Aᴴ Σ⁻¹ o
    precision: Floats  # the diagonal of Aᴴ Σ⁻¹ A

    def mean(self) -> Complexes:
        """Equation 15."""
        return np.asarray(self.variance * self.whitened)

    def power(self, reach: float = 0.0) -> tuple[Floats, Floats]:
        """A power, and the floor under which to fit the model to it.

        With a `reach` of 0 this is equation 25 and no floor. With 1 it is the measurement and its
        noise.
        """
        resolved = np.clip(self.variance * self.precision, _LEAST_RESOLVED, 1)
        floor = reach * self.variance * (1 / resolved - 1)
        total = self.variance + floor
        return (total * np.abs(self.whitened)) ** 2 + (1 - reach) * (1 - resolved) * total, floor


def fit_incomplete(
    observe: Callable[[Floats], Evidence],
    start: Ntf,
    *,
    iterations: int,
    reach: float,
    floor: Floats | float = FLOOR,
    progress: Callable[[float], None] | None = None,
) -> Ntf:
    """Alternate the E-step `observe`, which takes the variances, with equations 26-28.

    `reach` runs from 0, the paper's M-step, which never lowers the likelihood, to 1, which
    can overshoot where the observations say little. The variances are the model's plus `floor`.
    """
    model = start
    for iteration in range(iterations):
        power, noise = observe(model.variance() + floor).power(reach)
        model = fit_ntf(power + FLOOR * floor, model, iterations=_UPDATES, floor=noise + floor)
        if progress:
            progress((iteration + 1) / iterations)
    return model
