"""What a dynamic motor needs to know of an `IndMach012`."""

from typing import Any

from dynsim.network.opendss.components.loads import terminal_keys
from dynsim.network.opendss.language.engine import Engine

_PROPERTIES = {
    "rating_kva": "kva",
    "h_s": "h",
    "r_stator": "purs",
    "x_stator": "puxs",
    "x_magnetising": "puxm",
    "r_rotor": "purr",
    "x_rotor": "puxr",
}


def motor_of(engine: Engine, full_name: str) -> dict[str, Any]:
    """Of the active machine, once it is solved. Its circuit is per unit."""
    keys = terminal_keys(engine, full_name) | {key: engine.number(own) for key, own in _PROPERTIES.items()}
    keys |= {"slip": engine.number("slip"), "frequency_hz": engine.circuit.Solution.Frequency}
    volts = engine.element.SeqVoltages
    keys["v_pu"], keys["v_negative_pu"] = (float(volts[k]) * 3**0.5 / (1e3 * keys["kv"]) for k in (1, 2))
    return keys
