"""The coding error that a segment's steps will give, predicted before it has a model."""

from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats
from ciss.modes.ntf.noise_shaping import NoiseShape, step_shapes
from ciss.modes.ntf.search.forecast import ERROR_PER_SQUARED_STEP
from ciss.modes.ntf.search.tuning import Tuning
from ciss.modes.ntf.tiling import Tiling

_ERROR_RANGE = (1e-30, 1e30)  # an error and its inverse both stay within float32


@dataclass(frozen=True)
class NoiseTarget:
    """The steps and the noise shape at which one segment is to be coded."""

    tuning: Tuning
    shape: NoiseShape
    steps: Floats  # (stems,): log2 of the squared step
    mean_power: Floats  # (stems,): over the whole song
    rate_hz: int

    @property
    def silence(self) -> Floats:
        """(stems,): the power under which each stem is taken for silent."""
        return np.asarray(self.mean_power * 2.0**-self.tuning.range_octaves)

    def errors(self, power: Floats, tiling: Tiling) -> Floats:
        """The coding error's power, were the model's variance `power`. Both are (stems, tiles)."""
        audible = power + self.silence[:, None]
        shapes = step_shapes(self.shape, audible, tiling, self.rate_hz, 0, tiling.frame_count)
        errors = shapes**2 * (ERROR_PER_SQUARED_STEP * 2**self.steps)[:, None]
        return np.asarray(errors.clip(*_ERROR_RANGE), np.float32)
