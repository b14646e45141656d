"""The `voltage` law: chargers share reactive power to hold a bus's voltage. See docs/ev_charger.md.

It alone needs a second port and one more state, so it wraps the charger's equations, and the other laws
do not pay for them.
"""

from collections import namedtuple
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from dynsim.devices.ev_charger import State
from dynsim.modelling import Equations, Parameters, clip, key, magnitude

REGULATED = "regulated"  # the port that senses `regulated_bus`

# q_lag is Q*, as it follows the droop.
Regulating: Any = namedtuple(  # type: ignore[misc]
    "Regulating",
    ("q_lag", *State._fields),
    defaults=State._field_defaults.values(),  # type: ignore[misc]
)
Voltages = tuple[complex, ...]  # the charger's own ports, then the regulated bus


class VoltageLaw(Parameters):
    p_set_pu: float = key("voltage: P* over rating_kva; negative feeds the network", 0.9, ge=-1, le=1)
    regulated_bus: str | None = key(
        "voltage: the three-phase bus, or the node, that it holds; by default its own bus",
        None,
        coerce_numbers_to_str=True,
    )
    v_set_pu: float = key("voltage: where Q* is 0", 1.0, gt=0, lt=2)
    v_band_pu: float = key("voltage: whole width of the band in which Q* crosses its range", 0.002, gt=0)
    power_factor_min: float = key("voltage: the least power factor, leading or lagging", 0.9, gt=0, le=1)
    t_voltage_s: float = key("voltage: time constant with which Q* follows the voltage", 5.0, gt=0)

    @property
    def q_most_pu(self) -> float:
        """What the power factor and the rating both allow."""
        p_pu = np.maximum(self.p_set_pu, self.p_min_pu)  # type: ignore[attr-defined]
        return np.minimum(abs(p_pu) * np.tan(np.arccos(self.power_factor_min)), np.sqrt(1 - p_pu**2))


def voltage(t: float, x: Any, p: Any) -> tuple[float, float]:
    return p.p_set_pu, clip(x.q_lag, p.q_most_pu)


def q_by_droop(p: VoltageLaw, v: Voltages) -> float:
    """A droop, because integrators on one voltage would leave each charger's share undetermined."""
    return p.q_most_pu * clip(2 * (magnitude(v[-1]) - p.v_set_pu) / p.v_band_pu, 1.0)


@cache
def regulating(charger: Equations) -> Equations:
    own_rates, own_steady, own_switch = charger.rates, charger.steady, charger.switch
    own_due, own_limit = charger.due, charger.limit
    own_ports = (lambda v: v[0]) if len(charger.ports) == 1 else (lambda v: v[:3])

    def rates(t: float, x: Any, p: VoltageLaw, v: Voltages) -> tuple[Any, Any]:
        own, signals = own_rates(t, x, p, own_ports(v))
        lag = ((q_by_droop(p, v) - x.q_lag) / p.t_voltage_s,)
        return Regulating(*(lag + own[:])), signals

    def steady(t: float, x: Any, p: VoltageLaw, v: Voltages) -> Any:
        return own_steady(t, x._replace(q_lag=q_by_droop(p, v)), p, own_ports(v))

    def switch(t: float, x: Any, p: VoltageLaw, v: Voltages) -> Any:
        return own_switch(t, x._replace(q_lag=x.q_lag if x.status > 0 else 0.0), p, own_ports(v))

    def due(t: float, x: Any, p: VoltageLaw, v: Voltages) -> float:
        return own_due(t, x, p, own_ports(v))

    def limit(x: Any, before: Any, p: VoltageLaw, v: Voltages) -> Any:
        return own_limit(x, before, p, own_ports(v))

    return replace(
        charger,
        state=Regulating,
        ports=(*charger.ports, REGULATED),
        rates=rates,
        steady=steady,
        switch=switch,
        due=due,
        limit=limit,
    )
