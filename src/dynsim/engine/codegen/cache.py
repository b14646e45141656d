"""Compiling a function with all that it calls, once: the machine code is kept on disk."""

import ctypes
import hashlib
import sys
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys
from numba.extending import overload

from dynsim.base.errors import InputError
from dynsim.base.garbage_collection import collector_paused
from dynsim.base.paths import cache_folder
from dynsim.engine.codegen import named_tuples, user_defined
from dynsim.engine.codegen.linking import helper_compiler
from dynsim.engine.codegen.struct import layouts
from dynsim.modelling import maths
from dynsim.modelling.dependency_graph import fingerprint, is_plain, outside_values, reachable

# Without "nnan" and "ninf", which would erase the checks for divergence, and "reassoc", which would undo
# the exact argument reductions.
_OPTIONS = {"fastmath": {"nsz", "arcp", "contract", "afn"}, "error_model": "numpy"}

_known: set[Any] = set(named_tuples.PROVIDED)
_one_at_a_time = threading.RLock()


class Compiled:
    """Machine code that takes and returns whole numbers and addresses, and holds no Python lock."""

    def __init__(self, code: CFunc, arguments: int) -> None:
        self.code = code
        self.address: int = code.address
        self.call = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arguments)(self.address)


class _CacheByName(FunctionCache):
    """Numba notices edits to one file only. Here the function's name holds a fingerprint of them all."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first loading all that numba knows how to compile, which is a fifth of a short run."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def has_code(self, code: CFunc) -> bool:
        name = self._cache_file._load_index().get(code._targetdescr.target_context.codegen().magic_tuple())
        return name is not None and Path(self._cache_file._data_path(name)).exists()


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
        function.__qualname__ = f"{function.__name__}_{_version(functions, values, depends_on)}"
        code = CFunc(function, (arguments, types.int64), {}, {**_OPTIONS, "_nrt": False})
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder("compiled"))
        try:
            code._cache = _CacheByName(function)
        finally:
            numba.config.CACHE_DIR = usual
        if not code._cache.has_code(code):
            _announce(what)
            named_tuples.enable([*values, *tuples])
            for called in set(functions[1:]) - _known:
                _register(called, inline)
        try:
            with collector_paused():
                code.compile()
        except Exception as error:
            if not any(map(user_defined.is_user_defined, written)):
                raise
            raise InputError(
                f"{what} cannot be compiled. {user_defined.why_not(error, written, keys)}"
            ) from error
    return Compiled(code, len(arguments))


def _register(function: Any, inline: bool) -> None:
    """Let compiled code call a plain function."""
    options = {
        "forceinline": inline or function.__module__ == maths.__name__,
        "no_cfunc_wrapper": True,
        **_OPTIONS,
    }
    overload(function, jit_options=options | {"pipeline_class": helper_compiler()}, strict=False)(
        lambda *_, **__: function
    )
    _known.add(function)


@cache
def _announce(what: str) -> None:
    print(f"Compiling {what}; this is done once and kept.", file=sys.stderr, flush=True)


def _is_intrinsic(value: Any) -> bool:
    return type(value).__module__.startswith("numba") and is_plain(getattr(value, "__wrapped__", None))


def _version(functions: list[Any], values: list[Any], depends_on: Any) -> str:
    modules = [str(called.__module__) for called in functions]  # numba imports them on loading the code
    # Code generators shape the machine code by running, not by being called from it. They are in this
    # package, in the module that builds the function, and wherever an intrinsic that it reaches is defined.
    generators = {value.__wrapped__.__code__.co_filename for value in values if _is_intrinsic(value)}
    generators |= {functions[0].__code__.co_filename, *map(str, Path(__file__).parent.glob("*.py"))}
    sources = sorted(map(_digest, generators))
    settings = numba.__version__, str(numba.config.LOOP_VECTORIZE)
    return fingerprint(functions, modules, depends_on, sources, layouts(), settings)


@cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if Path(file).is_file() else ""
