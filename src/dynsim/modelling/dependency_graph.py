"""What a function depends on: the functions it calls and the constants it reads."""

import dis
import hashlib
from collections.abc import Iterator
from enum import Enum, EnumType
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dynsim.modelling.blocks import blocks_of

_LIBRARIES = {"builtins", "cmath", "math", "numba", "numpy", "scipy"}


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def names_in(function: FunctionType) -> list[str]:
    """The global names and attributes that it mentions."""
    return [name for code in _codes(function.__code__) for name in code.co_names]


def outside_values(function: FunctionType) -> Iterator[Any]:
    names = names_in(function)
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    opened: set[Any] = set()
    for value in values:  # which grows
        if not isinstance(value, ModuleType):
            yield getattr(value, "py_func", value)
        if holds_names(value) and value not in opened:
            opened.add(value)
            values += [getattr(value, name) for name in names if hasattr(value, name) and name[0] != "_"]


def holds_names(value: Any) -> bool:
    """Whether it is a module or an enumeration of the user's, whose attributes compiled code can read."""
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] not in _LIBRARIES
    return isinstance(value, EnumType)


def is_plain(value: Any) -> bool:
    return isinstance(value, FunctionType) and str(value.__module__).partition(".")[0] not in _LIBRARIES


def reachable(*roots: Any) -> list[FunctionType]:
    """`roots` and every plain function that they can call."""
    found = list(dict.fromkeys(root for root in roots if root))
    for function in found:
        found += dict.fromkeys(v for v in outside_values(function) if is_plain(v) and v not in found)
    return found


def names_reached(*roots: Any) -> set[str]:
    """The global names and attributes that they, or any function that they call, mention."""
    return {name for function in reachable(*filter(is_plain, roots)) for name in names_in(function)}


def fingerprint(functions: list[FunctionType], *extras: Any) -> str:
    """A name that changes with any edit that could change the compiled code."""

    def describe(value: Any) -> Any:
        if is_plain(value):
            return functions.index(value) if value in functions else value.__qualname__
        if isinstance(value, np.ndarray):
            return value.shape, str(value.dtype), value.tobytes()
        if isinstance(value, Enum):
            return describe(value.value)
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [describe(item) for item in value]
        if isinstance(value, int | float | complex | str | np.generic | frozenset | None):
            return sorted(map(repr, value)) if isinstance(value, frozenset) else value
        defaults = describe((*getattr(value, "_field_defaults", {}).values(),))
        blocks = [(name, block._fields) for name, block in blocks_of(value).items()]
        return getattr(value, "__name__", ""), getattr(value, "_fields", ()), defaults, blocks

    parts = [
        (
            [(c.co_code, c.co_names, c.co_varnames, describe(c.co_consts)) for c in _codes(f.__code__)],
            describe((*outside_values(f),)),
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
