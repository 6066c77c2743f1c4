"""Running what numba once compiled, without importing numba.

The code is an object file with a wrapper that Python can call. LLVM links it against Python and
numba's three small modules in C, which can be loaded without the rest.
"""

import ctypes
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from threading import RLock
from types import ModuleType
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from ciss.version import __version__

_SETTINGS_WITHOUT_EFFECT = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
_COMPILER_MODULES = ("compilation", "lean_library", "vector_lowering", "vectors")
_engines: list[object] = []  # code lives as long as its engine
_starting = RLock()


class MachineCode(NamedTuple):
    object_file: bytes
    entry_symbol: str
    environment_symbol: str  # of a pointer to `constants`, as numba wraps them
    constants: list[object]
    needed_symbols: list[str]

    def to_bytes(self) -> bytes:
        return pickle.dumps(self)


@cache
def toolchain() -> tuple[object, ...]:
    """All but the source that decides what machine code numba makes."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    settings = tuple(
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and name not in _SETTINGS_WITHOUT_EFFECT
    )
    versions = __version__, sys.version, np.__version__, llvmlite.__version__, _numba_version()
    target = llvm.get_process_triple(), llvm.get_host_cpu_name(), features
    return versions, settings, target, _compiler_digest()


def link(stored: bytes) -> Callable[..., Any] | None:
    """The function in a `MachineCode`'s bytes, or None if this process cannot run it."""
    try:
        code: MachineCode = pickle.loads(stored)
        with _starting:
            functions = _start_runtime()
        if not all(map(_is_defined, code.needed_symbols)):
            return None  # LLVM would abort
        engine = _new_engine()
        engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
        engine.finalize_object()
        environment = functions.Environment({})
        environment.consts.extend(code.constants)
        pointer = ctypes.c_void_p.from_address(
            engine.get_global_value_address(code.environment_symbol)
        )
        pointer.value = id(environment)
        address = engine.get_function_address(code.entry_symbol)
        entry: Callable[..., Any] = functions.make_function(
            sys.modules[__name__], "kernel", "", address, environment, engine
        )
    except (AttributeError, ImportError, TypeError):  # a later numba, whose insides have moved
        return None
    return entry


@cache
def _start_runtime() -> Any:
    """Tell LLVM where the helpers of compiled code are. Gives the module that wraps such code."""
    if sys.platform != "linux" or sys.maxsize < 2**32:
        # Elsewhere numba must also stand in for parts of the C library.
        import_module("numba.core.registry").cpu_target.target_context  # noqa: B018
    helpers, functions = _numba_module("_helperlib"), _numba_module("_dynfunc")
    memory = _numba_module("core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name, address in (helpers.c_helpers | functions.c_helpers).items():
        llvm.add_symbol(f"numba_{name}", address)
    for name, address in memory.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)
    _new_engine()  # the first lets LLVM see the symbols of Python and the C library
    return functions


def _new_engine() -> Any:
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    _engines.append(engine)
    return engine


def _numba_module(name: str) -> ModuleType:
    """One of numba's modules in C, leaving no trace that would upset a later import of numba."""
    full_name = f"numba.{name}"
    if "numba" in sys.modules:
        return import_module(full_name)
    spec = PathFinder.find_spec(full_name, [str(_numba_folder().joinpath(*name.split(".")[:-1]))])
    if spec is None or spec.loader is None:
        raise ImportError(full_name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    if "numba" not in sys.modules:
        sys.modules.pop(full_name, None)
    return module


def _is_defined(symbol: str) -> bool:
    return llvm.address_of_symbol(symbol) is not None


def _compiler_digest() -> bytes:
    """Of our own part in compiling, which no kernel names."""
    sources = (Path(__file__).with_name(f"{name}.py") for name in _COMPILER_MODULES)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.exists())).digest()


def _numba_version() -> object:
    try:
        return (_numba_folder() / "_version.py").read_bytes()
    except OSError:
        return import_module("numba").__version__


@cache
def _numba_folder() -> Path:
    spec = find_spec("numba")
    if spec is None or spec.origin is None:
        raise ImportError("ciss needs numba")
    return Path(spec.origin).parent
