"""Devices as arrays: what a checked case hands to the engine."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from dynsim.base.arrays import Flags, Indices, Phasors
from dynsim.modelling.equations import Equations
from dynsim.modelling.parameters import Parameters, ProfileKey

Declared = type[Parameters]


@cache
def profile_keys(declared: type[Parameters]) -> list[str]:
    return [name for name, field in declared.model_fields.items() if field.annotation == ProfileKey]


def defaults_of(declared: type[Parameters]) -> dict[str, Any]:
    return {name: field.default for name, field in declared.model_fields.items() if not field.is_required()}


def limits_of(declared: type[Parameters], name: str) -> tuple[float, float]:
    """The least and the greatest value that a key may have."""
    low, high = -math.inf, math.inf
    for limit in declared.model_fields[name].metadata if name in declared.model_fields else ():
        low = getattr(limit, "gt", getattr(limit, "ge", low))
        high = getattr(limit, "lt", getattr(limit, "le", high))
    return low, high


@cache
def _members(declared: type[Parameters]) -> set[str]:
    return {name for base in declared.__mro__ if issubclass(base, Parameters) for name in vars(base)}


@cache
def _is_profile(declared: type[Parameters], name: str) -> bool:
    member = getattr(declared, name, None)
    returns = member.fget.__annotations__.get("return") if isinstance(member, property) else None
    return name in profile_keys(declared) or returns in (ProfileKey, "ProfileKey")


class Columns:
    """The keys of many devices of one type. It stands in for `self` in the type's properties and methods."""

    def __init__(self, declared: type[Parameters], values: dict[str, Any]) -> None:
        self._declared, self._values = declared, values

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in self._values:
            return self._values[name]
        member = getattr(self._declared, name)
        if isinstance(member, property):
            return member.__get__(self)
        return MethodType(member, self) if callable(member) else member

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self._declared  # which lets a type's methods call super()

    def get(self, name: str, default: Any = None) -> Any:
        return getattr(self, name) if name in self._values or name in _members(self._declared) else default

    def declared_among(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name in self._values and name not in _members(self._declared)]

    @property
    def readable(self) -> tuple[str, ...]:
        """The names of its keys and properties."""
        members = (name for name in _members(self._declared) if name[0] != "_")
        properties = (name for name in members if isinstance(getattr(self._declared, name, None), property))
        return (*self._declared.model_fields, *sorted(properties))

    def is_profile(self, name: str) -> bool:
        """Whether a key or a property is declared as one."""
        return _is_profile(self._declared, name)

    def updated(self, **values: Any) -> "Columns":
        return Columns(self._declared, self._values | values)

    def taken(self, rows: Indices) -> "Columns":
        values = {name: v[rows] if isinstance(v, np.ndarray) else v for name, v in self._values.items()}
        return Columns(self._declared, values)

    def split(self, parts: Iterable[slice]) -> list["Columns"]:
        arrays = [(name, v) for name, v in self._values.items() if isinstance(v, np.ndarray)]
        return [self.updated(**{name: v[rows] for name, v in arrays}) for rows in parts]


class Wiring(NamedTuple):
    """How ports meet nodes, an entry a pair.

    A port's voltage is the sum of `sense * node voltage`; each node gives `draw * port current` amperes.
    """

    instance: Indices
    port: Indices
    node: Indices
    sense: Phasors
    draw: Phasors

    def taken(self, wires: Indices | Flags) -> "Wiring":
        return Wiring._make(column[wires] for column in self)


class Through(NamedTuple):
    """Ports that sense a current in an element. Such a wire's `sense` is an entry of its admittance."""

    elements: Sequence[Any]  # of each device, or one for all
    row: Indices  # of each wire; negative for a wire that senses a voltage
    column: Indices
    scale: float = 1.0  # from amperes to the port's unit


class Drive(NamedTuple):
    """An element whose admittance follows a discrete state of a control, or whose poles do."""

    element: Any
    state: str
    admittance_at: Callable[[float], Phasors] | None
    wait_s: float | None  # the longest that it waits before it turns back; None if its moves are not counted
    # In place of `admittance_at`: conductors that are open while the state is 0. With an instance for each,
    # they open one by one.
    poles: tuple[int, ...] = ()


@dataclass(eq=False)
class Batch:
    """Devices that share their equations. Each is one instance, or one for each branch or conductor."""

    type: str
    names: list[str]
    instances_each: int
    equations: Equations
    keys: Columns  # a row an instance
    wiring: Wiring
    has_terminal: bool = True  # false for meters and controls, which only sense
    through: Through | None = None
    drives: Sequence[Drive] = ()  # of each device
    changing: tuple[str, ...] = ()  # parameters that the run will set for each device
    also_through: Sequence[Through] = ()  # for the channels that its keys name
    part_of: "tuple[Batch, slice] | None" = None  # it is these instances of a batch with the same equations

    @property
    def instances(self) -> int:
        return len(self.names) * self.instances_each


@dataclass(frozen=True)
class Probe:
    """One signal of several devices."""

    type: str
    signal: str
    names: Sequence[str]

    @property
    def channels(self) -> list[str]:
        return [f"{name}.{self.signal}" for name in self.names]


@dataclass(frozen=True)
class Stop:
    """Ends the run once `sign * (channel - threshold)` has been positive for `hold_s`."""

    probe: Probe
    sign: float
    threshold: float
    hold_s: float
