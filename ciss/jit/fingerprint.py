"""A hash of everything that a function is compiled from.

That is its code and, in turn, the functions and constants that it names, in whichever file they
stand. Paths, dates, comments and unrelated code play no part.
"""

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(value: object) -> str:
    """32 hexadecimal digits. `value` is a function, a constant, or a tuple of these."""
    return hashlib.blake2b(repr(_content(value, set())).encode(), digest_size=16).hexdigest()


def _content(value: Any, seen: set[FunctionType]) -> object:
    """Something whose `repr` is complete, and the same in every process."""
    if isinstance(value, tuple):
        return _content(type(value), seen), [_content(item, seen) for item in value]
    if isinstance(value, frozenset | set):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.blake2b(value.tobytes()).digest()
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", ())
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, CodeType):
        arguments = value.co_varnames[: value.co_argcount]
        return value.co_code, arguments, value.co_names, _content(value.co_consts, seen)
    if isinstance(value, FunctionType):
        return _function_content(value, seen)
    if hasattr(value, "__wrapped__"):
        return _content((value.__wrapped__, getattr(value, "fastmath", None)), seen)
    return value


def _function_content(function: FunctionType, seen: set[FunctionType]) -> object:
    name = function.__module__, function.__qualname__
    if function in seen:
        return name
    seen.add(function)
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    names = sorted(_names_in(function.__code__))
    named = tuple(_look_up(names, function.__globals__, set()))
    parts = function.__code__, function.__defaults__, set(vars(function)), cells, named
    return name, _content(parts, seen)


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _look_up(
    names: list[str], scope: dict[str, Any], entered: set[ModuleType]
) -> Iterator[tuple[str, object]]:
    """What `names` mean in `scope`, and as attributes of the modules among those meanings."""
    for name in names:
        if name not in scope:
            continue
        yield name, (value := scope[name])
        if isinstance(value, ModuleType) and value not in entered and not _is_library(value):
            entered.add(value)
            yield from _look_up(names, vars(value), entered)


def _is_library(module: ModuleType) -> bool:
    """Whether numba has its own code for the module's functions."""
    return module.__name__.partition(".")[0] in ("cmath", "llvmlite", "math", "numba", "numpy")
