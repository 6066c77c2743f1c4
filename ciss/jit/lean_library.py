"""Sparing numba half of its work on a first run.

It optimises every function that a kernel calls and makes machine code of it, and then does both
again for each caller. Only the outermost is ever run.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

_WRAPPER_PREFIX = "_ZN7cpython"
_INSIDES = ("_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals")


@contextmanager
def callees_left_unfinished() -> Iterator[None]:
    """For use under numba's compiler lock. A numba whose insides have moved just takes longer."""
    context = cpu_target.target_context
    context.refresh()  # compiles numba's runtime, which must be finished
    codegen = context.codegen()
    if not all(hasattr(JITCodeLibrary, name) for name in _INSIDES):
        yield
        return
    codegen._library_class = _LeanLibrary
    try:
        yield
    finally:
        del codegen._library_class


class _LeanLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Finished only if Python is to call it."""

    _is_entry = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER_PREFIX):
                self._is_entry = True
                # Or the kernel would be inlined here, and optimised a second time.
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    @property
    def codegen(self) -> Any:
        if self._finalized and not self._is_entry:
            return SimpleNamespace(set_env=lambda *_: None)  # there is no code to give it to
        return self._codegen

    def _optimize_functions(self, module: Any) -> None:
        # numba would set up its passes anew even for each declaration.
        module.data_layout = self._codegen._data_layout
        bodies = [
            function
            for function in module.functions
            if not function.is_declaration and not function.name.startswith(_WRAPPER_PREFIX)
        ]
        super()._optimize_functions(SimpleNamespace(functions=bodies))

    def _optimize_final_module(self) -> None:
        if self._is_entry:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_entry:
            super()._finalize_final_module()
        else:
            self._finalize_dynamic_globals()
            self._finalized = True
