"""A batch's parameters as rows of numbers: only those that its equations read."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dynsim.base.profile import Profile
from dynsim.engine.codegen.user_defined import is_user_defined
from dynsim.engine.groups.kernels import TERMINAL_PARAMETERS
from dynsim.engine.groups.lanes import Layout
from dynsim.modelling.batch import Batch
from dynsim.modelling.dependency_graph import fingerprint, names_in, reachable
from dynsim.modelling.equations import Equations

SET_BY_ENGINE = {
    "connected": True,
    "energised": True,
    "settling": False,
    "in_equilibrium": False,
    "on_waves": False,
    "omega_shift_rad_s": 0.0,
    "far_omega_shift_rad_s": 0.0,
    "far_side_faulted": False,
    "jump_width_pu": 0.0,
}


@dataclass(frozen=True, eq=False)
class ParameterRows:
    layout: Layout
    rows: list[Any]  # a number, or an array with one for each instance
    first_row: dict[str, int]
    profiles: dict[str, Profile | np.ndarray | None]  # by key
    whole: "ParameterRows | None" = None  # that these were cut from

    def part(self, instances: slice) -> "ParameterRows":
        rows = [row[instances] if type(row) is np.ndarray and row.size > 1 else row for row in self.rows]
        profiles = {
            key: given[instances] if isinstance(given, np.ndarray) else given
            for key, given in self.profiles.items()
        }
        return ParameterRows(self.layout, rows, self.first_row, profiles, self)


def _functions(e: Equations) -> list[Any]:
    return reachable(e.rates, e.current, e.steady, e.switch, e.due, e.limit, e.droop, e.thevenin, e.own_due)


@cache
def _users_functions(equations: Equations) -> list[Any]:
    return list(filter(is_user_defined, _functions(equations)))


def edition_of(equations: Equations) -> str:
    """It changes with any function or constant that the user's own functions reach now."""
    own = _users_functions(equations)
    return fingerprint(reachable(*own)) if own else ""


@cache
def mentioned(equations: Equations, edition: str) -> list[str]:
    return sorted({name for f in _functions(equations) for name in names_in(f) if name[0] != "_"})


def parameter_rows(batch: Batch) -> ParameterRows:
    layout: list[tuple[str, str | int]] = []
    rows: list[Any] = []
    first_row, profiles = {}, {}
    terminal = TERMINAL_PARAMETERS if batch.has_terminal else ()
    read = mentioned(batch.equations, edition_of(batch.equations))
    for name in dict.fromkeys((*SET_BY_ENGINE, *terminal, *read)):
        value = batch.keys.get(name, SET_BY_ENGINE.get(name))
        if batch.keys.is_profile(name):
            profiles[name], value = value, 1.0
        parts = value if isinstance(value, tuple) else (value,)
        kind = _kind(SET_BY_ENGINE.get(name, parts[0] if parts else None))
        if kind is None:
            continue
        if name == "admittance_pu" or kind == "complex":
            kind, parts = "complex", (np.real(value), np.imag(value))
        first_row[name] = len(rows)
        layout.append((name, len(value) if isinstance(value, tuple) else kind))
        rows += parts
    return ParameterRows(tuple(layout), rows, first_row, profiles)


def rows_by_batch(batches: Iterable[Batch]) -> dict[Batch, ParameterRows]:
    """Those of a batch that many are part of are worked out once."""
    of_whole = cache(parameter_rows)
    return {b: of_whole(b.part_of[0]).part(b.part_of[1]) if b.part_of else parameter_rows(b) for b in batches}


def _kind(value: Any) -> str | None:
    if type(value) is float:
        return "real"
    if not isinstance(value, int | float | complex | np.ndarray | np.generic):
        return None
    return {"b": "flag", "i": "real", "f": "real", "c": "complex"}.get(np.asarray(value).dtype.kind)
