"""The keys with which a charger and its battery stand in for a feeder's storage."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dynsim.base.errors import InputError
from dynsim.base.profile import Profile

_STEADY = Profile(np.zeros(1), np.ones(1), held=True)


def keys_in_place_of(
    storage: Mapping[str, Any], ratings: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """It has the storage's battery and follows its dispatch, unless the fleet chooses another control."""
    kva = ratings["rating_kva"]
    keys = {"preset": "level2_7kw", "resize": True, "bidirectional": True, "rating_kva": kva, "soc_max": 1.0}
    keys |= {key: storage[key] for key in ("battery_kwh", "soc", "soc_min")}
    # Its loss grows with the square of the power, and is about the storage's at the rated power.
    efficiency = (storage["charge_efficiency"] * storage["discharge_efficiency"]) ** 0.5
    keys["r_dc_pu"] = max((1 - efficiency) * kva / storage["rated_kw"], 1e-3)
    if "control" in given:
        return keys
    drawn = _plan_kw(storage)
    p_pu = np.clip(drawn.values, -storage["rated_kw"], storage["rated_kw"]) / kva
    q_pu = np.clip(storage["q_per_p"] * p_pu + storage["kvar"] / kva, *-np.flip(storage["q_limits_pu"]))
    plans = {"p_profile": replace(drawn, values=p_pu), "q_profile": replace(drawn, values=q_pu)}
    return keys | {"control": "schedule"} | plans


def _plan_kw(storage: Mapping[str, Any]) -> Profile:
    dispatch = storage.get("dispatch", "power")
    timed = dispatch == "triggers" and not storage["charge_level"] and storage["charge_hour"] > 0
    if timed or dispatch == "controller" or any(key.startswith("volt_") for key in storage):
        raise InputError(
            "a schedule cannot hold its dispatch, which depends on a controller, the voltage or a timed "
            "charge. Give the fleet a 'control' of its own, or leave this storage as it is."
        )
    if dispatch == "power":
        shape = storage.get("profile", _STEADY)
        return replace(shape, values=shape.values * storage["kw"])
    level, high, low = storage["level"], storage["discharge_level"], storage["charge_level"]
    rate = np.where((level.values < low) & (low != 0), storage["charge_rate"], 0.0)
    rate = np.where((level.values > high) & (high != 0), -storage["discharge_rate"], rate)
    return replace(level, values=rate * storage["rated_kw"])
