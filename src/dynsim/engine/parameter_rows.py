"""A batch's parameters as rows of numbers: only those that its equations read."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dynsim.base.profile import Profile
from dynsim.engine.compiling.reach import names_in, reachable
from dynsim.engine.kernels import TERMINAL_PARAMETERS
from dynsim.engine.lanes import Layout
from dynsim.modelling.batch import Batch
from dynsim.modelling.equations import Equations

SET_BY_ENGINE = {
    "connected": True,
    "energised": True,
    "settling": False,
    "in_equilibrium": False,
    "omega_shift_rad_s": 0.0,
}


@dataclass(frozen=True)
class ParameterRows:
    layout: Layout
    rows: list[Any]  # a number, or an array with one for each unit
    first_row: dict[str, int]
    profiles: dict[str, Profile | np.ndarray | None]  # by key


@cache
def mentioned(equations: Equations) -> list[str]:
    e = equations
    functions = reachable(e.rates, e.current, e.steady, e.switch, e.due, e.limit, e.droop)
    return sorted({name for function in functions for name in names_in(function) if name[0] != "_"})


def parameter_rows(batch: Batch) -> ParameterRows:
    layout: list[tuple[str, str | int]] = []
    rows: list[Any] = []
    first_row, profiles = {}, {}
    terminal = TERMINAL_PARAMETERS if batch.has_terminal else ()
    for name in dict.fromkeys((*SET_BY_ENGINE, *terminal, *mentioned(batch.equations))):
        value = batch.keys.get(name, SET_BY_ENGINE.get(name))
        if batch.keys.is_profile(name):
            profiles[name], value = value, 1.0
        parts = value if isinstance(value, tuple) else (value,)
        kind = (
            "flag"
            if name in SET_BY_ENGINE and name != "omega_shift_rad_s"
            else _kind(parts[0] if parts else None)
        )
        if kind is None:
            continue
        if name == "admittance_pu" or kind == "complex":
            kind, parts = "complex", (np.real(value), np.imag(value))
        first_row[name] = len(rows)
        layout.append((name, len(value) if isinstance(value, tuple) else kind))
        rows += parts
    return ParameterRows(tuple(layout), rows, first_row, profiles)


def _kind(value: Any) -> str | None:
    if not isinstance(value, int | float | complex | np.ndarray | np.generic):
        return None
    return {"b": "flag", "i": "real", "f": "real", "c": "complex"}.get(np.asarray(value).dtype.kind)
