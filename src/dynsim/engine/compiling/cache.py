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

from dynsim.base.collector import collector_paused
from dynsim.base.errors import InputError
from dynsim.base.places import cache_folder
from dynsim.engine.compiling import foreign, replace  # noqa: F401
from dynsim.engine.compiling.helpers import HelperCompiler
from dynsim.engine.compiling.reach import fingerprint, reachable
from dynsim.modelling import maths

# Without "nnan" and "ninf", which would erase the checks for divergence, and "reassoc", which would undo
# the exact argument reductions.
_OPTIONS = {"fastmath": {"nsz", "arcp", "contract", "afn"}, "error_model": "numpy"}

_known: set[Any] = set()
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
) -> Compiled:
    """`function` as machine code. `what` names it for the user, who may have to wait."""
    functions = reachable(function)
    modules = [str(called.__module__) for called in functions]  # numba imports them on loading the code
    version = fingerprint(
        functions, modules, depends_on, _own_source(), numba.__version__, str(numba.config.LOOP_VECTORIZE)
    )
    with _one_at_a_time:
        function = foreign.as_it_is_now(function)
        function.__qualname__ = f"{function.__name__}_{version}"
        code = CFunc(function, (arguments, types.int64), {}, {**_OPTIONS, "_nrt": False})
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder("compiled"))
        try:
            code._cache = _CacheByName(function)
        finally:
            numba.config.CACHE_DIR = usual
        if not code._cache.has_code(code):
            _announce(what)
            for called in set(reachable(function)[1:]) - _known:
                _register(called, inline)
        try:
            with collector_paused():
                code.compile()
        except Exception as error:
            if not any(map(foreign.is_foreign, functions)):
                raise
            raise InputError(f"{what} cannot be compiled. {foreign.why_not(error, functions)}") from error
    return Compiled(code, len(arguments))


def _register(function: Any, inline: bool) -> None:
    """Let compiled code call a plain function."""
    options = {
        "forceinline": inline or function.__module__ == maths.__name__,
        "no_cfunc_wrapper": True,
        **_OPTIONS,
    }
    overload(function, jit_options=options | {"pipeline_class": HelperCompiler}, strict=False)(
        lambda *_, **__: function
    )
    _known.add(function)


@cache
def _announce(what: str) -> None:
    print(f"Compiling {what}; this is done once and kept.", file=sys.stderr, flush=True)


@cache
def _own_source() -> str:
    """Code generators and struct layouts shape the machine code without being called by it."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    shaping = [
        file for file in files if file.parent.name == "compiling" or file.stem in ("lanes", "workspace")
    ]
    return hashlib.sha256(
        b"".join(file.read_bytes() for file in (*shaping, Path(maths.__file__)))
    ).hexdigest()
