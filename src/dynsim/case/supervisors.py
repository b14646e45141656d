"""`[[transfer]]` and `[[shedding]]`: controls that tell other devices what to do."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict

from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError, listing
from dynsim.case.fleets.keys import DeviceReader
from dynsim.case.fleets.validators import give_warnings
from dynsim.case.library import read_preset
from dynsim.case.names import Names
from dynsim.case.schema import Texts
from dynsim.case.wiring.controls import ControlSet
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.devices import PARTS, TYPES
from dynsim.modelling import key
from dynsim.modelling.batch import Batch, Declared, Drive, Wiring, defaults_of
from dynsim.modelling.roles import GridRole, IslandTransfer, StandbyRole
from dynsim.network.circuit import EARTH


class TransferTable(Table):
    model_config = ConfigDict(extra="allow")

    name: str = "transfer"
    switch: str = key(
        "The line or switch that connects the island to the grid; its first terminal is the grid side"
    )
    chargers: Texts | None = key(
        "Names or globs of the chargers that form the island; by default every `v2b_charger`", None
    )
    generators: Texts = key("Names or globs of the standby generators, which start when the grid fails", [])
    charging: dict[str, Any] = key(
        "Keys of `ev_charger` that apply to the chargers while they are connected to the grid", {}
    )


class SheddingTable(Table):
    model_config = ConfigDict(extra="allow")

    name: str = "shedding"
    bus: str = key("The node at which the relay measures the voltage and the frequency")
    loads: list[Texts] = key(
        "The loads to shed, the least important first; the loads of an inner list are shed together",
        min_length=1,
    )


@dataclass
class Order:
    """What a control makes of other devices while one of its states has a certain value."""

    batches: list[Batch] = field(default_factory=list)
    devices: list[tuple[str, str, bool]] = field(default_factory=list)  # type, name, connected
    resets: list[tuple[str, str, str]] = field(default_factory=list)  # type, name, state: back to 0
    kept_states: tuple[str, ...] = ()  # that a device takes along to its other role


@dataclass
class Supervisor:
    control: ControlSet
    state: str
    orders: dict[float, Order]


class SupervisorReader:
    def __init__(self, names: Names, devices: DeviceReader, folder: Path) -> None:
        self._names, self._devices, self._folder = names, devices, folder
        self._network = devices.buses.network

    def read(self, transfers: list[tuple[Any, str]], sheddings: list[tuple[Any, str]]) -> list[Supervisor]:
        relays = [
            self._shedding(checked(SheddingTable, written, where), where) for written, where in sheddings
        ]
        resets = [(relay.control.type, relay.control.names[0], relay.state) for relay in relays]
        switches = [
            self._transfer(checked(TransferTable, written, where), where, resets)
            for written, where in transfers
        ]
        return switches + relays

    def _values(self, declared: Declared, written: Mapping[str, Any], where: str) -> dict[str, Any]:
        read = self._devices.values
        return defaults_of(declared) | {
            k: read(declared, k, [value], self._folder, lambda _: where)[0] for k, value in written.items()
        }

    def _control(self, type: str, table: Any, nodes: list[int], where: str, **more: float) -> ControlSet:
        ports, base_volts = np.arange(len(nodes)), self._network.base_volts[self._network.node_bus[nodes]]
        wiring = Wiring(
            0 * ports, ports, np.array(nodes), 1 / base_volts.astype(complex), np.zeros(len(nodes), complex)
        )
        values = self._values(PARTS[type], table.model_extra, where) | more
        nowhere = np.full((1, 1, 2), EARTH)
        return ControlSet(
            type, PARTS[type], [table.name], [""], nowhere, values, lambda _: where, wiring=wiring
        )

    def _transfer(self, table: TransferTable, where: str, resets: list[tuple[str, str, str]]) -> Supervisor:
        found = self._names.find(table.switch, where)
        element = self._names.elements.get(found[0])
        if len(found) > 1 or element is None or element.terminals != 2 or element.kind == "source":
            raise InputError(f"{where}: switch = {table.switch!r} should name one line or switch.")
        grid, island = ((side[: element.phases].tolist() * 3)[:3] for side in element.nodes.reshape(2, -1))
        control = self._control("transfer", table, grid + island, where)
        role = control.keys.equations().role
        assert isinstance(role, IslandTransfer)
        control.values[role.closed_state] = float(element.closed)
        drive = Drive(element, role.closed_state, lambda closed: closed * element.admittance, None)

        orders = {"follow": Order(resets=resets), "form": Order(), "synchronise": Order()}
        for cars, on_grid in self._grid_forming(table, where):
            offset = {on_grid.offset_key: control.values[role.offset_key]}
            for order, devices in (
                (orders["follow"], self._following(cars, on_grid, table, where)),
                (orders["form"], cars),
                (orders["synchronise"], cars.taken(list(range(len(cars.names))), **offset)),
            ):
                order.batches.append(devices.batch(self._network.frequency_hz))
                order.kept_states += on_grid.kept_states
        for sets, standby in self._standby(table, where):
            for name, order in orders.items():
                offset_hz = control.values[role.offset_key] * (name == "synchronise")
                keys = {standby.run_key: name != "follow", standby.offset_key: offset_hz}
                ordered = replace(sets, values=sets.values | keys)
                order.batches.append(ordered.batch(self._network.frequency_hz))
        by_status = {status: orders[order] for status, order in role.orders.items()}
        return Supervisor(replace(control, drive=drive), "status", by_status)

    def _grid_forming(self, table: TransferTable, where: str) -> Iterator[tuple[DeviceSet, GridRole]]:
        rows, types = defaultdict(list), listing(name for name, one in TYPES.items() if one.role_on_the_grid)
        named = [name for written in table.chargers or () for name in self._names.find(written, where)]
        for name in dict.fromkeys(named or self._names.devices):
            devices, row = self._names.devices.get(name, (None, 0))
            if devices and devices.declared.role_on_the_grid:
                rows[devices].append(row)
            elif named:
                raise InputError(f"{where}: chargers: {name} is not a {types}.")
        if not rows and not table.generators:
            raise InputError(f"{where}: there is no {types} to carry the island, and no `generators`.")
        for devices, chosen in rows.items():
            if role := devices.declared.role_on_the_grid:
                yield devices.taken(chosen), role

    def _standby(self, table: TransferTable, where: str) -> Iterator[tuple[DeviceSet, StandbyRole]]:
        for name in dict.fromkeys(
            n for written in table.generators for n in self._names.find(written, where)
        ):
            devices, row = self._names.devices.get(name, (None, 0))
            if not (devices and (role := devices.declared.role_on_standby)):
                types = listing(type for type, one in TYPES.items() if one.role_on_standby)
                raise InputError(f"{where}: generators: {name} is not a {types}.")
            yield devices.taken([row]), role

    def _following(self, cars: DeviceSet, role: GridRole, table: TransferTable, where: str) -> DeviceSet:
        where, declared = f"{where}, charging", TYPES[role.type]
        preset = read_preset(cars.values[role.preset_key], role.type, self._folder, where) | dict(role.fixed)
        given = self._values(declared, table.charging, where)
        values = self._values(declared, preset, where) | {k: cars.values[k] for k in role.kept_keys}
        values |= {name: given[name] for name in table.charging}
        following = replace(cars, declared=declared, values=values, where=lambda _: where)
        following.check_rules()
        give_warnings(following)
        return following

    def _shedding(self, table: SheddingTable, where: str) -> Supervisor:
        try:
            node = self._devices.buses.listed(table.bus)[0]
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        steps = [
            [name for written in step for name in self._names.find(written, where)] for step in table.loads
        ]
        for name in (name for step in steps for name in step if name not in self._names.devices):
            raise InputError(f"{where}: loads: {name} is not a device.")
        typed = [[(self._names.devices[name][0].type, name) for name in step] for step in steps]
        orders = {
            float(k): Order(devices=[(*load, False) for load in step]) for k, step in enumerate(typed, 1)
        }
        orders[0.0] = Order(devices=[(*load, True) for step in typed for load in step])
        control = self._control("shedding", table, [node], where, load_count=float(len(steps)))
        return Supervisor(control, "shed", orders)
