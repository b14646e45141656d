"""Checked devices that differ in numbers only."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.errors import InputError
from dynsim.case.wiring import sensed_channels
from dynsim.case.wiring.terminals import Buses, wiring
from dynsim.modelling import Equations
from dynsim.modelling.batch import Batch, Columns, Declared, Drive, Wiring
from dynsim.modelling.channels import channel_keys
from dynsim.modelling.sequences import PHASE_PORTS, SENSED_NEGATIVE, A
from dynsim.network.circuit import EARTH


def wiring_keys(declared: Declared) -> tuple[str, ...]:
    """Those that name a channel or an element, and so cannot change in a run."""
    return channel_keys(declared) + ("switches",) * (not declared.draws)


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
    network_buses: Buses | None = None  # for devices that sense beyond their terminal
    changing: tuple[str, ...] = ()  # parameters that the run will set for each device

    @property
    def phases(self) -> int:
        return self.branches.shape[1]

    @property
    def keys(self) -> Any:
        keys = Columns(self.declared, self.values | {"phases": self.phases})
        buses = self.network_buses
        return keys.updated(omega_rad_s=2 * np.pi * buses.network.frequency_hz) if buses else keys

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
        keys = keys.updated(
            base_volts=base_volts, base_amperes=base_amperes, instance_kva=keys.base_kva / each
        )
        in_delta = self.phases > 1 and self.values["connection"] == "delta"
        keys = keys.updated(in_delta=in_delta, line_ratio=1 - A if in_delta and each == 1 else 1 + 0j)
        equations = keys.equations()
        remote = self.declared.remote_port_keys
        ports = tuple(
            port for port in equations.ports if port not in (*remote, *PHASE_PORTS, SENSED_NEGATIVE)
        )
        branches, draws = self.branches.reshape(count * each, -1, 2), self.declared.draws
        wires = wiring(branches, ports, base_volts, base_amperes * draws)
        for port, name in enumerate(equations.ports[len(ports) :], len(ports)):
            if name in remote:
                sensing = [self._remote(row, port, remote[name]) for row in range(count)]
            elif name == SENSED_NEGATIVE:
                negative = wiring(branches, ("negative",), base_volts, np.zeros(len(rows)))
                sensing = [negative._replace(port=negative.port + port)]
            else:
                sensing = [self._phase(rows, port, PHASE_PORTS.index(name) % self.phases)]
            wires = Wiring._make(map(np.concatenate, zip(wires, *sensing, strict=True)))
        keys = keys.updated(branch=np.arange(len(rows)) % each)
        batch = Batch(self.type, self.names, each, equations, keys, wires, draws, changing=self.changing)
        if not draws:
            batch.drives = self._drives(equations)
        named = {key: self._found(sensed_channels.sensed, key) for key in channel_keys(self.declared)}
        return sensed_channels.sensing(batch, named) if named else batch

    def _found(self, find: Callable[[str, Buses], Any], key: str) -> Any:
        """What a key names in the network. Text is the same throughout a set."""
        assert self.network_buses is not None
        try:
            return find(self.values[key], self.network_buses)
        except InputError as error:
            raise InputError(f"{self.where(0)}: {self.names[0]}: {key}: {error}") from None

    def _drives(self, equations: Equations) -> list[Drive]:
        self.require(
            equations.current is None, "a network control draws nothing, so it can have no `current`"
        )
        if not self.values["switches"]:
            return []
        self.require(
            "closed" in equations.discrete, "to switch an element it needs the discrete state `closed`"
        )
        self.require(len(self.names) == 1, "two controls cannot switch one element")
        return [self._found(sensed_channels.switching, "switches")]

    def _phase(self, rows: Indices, port: int, phase: int) -> Wiring:
        """Wires by which every instance senses one phase of its device."""
        branches = self.branches[:, phase, None].copy()
        branches[np.broadcast_to(self.values["senses_to_earth"], len(branches)), :, 1] = EARTH
        wires = wiring(branches[rows], ("positive",), self.base_volts[rows], np.zeros(len(rows)))
        return wires._replace(port=wires.port + port)

    def _remote(self, row: int, port: int, key: str) -> Wiring:
        """Wires that sense the bus that a device's key names, and draw nothing."""
        buses, named = self.network_buses, self.values[key]
        assert buses is not None
        try:
            nodes = buses.listed(named or self.buses[row].partition(".")[0])
            if named and (len(nodes) not in (1, 3) or EARTH in nodes):
                raise InputError(f"name a bus of three phases, or one node, as in '{named.split('.')[0]}.1'.")
        except InputError as error:
            raise InputError(f"{self.where(row)}: {self.names[row]}: {key}: {error}") from None
        branches, base_volts = self.branches[row], self.base_volts[row]
        if named or len(nodes) == 3:
            branches = np.array([(node, EARTH) for node in nodes])
            base_volts = buses.network.base_volts[buses.network.node_bus[nodes[0]]]
        wires = wiring(branches[None], ("positive",), np.array([base_volts]), np.zeros(1))
        return wires._replace(instance=wires.instance + row, port=wires.port + port)
