"""`replaces`: dynamic devices in place of a feeder's own PV systems, batteries, generators and motors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dynsim.base.errors import InputError, listing, suggestion
from dynsim.case.fleets.keys import Rows
from dynsim.case.fleets.tables import from_dictionaries
from dynsim.case.names import matching
from dynsim.case.wiring.terminals import Buses
from dynsim.devices import TYPES
from dynsim.network.circuit import Customer, Shapes
from dynsim.network.terminals import parse_terminal


def replacing_rows(
    fleet: Mapping[str, Any], buses: Buses, shapes: Shapes | None, folder: Path, where: str
) -> Rows:
    """They give the same power, unless the fleet says otherwise."""
    units = {one.keys["name"]: one for one in buses.network.customers if one.inverter}
    units |= {one.part_of["name"]: Customer(one.part_of) for one in buses.network.customers if one.part_of}
    written = str(fleet["replaces"])
    if not (names := matching(written, units)):
        cause = f"no PV system, storage, generator or motor is named {written!r}"
        raise InputError(f"{where}: replaces: {cause}. {suggestion(written, units)}")
    table = []
    for name in names:
        fitting = [type for type, declared in TYPES.items() if declared.replaces == name.partition(".")[0]]
        if fleet.get("type") not in fitting:
            raise InputError(f"{where}: replaces: the type must be {listing(fitting)}, for {name}.")
        keys = units[name].under(shapes)
        try:
            row = TYPES[fleet["type"]].keys_in_place_of(keys, units[name].inverter, fleet)
        except InputError as error:
            raise InputError(f"{where}: replaces: {name}: {error}") from None
        row |= _terminal(keys, buses)
        table.append({"name": name} | {key: value for key, value in row.items() if key not in fleet})
    shared = {key: value for key, value in fleet.items() if key not in ("replaces", "name")}
    return from_dictionaries(shared, table, folder, where, lambda _: where)


def _terminal(keys: Mapping[str, Any], buses: Buses) -> dict[str, Any]:
    """A unit that is written with two phases is one inverter across both."""
    terminal = {key: keys.get(key) for key in ("bus", "kv", "phases", "connection")}
    if keys.get("phases") != 2:
        return terminal
    bus, numbers = parse_terminal(keys["bus"])
    across = f"{bus}.{numbers[0]}.{numbers[1]}"
    kv = buses.no_load.nominal_volts(*buses.listed(across)) / 1e3 or keys["kv"]
    return {"bus": across, "kv": kv, "phases": 1, "connection": "wye"}
