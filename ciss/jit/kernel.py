"""A function that runs as machine code: from the disk if it is there, and else from numba.

numba's own cache will not do. It looks at a function's own file alone, and so runs stale code
after an upgrade; it aborts on a damaged entry; and it takes half a second to start.
"""

import inspect
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any

import numpy as np

from ciss.jit import code_store
from ciss.jit.fingerprint import fingerprint
from ciss.jit.listeners import announce_compilation

_C_ORDER, _FORTRAN_ORDER, _WRITEABLE = 0x1, 0x2, 0x400  # among an array's flags


class Kernel:
    """`function`, compiled once for each combination of its arguments' types."""

    def __init__(self, function: Callable[..., Any], fastmath: tuple[str, ...]) -> None:
        update_wrapper(self, function)
        self.fastmath = fastmath  # the liberties that LLVM may take
        self._function, self._arity = function, function.__code__.co_argcount
        self._entries: dict[object, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self._arity:
            bound = inspect.signature(self._function).bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        kinds = tuple(map(_kind, arguments))
        if (entry := self._entries.get(kinds)) is None:
            entry = self._entries[kinds] = self._entry(kinds, arguments)
        return entry(*arguments)

    @cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the kernel in another one."""
        from ciss.jit import compilation

        return compilation.callee_type(self._function, self.fastmath)

    def _entry(self, kinds: object, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        from ciss.jit import machine_code

        key = fingerprint((self, kinds, machine_code.toolchain()))
        if (stored := code_store.load(key)) and (entry := machine_code.link(stored)):
            return entry
        announce_compilation()
        from ciss.jit import compilation

        entry, code = compilation.compile_entry(self._function, self.fastmath, arguments)
        if code:
            code_store.save(key, code)
        return entry


def _kind(value: Any) -> object:
    """All that decides numba's type for an argument. Machine code checks none of it."""
    kind = type(value)
    if isinstance(value, np.ndarray):
        flags = value.flags.num
        order = flags & _C_ORDER or flags & _FORTRAN_ORDER
        return kind, value.dtype, value.ndim, order | flags & _WRITEABLE
    if isinstance(value, tuple):
        return kind, *map(_kind, value)
    if isinstance(value, int):
        return kind, value.bit_length() < 64
    if value is None or isinstance(value, float | complex | np.number | np.bool_):
        return kind
    raise TypeError(f"compiled code takes no {kind.__name__}")
