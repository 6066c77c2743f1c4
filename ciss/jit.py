"""The two ways in which hot loops are compiled.

Both release the GIL, so that threads code segments side by side, and both are cached on disk.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Scalar = Any  # a number inside compiled code, whose width numba infers from its use


def exact(function: Function) -> Function:
    """Compile with IEEE arithmetic in the order written: every machine gets the same bits."""
    return _compile(function, fastmath=False)


def fast(function: Function) -> Function:
    """Compile with reordering allowed. Never for what steers the entropy decoder."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def _compile(function: Function, *, fastmath: bool | set[str]) -> Function:
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        "no_cfunc_wrapper": True,
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the package's folder nor the user's cache folder is writable.
        return cast(Function, numba.njit(**options)(function))
