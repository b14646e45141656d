"""Compiling a function that only other compiled functions call.

Numba would optimise each such function and generate its machine code, together with all that it calls, and
then do so again in every caller. Leaving that to the outermost function shortens the wait. It takes private
hooks of numba's; where one is missing, the ordinary compiler serves, and gives the same results later.
"""

from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target

_LIBRARY_HOOKS = (
    "_optimize_functions", "_optimize_final_module", "_finalize_final_module", "_ensure_finalized",
    "_final_module", "_codegen", "_finalized",
)  # fmt: skip
_CODEGEN_HOOKS = ("_data_layout", "_add_module", "_engine")


@cache
def helper_compiler() -> Any:
    generator = cpu_target.target_context.codegen()
    library = generator.create_library("trial")
    has_hooks = issubclass(_ForLinkingOnly, type(library)) and all(
        hasattr(library, hook) for hook in _LIBRARY_HOOKS
    )
    return _LinkingCompiler if has_hooks and all(hasattr(generator, h) for h in _CODEGEN_HOOKS) else Compiler


class _ForLinkingOnly(getattr(codegen, "JITCodeLibrary", object)):  # type: ignore[misc]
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


class _LinkingCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _ForLinkingOnly(target.codegen(), "helper"), *rest)
