"""Checked devices that differ in numbers only."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.errors import InputError
from dynsim.case.terminals import wiring
from dynsim.modelling.batch import Batch, Columns, Declared


@dataclass(frozen=True, eq=False)
class DeviceSet:
    type: str
    declared: Declared
    names: list[str]
    buses: list[str]
    branches: Indices  # [device, phase, end]: the nodes that each phase lies across
    values: dict[str, Any]  # by key: one value for all, or an array with one for each
    where: Callable[[int], str]  # the place in the user's files that a device comes from
    fleet: str = ""

    @property
    def phases(self) -> int:
        return self.branches.shape[1]

    @property
    def keys(self) -> Any:
        return Columns(self.declared, self.values | {"phases": self.phases})

    @property
    def base_volts(self) -> Reals:
        line_to_line = self.phases > 1 and self.values["connection"] == "wye"
        return np.broadcast_to(1e3 * self.values["kv"] / (np.sqrt(3) if line_to_line else 1), len(self.names))

    def taken(self, rows: list[int], **changes: Any) -> "DeviceSet":
        values = {key: v[rows] if isinstance(v, np.ndarray) else v for key, v in self.values.items()}
        names, buses = [self.names[row] for row in rows], [self.buses[row] for row in rows]
        return replace(self, names=names, buses=buses, branches=self.branches[rows], values=values | changes)

    def require(self, holds: Any, otherwise: str | Callable[[int], str]) -> None:
        for row in np.flatnonzero(~np.broadcast_to(holds, len(self.names)))[:1].tolist():
            cause = otherwise if isinstance(otherwise, str) else otherwise(row)
            raise InputError(f"{self.where(row)}: {self.names[row]}: {cause}.")

    def check_rules(self) -> None:
        self.require(self.declared.per_branch or self.phases != 2, "it has one phase or three, not two")
        for holds, otherwise in self.keys.rules():
            self.require(holds, otherwise)

    def batch(self, frequency_hz: float) -> Batch:
        count, each = len(self.names), self.phases if self.declared.per_branch else 1
        rows = np.repeat(np.arange(count), each)
        keys = self.keys.updated(omega_rad_s=2 * np.pi * frequency_hz, names=np.array(self.names, object))
        numbers = [int((bus + ".1").split(".")[1]) if self.phases == 1 else 1 for bus in self.buses]
        keys = keys.updated(node_number=np.array(numbers)).taken(rows)
        base_volts = self.base_volts[rows]
        base_amperes = 1e3 * keys.base_kva / (self.phases * base_volts)
        keys = keys.updated(base_volts=base_volts, base_amperes=base_amperes, unit_kva=keys.base_kva / each)
        equations = keys.equations()
        wires = wiring(self.branches.reshape(count * each, -1, 2), equations.ports, base_volts, base_amperes)
        return Batch(
            self.type, self.names, each, equations, keys.updated(branch=np.arange(len(rows)) % each), wires
        )
