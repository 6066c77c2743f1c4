"""What the encoder aims at: the least squared error, or stems that sound right alone."""

from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats
from ciss.codec.main.effort import T
from ciss.codec.main.shaping import CONTOUR_PER_OCTAVE, EXPONENT_UNIT, Shape
from ciss.codec.main.tiling import REGION_EDGES, REGIONS


@dataclass(frozen=True)
class Tuning:
    local: int  # these three are those of `Shape`
    frame: int
    spread: int
    noise: int  # that of `Quantiser`
    spectrum: float  # how far the noise follows the stem's long-term spectrum
    octaves_at_hz: tuple[tuple[float, float], ...]  # a fixed contour on top
    evenness: float  # 0: steps in proportion to the stems' levels; 1: to their errors
    envelope: float  # the faintest variance worth describing, over the coding error's
    envelope_weight: float  # what an uncoded coefficient counts for in the fit
    range_octaves: float  # of power under the stem's mean, where it is taken for silent

    @property
    def following(self) -> float:
        """The exponent with which steps follow a stem's level on their own."""
        return (self.local + self.frame) / EXPONENT_UNIT

    def shape(self, region_powers: Floats, rate_hz: int) -> Shape:
        """`region_powers` is (stems, regions), each over its stem's mean power."""
        centres_hz = (REGION_EDGES[:-1] + REGION_EDGES[1:]) / REGION_EDGES[-1] * rate_hz / 4
        hertz, octaves = np.transpose(self.octaves_at_hz)
        contours = np.zeros((len(region_powers), REGIONS))
        contours += np.interp(np.log(centres_hz), np.log(hertz), octaves)
        contours += self.spectrum * np.log2(region_powers + 2.0**-self.range_octaves)
        whole = np.rint(contours * CONTOUR_PER_OCTAVE).astype(np.int64)
        return Shape(self.local, self.frame, self.spread, whole)


def tuning(name):
    if name == "sdr":
        return Tuning(0, 0, 0, 0, 0.0, ((1000, 0),), T.get("even", 0.8), T.get("env", 0.6), 1.0, 24)
    return Tuning(T.get("local", 8), T.get("frame", 3), T.get("spread", 16), T.get("noise", 10), T.get("spec", 0.1),
        tuple(zip((50, 200, 1000, 4000, 10000, 16000, 20000), T.get("cont", (0, 0, 0, 0, 1, 3, 8)))), T.get("leven", 0.0), T.get("lenv", 0.03), T.get("lw", 0.3), T.get("range", 22))
