"""`[[transfer]]` and `[[shedding]]`: controls that tell other devices what to do."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict

from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError
from dynsim.case.controls import ControlSet
from dynsim.case.device_keys import DeviceReader
from dynsim.case.device_set import DeviceSet
from dynsim.case.library import read_preset
from dynsim.case.names import Names
from dynsim.case.plausibility import warn_of_doubts
from dynsim.case.schema import Texts
from dynsim.devices import transfer_switch as transfer
from dynsim.devices.charger_keys import Charger
from dynsim.devices.load_shedding import Shedding
from dynsim.devices.v2b_charger import V2bCharger
from dynsim.modelling import key
from dynsim.modelling.batch import Batch, Declared, Drive, Wiring, defaults_of
from dynsim.network.circuit import EARTH

# What a car keeps when it charges from the grid; its controls then are those of its `charging_preset`.
_OF_THE_CAR = ("rating_kva", "kv", "dc_kv", "l_ac_mh", "i_max_pu", "battery_kwh", "soc", "soc_min", "soc_max")
_OF_THE_STAY = ("arrival", "departure", "daily", "soc_arrival", "connected", "phases", "connection")
_AS_A_FORMER = {
    "modulation_ratio": 0.7071,
    "r_ac_ohm": 0,
    "g_dc_pu": 0,
    "r_dc_pu": 0,
}  # a bridge with no loss


class TransferTable(Table):
    model_config = ConfigDict(extra="allow")

    name: str = "transfer"
    switch: str = key("The line or switch to the grid, which is on its first terminal")
    chargers: Texts | None = key("Those that form the island; by default every v2b_charger", None)
    charging: dict[str, Any] = key("Their keys as an ev_charger, while the grid is there", {})


class SheddingTable(Table):
    model_config = ConfigDict(extra="allow")

    name: str = "shedding"
    bus: str = key("The node that it watches")
    loads: list[Texts] = key("What to shed, the least important first; an entry may be a list", min_length=1)


@dataclass
class Order:
    """What a control makes of other devices while one of its states has a certain value."""

    batches: list[Batch] = field(default_factory=list)
    devices: list[tuple[str, str, bool]] = field(default_factory=list)  # type, name, connected
    resets: list[tuple[str, str, str]] = field(default_factory=list)  # type, name, state: back to 0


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

    def _control(
        self,
        type: str,
        declared: Declared,
        table: Any,
        nodes: list[int],
        where: str,
        drive: Drive | None,
        **more: float,
    ) -> ControlSet:
        ports, base_volts = np.arange(len(nodes)), self._network.base_volts[self._network.node_bus[nodes]]
        wiring = Wiring(
            0 * ports, ports, np.array(nodes), 1 / base_volts.astype(complex), np.zeros(len(nodes), complex)
        )
        values = self._values(declared, table.model_extra, where) | more
        nowhere = np.full((1, 1, 2), EARTH)
        return ControlSet(
            type, declared, [table.name], [""], nowhere, values, lambda _: where, wiring=wiring, drive=drive
        )

    def _transfer(self, table: TransferTable, where: str, resets: list[tuple[str, str, str]]) -> Supervisor:
        found = self._names.find(table.switch, where)
        element = self._names.elements.get(found[0])
        if len(found) > 1 or element is None or element.terminals != 2 or element.kind == "source":
            raise InputError(f"{where}: switch = {table.switch!r} should name one line or switch.")
        grid, island = ((side[: element.phases].tolist() * 3)[:3] for side in element.nodes.reshape(2, -1))
        drive = Drive(element, "closed", lambda closed: closed * element.admittance, None)
        control = self._control("transfer", transfer.TransferSwitch, table, grid + island, where, drive)
        control.values["closed"] = float(element.closed)

        forming, frequency_hz = list(self._formers(table, where)), self._network.frequency_hz
        offset = {"f_offset_hz": control.values["sync_offset_hz"]}
        following = Order([self._following(cars, table, where).batch(frequency_hz) for cars in forming])
        islanded = Order([cars.batch(frequency_hz) for cars in forming])
        turning = Order(
            [cars.taken(list(range(len(cars.names))), **offset).batch(frequency_hz) for cars in forming]
        )
        orders = {transfer.ON_GRID: Order(following.batches, resets=resets), transfer.SYNCHRONISING: turning}
        return Supervisor(control, "status", orders | {transfer.STARTING: islanded})

    def _formers(self, table: TransferTable, where: str) -> Iterator[DeviceSet]:
        rows = defaultdict(list)
        named = [name for written in table.chargers or () for name in self._names.find(written, where)]
        for name in dict.fromkeys(named or self._names.devices):
            devices, row = self._names.devices.get(name, (None, 0))
            if devices and issubclass(devices.declared, V2bCharger):
                rows[devices].append(row)
            elif named:
                raise InputError(f"{where}: chargers: {name} is not a v2b_charger.")
        if not rows:
            raise InputError(f"{where}: there is no v2b_charger to carry the island.")
        return (devices.taken(chosen) for devices, chosen in rows.items())

    def _following(self, cars: DeviceSet, table: TransferTable, where: str) -> DeviceSet:
        where = f"{where}, charging"
        preset = read_preset(cars.values["charging_preset"], "ev_charger", self._folder, where) | _AS_A_FORMER
        given = self._values(Charger, table.charging, where)
        values = self._values(Charger, preset, where) | {
            k: cars.values[k] for k in (*_OF_THE_CAR, *_OF_THE_STAY)
        }
        values |= {name: given[name] for name in table.charging}
        following = replace(cars, declared=Charger, values=values, where=lambda _: where)
        following.check_rules()
        warn_of_doubts(following)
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
        control = self._control(
            "shedding", Shedding, table, [node], where, None, load_count=float(len(steps))
        )
        return Supervisor(control, "shed", orders)
