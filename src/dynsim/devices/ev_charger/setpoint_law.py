"""The `setpoint` law: a charger follows the powers that a central controller gives it."""

from typing import Any

from dynsim.devices.ev_charger.law import Law
from dynsim.modelling import Parameters, clip, key


class Keys(Parameters):
    p_set_kw: float = key("setpoint: P*, up to the rating; negative feeds the network", 0.0)
    q_set_kvar: float = key("setpoint: Q*, up to the rating; negative supports the voltage", 0.0)


def references(t: float, x: Any, p: Any) -> tuple[float, float]:
    return clip(p.p_set_kw / p.rating_kva, 1.0), clip(p.q_set_kvar / p.rating_kva, 1.0)


LAW = Law(references, follows_voltage=False)
