"""The keys with which a synchronous generator stands in for a feeder's generator."""

from collections.abc import Mapping
from typing import Any


def keys_in_place_of(
    unit: Mapping[str, Any], ratings: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """It starts at the unit's power. It is OpenDSS's dynamic model, unless the fleet names a preset."""
    keys = {"rating_kva": ratings["rating_kva"], "output_kw": -unit["kw"], "profile": unit.get("profile")}
    if "v_start_pu" not in given:
        keys |= {"output_start_kvar": -unit["kvar"], "q_profile": unit.get("q_profile", keys["profile"])}
    return keys if "preset" in given else keys | _machine(ratings)


def _machine(ratings: Mapping[str, Any]) -> dict[str, Any]:
    transient, subtransient = ratings["x_d_transient_pu"], ratings["x_subtransient_pu"]
    return {
        **{key: value for key, value in ratings.items() if key != "x_over_r"},
        **{"rotor": "classical", "exciter": "none", "governor": "none"},
        **{"r_stator_pu": transient / ratings["x_over_r"], "r_negative_pu": 0.0, "r_zero_pu": 0.0},
        **{"x_negative_pu": subtransient, "x_zero_pu": subtransient},
        # OpenDSS has none of these, which a fleet that chooses another rotor needs.
        **{"x_q_pu": ratings["x_d_pu"], "x_q_transient_pu": transient, "x_leakage_pu": subtransient / 2},
    }
