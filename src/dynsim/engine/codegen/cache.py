"""Compiling a function with all that it calls, once: the machine code is kept on disk."""

import hashlib
import re
import sys
import threading
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc
from numba.core.registry import cpu_target

from dynsim.base.errors import InputError
from dynsim.base.garbage_collection import collector_paused
from dynsim.base.paths import cache_folder, cache_home
from dynsim.engine.codegen import named_tuples, user_defined, waiting
from dynsim.engine.codegen.linking import outermost_compiler, register
from dynsim.engine.codegen.machine_code import FOLDER, Compiled, load, save
from dynsim.engine.codegen.struct import layouts
from dynsim.modelling import maths
from dynsim.modelling.dependency_graph import fingerprint, is_plain, outside_values, reachable

# Without "nnan" and "ninf", which would erase the checks for divergence, and "reassoc", which would undo
# the exact argument reductions.
_OPTIONS = {"fastmath": {"nsz", "arcp", "contract", "afn"}, "error_model": "numpy"}
_NUMBA_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "USING_SVML", "DEBUGINFO_DEFAULT")

_known: set[Any] = set(named_tuples.PROVIDED)
_one_at_a_time = threading.RLock()


def compiled(
    function: Any,
    arguments: tuple[Any, ...],
    what: str,
    *,
    inline: bool,
    depends_on: Any = None,
    tuples: tuple[type, ...] = (),
    keys: tuple[str, ...] = (),
) -> Compiled:
    """`function` as machine code. `what` names it for the user, who may have to wait.

    `tuples` are the named tuples that it handles without naming them. `keys` are a model's, for messages.
    """
    written = reachable(function)
    with _one_at_a_time:
        function = user_defined.as_it_is_now(function)
        functions = reachable(function)
        values = [value for called in functions for value in outside_values(called)]
        name = f"{function.__name__}_{_version(functions, values, (depends_on, inline))}"
        if found := load(cache_home() / FOLDER / f"{name}.code", len(arguments)):
            return found
        file = cache_folder(FOLDER) / f"{name}.code"  # elsewhere, if that folder is for reading only
        if found := load(file, len(arguments)):
            return found
        with waiting.turn_to_compile(file, what):
            if found := load(file, len(arguments)):
                return found
            function.__qualname__ = name
            named_tuples.enable([*values, *tuples])
            for called in set(functions[1:]) - _known:
                register(called, {"forceinline": inline or called.__module__ == maths.__name__, **_OPTIONS})
                _known.add(called)
            options = {**_OPTIONS, "_nrt": False}
            code = CFunc(function, (arguments, types.int64), {}, options, outermost_compiler())
            try:
                with collector_paused():
                    code.compile()
            except Exception as error:
                if not any(map(user_defined.is_user_defined, written)):
                    raise
                raise InputError(
                    f"{what} cannot be compiled. {user_defined.why_not(error, written, keys)}"
                ) from error
            if _stands_alone(code._library):
                save(file, code.native_name, code._library._get_compiled_object())
    return Compiled(code, code.address, len(arguments))


def _stands_alone(library: Any) -> bool:
    """Not if it holds an address in this process, as code does that prints or reads a very large array."""
    needs = r'numba\.dynamic\.globals|\.numba\.unresolved|load [^\n]*@"?_ZN08NumbaEnv'
    return not re.search(needs, library.get_llvm_str())


def _is_intrinsic(value: Any) -> bool:
    return type(value).__module__.startswith("numba") and is_plain(getattr(value, "__wrapped__", None))


def _version(functions: list[Any], values: list[Any], depends_on: Any) -> str:
    modules = [str(called.__module__) for called in functions]  # which decide what is inlined
    # Code generators shape the machine code by running, not by being called from it. They are in this
    # package, in the module that builds the function, and wherever an intrinsic that it reaches is defined.
    generators = {value.__wrapped__.__code__.co_filename for value in values if _is_intrinsic(value)}
    generators |= {functions[0].__code__.co_filename, *_generators_here()}
    sources = sorted(map(_digest, generators))
    return fingerprint(functions, modules, depends_on, sources, layouts(), _toolchain())


@cache
def _generators_here() -> list[str]:
    return [str(file) for file in Path(__file__).parent.glob("*.py") if file != Path(waiting.__file__)]


def _toolchain() -> list[Any]:
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = [str(getattr(numba.config, name, None)) for name in _NUMBA_SETTINGS]
    return [
        versions,
        settings,
        cpu_target.target_context.codegen().magic_tuple(),
    ]  # the last is the processor


@cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if Path(file).is_file() else ""
