"""The two ways in which hot loops are compiled.

Both release the GIL, so that threads code segments side by side, and both are cached on disk.
Arguments are arrays, numbers, None and tuples of these. Where start-up matters, fill an array
rather than return one: only the latter needs numba to be imported.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Scalar = Any  # a number inside compiled code, whose width numba infers from its use


def exact(function: Function) -> Function:
    """Compile with IEEE arithmetic in the order written: every machine gets the same bits."""
    return _compiled(function, fastmath=())


def fast(function: Function) -> Function:
    """Compile with reordering allowed. Never for what steers the entropy decoder."""
    return _compiled(function, fastmath=("reassoc", "contract", "arcp", "nsz"))


def never_allocates(function: Function) -> Function:
    """Goes under either of the above, and frees the function from counting references to arrays.

    That counting is slow, and is not always optimised away. The function may make views, but no
    new arrays, and may return neither.
    """
    function.__dict__["never_allocates"] = True
    return function


def _compiled(function: Function, fastmath: tuple[str, ...]) -> Function:
    from ciss.jit.kernel import Kernel  # and so numpy, for which `ciss --help` does not wait

    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return function
    return cast(Function, Kernel(function, fastmath))
