"""Compiling a function that only other compiled functions call.

Numba would link each such function with all that it calls, optimise it and generate its machine code, and
then do so again in every caller. Leaving that to the outermost function shortens the wait. It takes private
hooks of numba's; where one is missing, the ordinary compiler serves, and gives the same results later.
"""

from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import infer, infer_global, make_overload_template

_LIBRARY_HOOKS = (
    "_optimize_functions", "_get_module_for_linking", "_linking_libraries", "_ensure_finalized",
    "_final_module", "_codegen", "_finalized",
)  # fmt: skip
_CODEGEN_HOOKS = ("_data_layout", "_add_module", "_engine")
_Library: Any = getattr(codegen, "JITCodeLibrary", object)


def register(function: Any, options: dict[str, Any]) -> None:
    """Let compiled code call a plain function."""
    options = options | {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    options["pipeline_class"] = helper_compiler()
    template = make_overload_template(
        function, lambda *_, **__: function, options | {"nopython": True}, strict=False, inline="never"
    )
    # Numba would compile it anew for each caller that has other options.
    once = cache(lambda: numba.njit(**options)(function))
    template._get_jit_decorator = lambda _: lambda **_: lambda _: once()
    infer(template)
    infer_global(function, numba.types.Function(template))


@cache
def helper_compiler() -> Any:
    generator = cpu_target.target_context.codegen()
    library = generator.create_library("trial")
    has_hooks = type(library) is _Library and all(hasattr(library, hook) for hook in _LIBRARY_HOOKS)
    return _LinkingCompiler if has_hooks and all(hasattr(generator, h) for h in _CODEGEN_HOOKS) else Compiler


def outermost_compiler() -> Any:
    return Compiler if helper_compiler() is Compiler else _OutermostCompiler


def _link_callees(library: Any, module: Any) -> None:
    """Each once, and after its callers, because LLVM takes only what is already asked for."""
    callees_first: dict[Any, None] = {}

    def visit(caller: Any) -> None:
        for callee in caller._linking_libraries:
            if callee not in callees_first:
                if isinstance(callee, _ForLinkingOnly):
                    visit(callee)
                callees_first[callee] = None

    visit(library)
    for callee in reversed(callees_first):
        own = (
            callee._final_module if isinstance(callee, _ForLinkingOnly) else callee._get_module_for_linking()
        )
        module.link_in(own, preserve=True)


class _ForLinkingOnly(_Library):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        """Numba needs no code of it, only a place for its environment."""
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        names = [
            one.name for one in self._final_module.global_variables if one.name.startswith("_ZN08NumbaEnv")
        ]
        places = llvm.parse_assembly("\n".join(f'@"{name}" = common global i64 0' for name in names))
        places.triple, places.data_layout = self._final_module.triple, self._codegen._data_layout
        self._codegen._add_module(places)
        self._codegen._engine.finalize_object()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its ordinary way."""
        self._ensure_finalized()
        whole = self._final_module.clone()
        _link_callees(self, whole)
        return whole

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Outermost(_Library):
    def finalize(self) -> None:
        _link_callees(self, self._final_module)
        self._linking_libraries: list[Any] = []
        super().finalize()


class _LinkingCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _ForLinkingOnly(target.codegen(), "helper"), *rest)


class _OutermostCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = _Outermost(target.codegen(), "outermost")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)
