"""Compiling a function that only other compiled functions call.

Numba would optimise each such function and generate its machine code, together with all that it calls, and
then do so again in every caller. Leaving that to the outermost function shortens the wait.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinkingOnly(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Numba needs no code of it, only a place for its environment."""
        names = [
            one.name for one in self._final_module.global_variables if one.name.startswith("_ZN08NumbaEnv")
        ]
        places = llvm.parse_assembly("\n".join(f'@"{name}" = common global i64 0' for name in names))
        places.triple, places.data_layout = self._final_module.triple, self._codegen._data_layout
        self._codegen._add_module(places)
        self._codegen._engine.finalize_object()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class HelperCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _ForLinkingOnly(target.codegen(), "helper"), *rest)
