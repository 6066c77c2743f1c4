"""What the encoder aims at: the highest mean SDR, or stems that sound right alone."""

from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats
from ciss.modes.ntf.noise_shaping import CONTOUR_PER_OCTAVE, EXPONENT_UNIT, NoiseShape
from ciss.modes.ntf.tiling import REGION_EDGES


@dataclass(frozen=True)
class Tuning:
    error_weight: float  # 0: steps in proportion to the stems' levels; 1: to their errors
    faintest_variance: float  # the faintest variance worth describing, over the coding error's
    range_octaves: float  # how far under its mean power a stem is taken for silent
    uncoded_weight: float = 1.0  # what an uncoded coefficient counts for in the fit
    local: int = 0  # these three are those of `NoiseShape`
    loudness: int = 0
    spread: int = 0
    noise: int = 0  # that of `Quantiser`
    spectrum: float = 0.0  # how far the error follows the stem's long-term spectrum
    octaves_at_hz: tuple[tuple[float, float], ...] = ((1000, 0),)  # a fixed contour on top
    short_block_bias: float = 0.0  # the share of its bits that a block is charged for each doubling

    @property
    def following(self) -> float:
        """The exponent with which squared steps follow a stem's power on their own."""
        return (self.local + self.loudness) / EXPONENT_UNIT

    def shape(self, region_powers: Floats, rate_hz: int) -> NoiseShape:
        """`region_powers` is (stems, regions), each over its stem's mean power."""
        centres_hz = (REGION_EDGES[:-1] + REGION_EDGES[1:]) / REGION_EDGES[-1] * rate_hz / 4
        hertz, octaves = np.transpose(self.octaves_at_hz)
        contours = self.spectrum * np.log2(region_powers + 2.0**-self.range_octaves)
        contours += np.interp(np.log(centres_hz), np.log(hertz), octaves)
        whole = np.rint(contours * CONTOUR_PER_OCTAVE).astype(np.int64)
        return NoiseShape(self.local, self.loudness, self.spread, whole)


TUNINGS = {
    "sdr": Tuning(error_weight=0.8, faintest_variance=0.6, range_octaves=24),
    "listen": Tuning(
        error_weight=0.5,
        faintest_variance=0.1,
        range_octaves=20,
        uncoded_weight=0.2,
        local=10,
        loudness=2,
        spread=6,
        noise=10,
        spectrum=0.12,
        octaves_at_hz=((50, -1.5), (200, -1), (1000, 0), (4000, 1.7), (16000, 5.5), (20000, 11)),
        short_block_bias=0.015,
    ),
}
