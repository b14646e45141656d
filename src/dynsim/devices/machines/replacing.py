"""The keys with which an induction motor stands in for a feeder's `IndMach012`."""

from collections.abc import Mapping
from typing import Any

from dynsim.base.errors import InputError
from dynsim.devices.machines.equivalent_circuit import Circuit
from dynsim.devices.machines.motor_keys import CIRCUIT_KEYS
from dynsim.modelling import pi

_LOADS = {"load_pu", "load_torque_nm", "load_linear_nm", "load_quadratic_nm"}


def keys_in_place_of(machine: Mapping[str, Any], _: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """It has the machine's circuit and inertia, and a constant load torque that gives the same slip."""
    if machine["phases"] != 3:
        raise InputError("a motor needs three phases. Narrow `replaces`, so that this one stays as it is.")
    circuit = Circuit(*(machine[name] for name in Circuit._fields[:5]))
    va, omega_rad_s, pole_pairs = 1e3 * machine["rating_kva"], 2 * pi * machine["frequency_hz"], 2
    if isinstance(given.get("pole_pairs"), int | float) and given["pole_pairs"] >= 1:
        pole_pairs = given["pole_pairs"]
    base_ohm, synchronous_rad_s = (1e3 * machine["kv"]) ** 2 / va, omega_rad_s / pole_pairs
    keys = {
        name: pu * base_ohm * (1e3 / omega_rad_s if name.endswith("_mh") else 1)
        for name, pu in zip(CIRCUIT_KEYS[:5], circuit, strict=False)
    }
    keys |= {"rating_kva": machine["rating_kva"], "pole_pairs": pole_pairs}
    keys["inertia_kg_m2"] = 2 * machine["h_s"] * va / synchronous_rad_s**2
    if _LOADS.isdisjoint(given):
        driving, braking = (circuit.at(slip)[1] for slip in (machine["slip"], 2 - machine["slip"]))
        torque = machine["v_pu"] ** 2 * driving - machine["v_negative_pu"] ** 2 * braking
        keys["load_torque_nm"] = float(torque) * va / synchronous_rad_s
    return keys
