"""Users' functions: giving them vectorisable mathematics, and saying why one cannot be compiled."""

import cmath
import linecache
import math
import re
from collections.abc import Sequence
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from dynsim import modelling
from dynsim.base.errors import suggestion
from dynsim.modelling import maths
from dynsim.modelling.dependency_graph import fingerprint, holds_names, is_plain, names_in, reachable

_FASTER = {getattr(math, name): getattr(maths, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")}
_FASTER |= {cmath.phase: maths.angle, np.clip: maths.between}

_copies: dict[Any, FunctionType] = {}

_NOISE = re.compile(
    r"candidate implementation|did not match|Overload (in|of) function|With argument|Rejected as|nopython"
    r"|Function\(<function|^>>>|^No match|^raised from|^During"
)


def is_user_defined(function: FunctionType) -> bool:
    """By its module's name. Its file's path may lead through a link."""
    return str(function.__module__).partition(".")[0] != "dynsim"


def as_it_is_now(function: FunctionType) -> FunctionType:
    """Numba compiles a function once, so each edition of a user's is a copy, as is every caller of it.

    In the copy, polynomials stand in for the `math` module's functions.
    """
    functions = reachable(function)
    if not any(map(is_user_defined, functions)):
        return function
    edition = function, fingerprint(functions)
    if edition not in _copies:
        scope, cells = dict(function.__globals__), tuple(CellType() for _ in function.__closure__ or ())
        copy = _copies[edition] = FunctionType(function.__code__, scope, function.__name__, None, cells)
        names = names_in(function)
        scope.update({name: _current(scope[name], names) for name in names if name in scope})
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = _current(original.cell_contents, names)
        copy.__defaults__, copy.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
    return _copies[edition]


def _current(value: Any, names: list[str], within: tuple[ModuleType, ...] = ()) -> Any:
    if isinstance(value, ModuleType) and value not in within:
        if not (holds_names(value) or value in (math, cmath, np)):
            return value
        stand_in, own = ModuleType(f"copy of {value.__name__}"), vars(value)
        vars(stand_in).update({n: _current(own[n], names, (*within, value)) for n in names if n in own})
        return stand_in
    if is_plain(getattr(value, "py_func", None)):
        return numba.njit(as_it_is_now(value.py_func))
    if is_plain(value):
        return as_it_is_now(value)
    return next((fast for slow, fast in _FASTER.items() if value is slow), value)


def names_that_exist(wrong: str, names: Sequence[str]) -> str:
    nearest = suggestion(wrong, names)
    return f"{nearest} " * nearest.startswith("Did") + f"The names are {', '.join(names) or 'none'}."


def why_not(error: Exception, functions: list[FunctionType], keys: Sequence[str] = ()) -> str:
    """Numba reports every level of the call; the innermost cause and the user's line are what help."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    lines = lines[: next((k for k, line in enumerate(lines) if line.startswith('File "')), len(lines))]
    causes = [_explained(line, functions, keys) for line in lines if not _NOISE.search(line)]
    calls = [line[4:200] for line in lines if line.startswith(">>> ")]
    cause = (
        " ".join(causes[:1] + calls[-1:] * ("No implementation" in "".join(causes[:1])))
        or type(error).__name__
    )

    own = {
        Path(f.__code__.co_filename).resolve(): f
        for f in functions
        if is_user_defined(f) and f.__name__ != "<lambda>"
    }
    places = [
        (Path(file).resolve(), int(line)) for file, line in re.findall(r'File "(.+?)", line (\d+)', text)
    ]
    first = [(file, function.__code__.co_firstlineno) for file, function in own.items()]
    for file, line in [place for place in places if place[0] in own] + first:
        cause = f"{file}, line {line}: {cause}\n    {linecache.getline(str(file), line).strip()}"
        break
    return (
        f"{cause}\nEquations may use numbers, tuples, if, for, other plain functions, and math. "
        "They cannot use text, lists, dictionaries, arrays or other libraries."
    )


def _explained(line: str, functions: list[FunctionType], keys: Sequence[str]) -> str:
    """One line of numba's, with the names that exist where it is about one that does not."""
    if found := re.search(r"Unknown attribute '(\w+)' of type Parameters\(", line):
        if found[1] in keys:
            return f"p.{found[1]} is text or has no value, so equations cannot read it."
        return f"Unknown attribute {found[1]!r} of the parameters. {names_that_exist(found[1], keys)}"
    if found := re.search(r"name '(\w+)' is not defined", line):
        own = (f for f in functions if is_user_defined(f) and found[1] in names_in(f))
        names = sorted({name for f in own for name in f.__globals__ if name[0] != "_"})
        if found[1] in modelling.__all__:
            return f"{line}. Import it from dynsim.modelling."
        return f"{line}. {names_that_exist(found[1], names)}"
    return line if "The names are" in line else re.sub(r"Parameters\(.*\)", "the parameters", line)[:200]
