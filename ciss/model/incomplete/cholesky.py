"""LAPACK's Cholesky routines, in place and without the GIL.

The wrappers in scipy.linalg.lapack hold the GIL and numpy's inverse takes 2.5 times as long, so
we call the routines that SciPy exports for compiled code. Each function takes a C-ordered float64
matrix, and reads and writes its lower triangle alone.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import cython_lapack

from ciss.arrays import Floats

_LOWER = b"U"  # LAPACK sees the transpose


def factorise(matrix: Floats) -> bool:
    """Replace `matrix` by its factor. False if it is not positive definite."""
    size, status = _int(len(matrix)), ctypes.c_int()
    _routine("dpotrf", 5)(_LOWER, size, matrix.ctypes.data, size, ctypes.byref(status))
    return status.value == 0


def solve(factor: Floats, values: Floats) -> Floats:
    """The inverse of the factorised matrix, times the vector `values`."""
    size, result = _int(len(factor)), np.array(values, np.float64)
    _routine("dpotrs", 8)(
        _LOWER, size, _int(1), factor.ctypes.data, size, result.ctypes.data, size, _int(0)
    )
    return result


def invert(factor: Floats) -> None:
    """Replace `factor` by the inverse of the factorised matrix."""
    size = _int(len(factor))
    _routine("dpotri", 5)(_LOWER, size, factor.ctypes.data, size, _int(0))


def _int(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(cython_lapack.__name__, name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
