"""One source's coefficients to its model: a floor, its axes, and what its NTF has to explain."""

from dataclasses import dataclass, replace

import numpy as np

from ciss.arrays import Floats
from ciss.modes.ntf.search.axes_fit import fit_angles
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.moments import Evidence
from ciss.modes.ntf.search.ntf_fit import fit_source
from ciss.modes.ntf.search.tuning import Tuning
from ciss.modes.ntf.segment_model import LEVELS_PER_OCTAVE, Resolution, SourceModel, silent_source
from ciss.modes.ntf.tiling import Tiling

_FLOOR_DEPTH = 16  # how far the floor lies under the faintest variance worth describing
_FLOOR_LEVELS = (-1000, 1000)  # within the field that sends it


@dataclass(frozen=True)
class SourceFitter:
    """Fits the sources of one segment."""

    tiling: Tiling
    tuning: Tuning
    effort: Effort

    @property
    def resolution(self) -> Resolution:
        return Resolution(
            self.effort.bands_per_octave,
            self.effort.bins_per_tile,
            self.tuning.spectrum_step,
            self.tuning.activation_step,
        )

    def fit(
        self, spectra: Floats, error: Floats, silence: float, importance: float = 1.0
    ) -> SourceModel:
        """The model of `spectra` (channels, coefficients), which it turns to its axes in place.

        `error` (tiles,) is the power of the coding error. The floor lies no higher than the power
        `silence`. `importance` is what a coefficient's bits count for beside the model's own.
        """
        tiling, source = self.tiling, silent_source(len(spectra), self.tiling)
        if not spectra.any():
            return source
        faintest = error * np.float32(self.tuning.faintest_variance)
        floor_octaves = np.log2(min(faintest.min() / _FLOOR_DEPTH, silence))
        level = int(np.clip(floor_octaves * LEVELS_PER_OCTAVE, *_FLOOR_LEVELS))
        source = replace(source, floor_level=level, angles=fit_angles(spectra, error, tiling))

        power = tiling.tile_products(spectra, spectra)
        uncoded = error / (error + power.sum(axis=0))  # from 0 for a loud tile to 1 for a faint one
        worth = importance * (1 - (1 - self.tuning.uncoded_weight) * uncoded)
        unit = np.float32(2.0 ** (level / LEVELS_PER_OCTAVE))
        evidence = Evidence(
            power=(power + faintest) / unit,
            floor=faintest / unit + 1,
            weight=tiling.tile_bins.astype(np.float32) * worth,
        )
        return fit_source(source, evidence, tiling, self.resolution, self.effort)
