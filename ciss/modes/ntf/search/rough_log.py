"""A logarithm for counting bits in compiled loops, which vectorises where libm's does not."""

import numpy as np

from ciss.jit import Scalar, fast

_ROOT_HALF_BITS = np.float32(np.sqrt(0.5)).view(np.int32)
_MANTISSA_BITS = 23
_SERIES = np.float32(2 / np.log(2)), np.float32(2 / 3 / np.log(2) * 1.015)


@fast
def rough_log2(x: Scalar) -> Scalar:
    """Of a positive float32: within 2e-5, and within 1e-4 of itself near 1."""
    octaves = np.int32(np.float32(x).view(np.int32) - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    near_one = np.int32(np.float32(x).view(np.int32) - (octaves << _MANTISSA_BITS)).view(np.float32)
    # log(m) = 2·atanh(z). The series' second term is raised to stand for those left out.
    z = (near_one - np.float32(1)) / (near_one + np.float32(1))
    return np.float32(np.int32(octaves)) + z * (_SERIES[0] + _SERIES[1] * z * z)
