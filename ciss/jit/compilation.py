"""Compiling with numba. Only a first run imports this module."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

from ciss.jit import vector_lowering  # noqa: F401
from ciss.jit.lean_library import callees_left_unfinished
from ciss.jit.machine_code import MachineCode


def compile_entry(
    function: Callable[..., Any], fastmath: tuple[str, ...], arguments: tuple[Any, ...]
) -> tuple[Callable[..., Any], bytes | None]:
    """`function` for arguments of these types, and its code if another process can use that."""
    signature = tuple(map(numba.typeof, arguments))
    with _signals_deferred(), global_compiler_lock, callees_left_unfinished():
        dispatcher = _dispatcher(function, fastmath, from_python=True)
        entry = dispatcher.compile(signature)
        return entry, _machine_code(dispatcher.overloads[signature])


def callee_type(function: Callable[..., Any], fastmath: tuple[str, ...]) -> Any:
    """numba's type for `function` as compiled code calls it, which spares a wrapper for Python."""
    return numba.typeof(_dispatcher(function, fastmath, from_python=False))


@cache
def _dispatcher(function: Callable[..., Any], fastmath: tuple[str, ...], from_python: bool) -> Any:
    return numba.njit(
        nogil=True,
        error_model="numpy",
        fastmath=set(fastmath) or False,
        _nrt=not hasattr(function, "never_allocates"),
        no_cfunc_wrapper=True,
        no_cpython_wrapper=not from_python,
    )(function)


def _machine_code(result: Any) -> bytes | None:
    try:
        library, module = result.library, result.library._final_module
        if library.has_dynamic_globals:  # which are addresses in this process
            return None
        symbols = [*module.functions, *module.global_variables]
        needed = [each.name for each in symbols if each.is_declaration]
        return MachineCode(
            object_file=library._get_compiled_object(),
            entry_symbol=result.fndesc.llvm_cpython_wrapper_name,
            environment_symbol=result.fndesc.env_name,
            constants=list(result.environment.consts),
            needed_symbols=[name for name in needed if not name.startswith("llvm.")],
        ).to_bytes()
    except AttributeError:  # a later numba, whose insides have moved: slow to start, but right
        return None


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """An exception that a handler raises in one of LLVM's callbacks is printed, and then lost."""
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
        for each in caught:
            signal.raise_signal(each)
