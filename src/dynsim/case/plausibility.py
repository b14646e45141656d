"""Catching a device's values in the wrong unit, or on the wrong node."""

import numpy as np

from dynsim.case.device_set import DeviceSet
from dynsim.case.terminals import Buses

MOST_AMPERES = 10_000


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
