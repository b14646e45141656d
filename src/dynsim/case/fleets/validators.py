"""Catching a device's values in the wrong unit, or on the wrong node."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dynsim.base.errors import warn
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.case.wiring.terminals import Buses

MOST_AMPERES = 10_000
MOST_VOLTAGE_PU, MOST_PU = 3, 20
_VOLTAGE = re.compile(r"(.*_)?(v|ocv)_(.*_)?pu")


def check_sizes(devices: DeviceSet) -> None:
    """Catch watts given for kilowatts."""
    amperes = 1e3 * devices.keys.base_kva / (devices.phases * devices.base_volts)
    devices.require(
        amperes < MOST_AMPERES,
        lambda row: (
            f"its power means {amperes[row]:,.0f} A at its voltage. Powers are in kW, kvar and kVA, not W"
        ),
    )


def check_terminals(devices: DeviceSet, buses: Buses) -> None:
    """Catch a device on the wrong voltage, such as a 120 V charger on a 7.2 kV node."""
    ends = devices.branches
    distinct = (ends[..., 0] != ends[..., 1]).all(axis=1) & (np.diff(np.sort(ends[..., 0])) != 0).all(axis=1)
    devices.require(distinct, lambda row: f"bus = {devices.buses[row]!r} names a node twice")
    least, most = buses.nominal_volts(ends[:, 0])
    rated, kv = devices.base_volts, np.broadcast_to(devices.values["kv"], len(devices.names))
    devices.require(
        (rated > 0.7 * least) & (rated < 1.4 * most),
        lambda row: (
            f"kv = {kv[row]:g} does not suit {devices.buses[row]!r}, which is at about "
            f"{kv[row] * least[row] / rated[row]:.3g} kV. Check the bus, the preset and the unit"
        ),
    )


def give_warnings(devices: DeviceSet) -> None:
    warn_unless(devices, (*_per_unit_warnings(devices), *devices.keys.doubts()))


def warn_unless(devices: DeviceSet, doubts: Iterable[tuple[Any, str]]) -> None:
    for holds, otherwise in doubts:
        for row in np.flatnonzero(~np.broadcast_to(holds, len(devices.names)))[:1].tolist():
            warn(f"{devices.where(row)}: {devices.names[row]}: {otherwise}.")


def warn_of_customers(customers: list[DeviceSet]) -> None:
    """Of the network's own loads, each doubt once."""
    first: dict[str, str] = {}
    for some in customers:
        for holds, otherwise in some.keys.doubts():
            for row in np.flatnonzero(~np.broadcast_to(holds, len(some.names)))[:1].tolist():
                first.setdefault(otherwise, some.where(row))
    for otherwise, where in first.items():
        warn(f"{where}: {otherwise}.")


def _per_unit_warnings(devices: DeviceSet) -> Iterator[tuple[Any, str]]:
    for key, value in devices.values.items():
        if (
            key.endswith("_pu")
            and key not in devices.declared.wide_keys
            and np.asarray(value).dtype.kind in "if"
        ):
            most = MOST_VOLTAGE_PU if _VOLTAGE.fullmatch(key) else MOST_PU
            size = np.max(np.abs(value), initial=0) if isinstance(value, tuple) else np.abs(value)
            yield size <= most, f"{key} is over {most}. It is per unit, not in volts, kW or per cent"
