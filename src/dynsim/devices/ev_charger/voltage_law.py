"""The `voltage` law: chargers share reactive power to hold a bus's voltage. See docs/models/ev_charger.md."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from dynsim.devices.ev_charger.law import Law
from dynsim.modelling import Parameters, clip, key, magnitude

Ports = tuple[complex, ...]  # the charger's own, then the regulated bus


class Keys(Parameters):
    remote_port_keys: ClassVar[dict[str, str]] = {"regulated": "regulated_bus"}

    p_set_pu: float = key(
        "voltage: P* in per unit of rating_kva; a negative value feeds the network", 0.9, ge=-1, le=1
    )
    regulated_bus: str | None = key(
        "voltage: three-phase bus or node to regulate; by default the charger's own bus",
        None,
        coerce_numbers_to_str=True,
    )
    v_set_pu: float = key("voltage: voltage set-point, at which Q* is 0", 1.0, gt=0, lt=2)
    v_band_pu: float = key(
        "voltage: full width of the voltage band in which Q* goes from one limit to the other", 0.002, gt=0
    )
    power_factor_min: float = key("voltage: lowest power factor, leading or lagging", 0.9, gt=0, le=1)
    t_voltage_s: float = key("voltage: time constant with which Q* follows the voltage", 5.0, gt=0)

    @property
    def q_most_pu(self) -> float:
        """What the power factor and the rating both allow."""
        p_pu = np.maximum(self.p_set_pu, self.p_min_pu)  # type: ignore[attr-defined]
        return np.minimum(abs(p_pu) * np.tan(np.arccos(self.power_factor_min)), np.sqrt(1 - p_pu**2))


class State(NamedTuple):
    q_lag: float  # Q*, as it follows the droop


def references(t: float, x: Any, p: Keys) -> tuple[float, float]:
    return p.p_set_pu, clip(x.q_lag, p.q_most_pu)


def steady(x: State, p: Keys, ports: Ports) -> State:
    """A droop, because integrators on one voltage would leave each charger's share undetermined."""
    return State(q_lag=p.q_most_pu * clip(2 * (magnitude(ports[-1]) - p.v_set_pu) / p.v_band_pu, 1.0))


def rates(x: State, p: Keys, ports: Ports) -> State:
    return State(q_lag=(steady(x, p, ports).q_lag - x.q_lag) / p.t_voltage_s)


def switch(t: float, x: Any, p: Keys) -> Any:
    return x._replace(q_lag=x.q_lag if x.status > 0 else 0.0)


LAW = Law(references, State, rates, steady, switch, ports=("regulated",))
