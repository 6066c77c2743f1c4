"""The two ways in which hot loops are compiled.

Both release the GIL, so that threads code segments side by side, and both are cached on disk.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from ciss.jit.compilation import compiled

Function = TypeVar("Function", bound=Callable[..., Any])
Scalar = Any  # a number inside compiled code, whose width numba infers from its use


def exact(function: Function) -> Function:
    """Compile with IEEE arithmetic in the order written: every machine gets the same bits."""
    return cast(Function, compiled(function, fastmath=()))


def fast(function: Function) -> Function:
    """Compile with reordering allowed. Never for what steers the entropy decoder."""
    return cast(Function, compiled(function, fastmath=("reassoc", "contract", "arcp", "nsz")))
