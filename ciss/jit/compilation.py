"""numba's compiler, with a cache of our own.

numba's cache looks at a function's own file alone, so it runs stale code once a function or a
constant in another file has changed. It also aborts on a damaged entry.
"""

import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, config, runtime, serialize

from ciss.jit import code_store
from ciss.jit.fingerprint import fingerprint
from ciss.version import __version__


def compiled(function: Callable[..., Any], fastmath: tuple[str, ...]) -> Any:
    """numba's dispatcher for `function`. `fastmath` names the liberties that LLVM may take."""
    dispatcher = numba.njit(
        nogil=True, error_model="numpy", fastmath=set(fastmath) or False, no_cfunc_wrapper=True
    )(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        dispatcher._cache = _ContentCache(dispatcher)
        dispatcher.compile = _interrupts_deferred()(dispatcher.compile)
    return dispatcher


class _ContentCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        entry = code_store.load(self._key(signature, context.codegen()))
        if entry is None:
            return None
        # Only the runtime: the rest of numba's start-up, a third of a second, is for compiling.
        runtime.rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(entry))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # which are addresses in this process
            code_store.save(self._key(signature, result.codegen), serialize.dumps(result._reduce()))

    def _key(self, signature: Any, codegen: Any) -> str:
        versions = (__version__, sys.version, numba.__version__, np.__version__)
        target = (codegen.magic_tuple(), config.BOUNDSCHECK, repr(config.OPT))
        return fingerprint((self._dispatcher, _layout(signature), versions, target))


def _layout(kind: Any) -> Any:
    """numba's name for a type, and the fields of named tuples, which that name leaves out."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        return getattr(kind, "instance_class", None), tuple(map(_layout, kind))
    return str(kind)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold signals back: an exception in one of LLVM's callbacks is printed, and then lost."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in signal.valid_signals()
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in caught:
            signal.raise_signal(number)
