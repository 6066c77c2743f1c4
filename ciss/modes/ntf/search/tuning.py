"""What the encoder aims at: the highest mean SDR, or stems that sound right alone.

`python -m eval.tuning.search_tunings` searches these figures, from where they stand.
"""

from dataclasses import dataclass, replace

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import Job
from ciss.modes.ntf.noise_shaping import CONTOUR_PER_OCTAVE, EXPONENT_UNIT, NoiseShape
from ciss.modes.ntf.tiling import REGION_EDGES

CONTOUR_HZ = (50, 200, 1000, 4000, 10_000, 16_000, 20_000)
_HIGH_RATE_KBPS = 20  # per stem
_QUICKEST_LOCAL = 7


@dataclass(frozen=True)
class Tuning:
    """The defaults are those of white error with no added noise."""

    # Among the stems. 0: squared steps are in proportion to their powers; 1: to their errors.
    error_weight: float
    range_octaves: float  # how far under its mean power a stem is taken for silent

    # The model's fit.
    faintest_variance: float  # the faintest variance worth describing, over the coding error's
    uncoded_weight: float = 1.0  # what an uncoded coefficient counts for
    activation_step: int = 11  # between levels, in eighths of an octave of variance
    spectrum_step: int = 14

    # The error's power. The first three are sent as they are: see `NoiseShape`.
    local: int = 0
    loudness: int = 0
    spread: int = 0
    spectrum: float = 0.0  # the exponent with which it follows the stem's long-term spectrum
    contour_octaves: tuple[float, ...] = (0.0,) * len(CONTOUR_HZ)  # added, at CONTOUR_HZ

    noise: int = 0  # in place of what is quantised to zero: sixteenths of its deviation

    @property
    def following(self) -> float:
        """The exponent with which squared steps follow a stem's power on their own."""
        return (self.local + self.loudness) / EXPONENT_UNIT

    def shape(self, region_powers: Floats, rate_hz: int) -> NoiseShape:
        """A segment's noise shape. `region_powers` is (stems, regions), over each stem's mean."""
        centres_hz = (REGION_EDGES[:-1] + REGION_EDGES[1:]) / REGION_EDGES[-1] * rate_hz / 4
        contours = self.spectrum * np.log2(region_powers + 2.0**-self.range_octaves)
        contours += np.interp(np.log(centres_hz), np.log(CONTOUR_HZ), self.contour_octaves)
        whole = np.rint(contours * CONTOUR_PER_OCTAVE).astype(np.int64)
        return NoiseShape(self.local, self.loudness, self.spread, whole)


TUNINGS = {
    "sdr": Tuning(error_weight=0.8, range_octaves=24, faintest_variance=0.6),
    "listen": Tuning(
        error_weight=0.45,
        range_octaves=20,
        faintest_variance=0.07,
        uncoded_weight=0.35,
        activation_step=9,
        local=10,
        loudness=1,
        spread=6,
        spectrum=0.15,
        contour_octaves=(-1.5, -1, 0, 1.8, 3.8, 5, 7),  # the ear's bands widen with frequency
        noise=11,
    ),
}


def tuning_for(name: str, effort: int, job: Job) -> Tuning:
    """The named tuning, for the effort and the job's rate. Aiming at an SDR counts as a high rate.

    At high rates, an error that follows the stem a little less sounds as good, and is smaller.
    The quickest effort, whose model is too coarse to follow closely, keeps more SDR still.
    """
    tuning, layout, budget_bytes = TUNINGS[name], job.layout, job.payload_budget_bytes
    stem_seconds = len(layout.stem_channels) * layout.length / layout.rate_hz
    is_low = budget_bytes is not None and budget_bytes * 8 < _HIGH_RATE_KBPS * 1000 * stem_seconds
    if name != "listen" or (is_low and effort > 1):
        return tuning
    local = 9 if effort > 1 else _QUICKEST_LOCAL
    contour_octaves = (-1.5, -1, 0, 1.4, 3.1, 4.3, 6.3)
    return replace(tuning, local=local, loudness=0, spectrum=0.12, contour_octaves=contour_octaves)
