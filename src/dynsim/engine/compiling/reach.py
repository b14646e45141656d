"""What a function depends on: the functions it calls and the constants it reads."""

import dis
import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"builtins", "cmath", "math", "numba", "numpy", "scipy"}


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def names_in(function: FunctionType) -> list[str]:
    """The global names and attributes that it mentions."""
    return [name for code in _codes(function.__code__) for name in code.co_names]


def _outside_values(function: FunctionType) -> Iterator[Any]:
    names = names_in(function)
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    for value in (*values, *(cell.cell_contents for cell in function.__closure__ or ())):
        if not isinstance(value, ModuleType):
            yield getattr(value, "py_func", value)
        elif value.__name__.partition(".")[0] not in _LIBRARIES:
            yield from (vars(value)[name] for name in names if name in vars(value))
    yield function.__defaults__


def _is_own(value: Any) -> bool:
    return isinstance(value, FunctionType) and str(value.__module__).partition(".")[0] not in _LIBRARIES


def reachable(*roots: Any) -> list[FunctionType]:
    """`roots` and every plain function that they can call."""
    found = list(dict.fromkeys(root for root in roots if root))
    for function in found:
        found += dict.fromkeys(v for v in _outside_values(function) if _is_own(v) and v not in found)
    return found


def fingerprint(functions: list[FunctionType], *extras: Any) -> str:
    """A name that changes with any edit that could change the compiled code."""

    def describe(value: Any) -> Any:
        if _is_own(value):
            return functions.index(value) if value in functions else value.__qualname__
        if isinstance(value, np.ndarray):
            return value.shape, value.tobytes()
        if isinstance(value, tuple):
            return [describe(item) for item in value]
        if isinstance(value, int | float | complex | str | np.generic | frozenset | None):
            return sorted(map(repr, value)) if isinstance(value, frozenset) else value
        return getattr(value, "__name__", ""), getattr(value, "_fields", ())

    parts = [
        (
            [(c.co_code, c.co_names, describe(c.co_consts)) for c in _codes(f.__code__)],
            describe((*_outside_values(f),)),
        )
        for f in functions
    ]
    return hashlib.sha256(repr((parts, extras)).encode()).hexdigest()[:20]


def reads_argument(function: Any, place: int) -> bool:
    name = function.__code__.co_varnames[place]
    return any(
        name in (step.argval if isinstance(step.argval, tuple) else (step.argval,))
        for step in dis.get_instructions(function)
    )
