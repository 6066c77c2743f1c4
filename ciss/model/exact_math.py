"""Stand-ins for exp2 and log2 that give the same bits on every machine.

They are good to 0.4% and to 0.009, which is plenty: the format is defined by them.
"""

import numpy as np

from ciss.arrays import Floats
from ciss.jit import exact

_BEND = 11 / 32
_MANTISSA_BITS = 52
_BIAS = 1023


@exact
def exact_exp2(x: float) -> float:
    """For |x| < 1000."""
    whole = np.floor(x)
    part = x - whole
    octave = np.int64((np.int64(whole) + _BIAS) << _MANTISSA_BITS).view(np.float64)
    return float(octave * (1.0 + part - _BEND * part * (1.0 - part)))


@exact
def exact_log2(x: float) -> float:
    """For positive normal numbers."""
    bits = np.float64(x).view(np.int64)
    part = (bits & ((1 << _MANTISSA_BITS) - 1)) * 2.0**-_MANTISSA_BITS
    return float((bits >> _MANTISSA_BITS) - _BIAS + (part + _BEND * part * (1.0 - part)))


def exact_powers(octaves: Floats | float) -> Floats:
    """`exact_exp2` of each entry."""
    powers = np.array(octaves, np.float64, order="C")
    _exp2_in_place(powers.reshape(-1))
    return powers


@exact
def _exp2_in_place(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = exact_exp2(values[i])
