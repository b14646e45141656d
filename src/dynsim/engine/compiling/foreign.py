"""Users' functions: giving them vectorisable mathematics, and saying why one cannot be compiled."""

import cmath
import linecache
import math
import re
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from dynsim.base.places import PACKAGE
from dynsim.engine.compiling.reach import names_in
from dynsim.modelling import maths

_FASTER = {getattr(math, name): getattr(maths, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")}
_FASTER |= {cmath.phase: maths.angle, np.clip: maths.between}
FASTER_FUNCTIONS = tuple(_FASTER.values())

_NOISE = re.compile(
    r"candidate implementation|did not match|Overload (in|of) function|With argument|Rejected as|nopython"
    r"|Function\(<function|^>>>|^No match|^raised from|^During"
)


def is_foreign(function: FunctionType) -> bool:
    return not Path(function.__code__.co_filename).is_relative_to(PACKAGE)


def with_faster_maths(function: FunctionType) -> FunctionType:
    """A copy that calls the polynomials in place of the `math` module's functions."""
    names = names_in(function)

    def replaced(value: Any) -> Any:
        if value is math or value is cmath or value is np:
            stand_in = ModuleType(value.__name__)
            vars(stand_in).update(
                {name: replaced(vars(value)[name]) for name in names if name in vars(value)}
            )
            return stand_in
        return next((fast for slow, fast in _FASTER.items() if value is slow), value)

    scope = function.__globals__ | {
        n: replaced(function.__globals__[n]) for n in names if n in function.__globals__
    }
    return FunctionType(
        function.__code__, scope, function.__name__, function.__defaults__, function.__closure__
    )


def why_not(error: Exception, functions: list[FunctionType]) -> str:
    """Numba reports every level of the call; the innermost cause and the user's line are what help."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    lines = lines[: next((k for k, line in enumerate(lines) if line.startswith('File "')), len(lines))]
    causes = [
        re.sub(r"Parameters\(.*\)", "the parameters", line)[:200] for line in lines if not _NOISE.search(line)
    ]
    calls = [line[4:200] for line in lines if line.startswith(">>> ")]
    cause = (
        " ".join(causes[:1] + calls[-1:] * ("No implementation" in "".join(causes[:1])))
        or type(error).__name__
    )

    own = {
        Path(f.__code__.co_filename).resolve(): f
        for f in functions
        if is_foreign(f) and f.__name__ != "<lambda>"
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
