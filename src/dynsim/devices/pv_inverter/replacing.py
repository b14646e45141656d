"""The keys with which an inverter stands in for a feeder's PV system."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# The reactive power that the rating leaves beside P, as points on a quarter circle.
_ANGLES = np.linspace(0, np.pi / 2, 16)


def keys_in_place_of(
    system: Mapping[str, Any], ratings: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """It gives the system's power and follows its curves, unless the fleet chooses another control."""
    keys = {"profile": system.get("profile"), **ratings}
    keys["irradiance_pu"] = max(-system["kw"], 0) / (ratings["peak_kw"] or 1)
    keys |= {"p_limit_pu": system["p_max_pu"]} if "p_max_pu" in system else {}
    if "volt_watt_v_pu" in system and "volt_watt" not in given:
        keys |= {key: value for key, value in system.items() if key.startswith("volt_watt")}
        keys["volt_watt"] = True
    return keys if {"control", "power_factor"} & set(given) else keys | _reactive(system)


def _reactive(system: Mapping[str, Any]) -> dict[str, Any]:
    if "q_limits_pu" not in system:  # no control acts on it, so its profiles have its limits in them
        q_profile = system.get("q_profile", system.get("profile"))
        return {"control": "fixed_q", "q_kvar": system["kvar"], "q_profile": q_profile}
    (q_min, q_max), q_per_p = system["q_limits_pu"], system["q_per_p"]
    spare = np.cos(_ANGLES) if system["priority"] == "p" else np.ones(len(_ANGLES))
    keys: dict[str, Any] = {
        "capability_p_pu": tuple(np.sin(_ANGLES).tolist()),
        "capability_q_pu": tuple(np.minimum(spare, max(-q_min, q_max)).tolist()),
    }
    if "volt_var_v_pu" in system:
        of_spare = system["volt_var_reference"] == "spare"
        drawn = [-q * (1.0 if of_spare else q_max if q > 0 else -q_min) for q in system["volt_var_q_pu"]]
        keys |= {"volt_var_v_pu": system["volt_var_v_pu"], "volt_var_q_pu": tuple(drawn)}
        return keys | {"control": "volt_var", "volt_var_reference": "spare" if of_spare else "rating"}
    if q_per_p:
        return keys | {"control": "power_factor", "power_factor": -np.sign(q_per_p) / np.hypot(1, q_per_p)}
    return keys | {"control": "fixed_q", "q_kvar": system["kvar"]}
