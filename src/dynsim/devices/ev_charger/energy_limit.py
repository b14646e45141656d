"""A session that asks for so much energy at the terminal, as a charge point's meter counts it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dynsim.base.times import HOUR_S
from dynsim.modelling import NEVER, Nothing, Parameters, key


class Keys(Parameters):
    energy_kwh: float | None = key(
        "Energy at the AC terminal after which a session stops charging; by default no limit", None, ge=0
    )
    p_max_kw: float | None = key("Greatest power that the car accepts; by default rating_kva", None, gt=0)

    @property
    def is_metered(self) -> bool:
        return self.energy_kwh is not None or self.p_max_kw is not None

    @property
    def energy_limit_kwh(self) -> float:
        return NEVER if self.energy_kwh is None else self.energy_kwh

    @property
    def p_max_pu(self) -> float:
        return NEVER if self.p_max_kw is None else self.p_max_kw / self.base_kva


class State(NamedTuple):
    session_kwh: float  # since the car arrived


def rates(x: Any, p: Any, p_ac: float) -> Any:
    return State(session_kwh=p_ac * p.rating_kva / HOUR_S)


def on_arrival(x: Any, arrives: bool) -> Any:
    return State(session_kwh=0.0 if arrives else x.session_kwh)


def soc_full(x: Any, p: Any) -> float:
    """The charge at which the car stops, were there no losses from here on."""
    return min(p.soc_max, x.soc + (p.energy_limit_kwh - x.session_kwh) / p.battery_kwh)


def due(t: float, x: Any, p: Any, p_ac: float) -> float:
    """When the session has just had its energy, at the present power."""
    wait_s = HOUR_S * (p.energy_limit_kwh - x.session_kwh) / (p_ac * p.rating_kva)
    return t + wait_s + 1e-6 if p_ac > 0 and 0 < wait_s < NEVER else NEVER


class EnergyLimit(NamedTuple):
    state: Any
    rates: Callable[..., Any]
    on_arrival: Callable[..., Any]
    soc_full: Callable[..., float]
    p_max_pu: Callable[..., float]
    due: Callable[..., float]


METERED = EnergyLimit(State, rates, on_arrival, soc_full, lambda p: p.p_max_pu, due)
UNLIMITED = EnergyLimit(
    Nothing,
    rates=lambda x, p, p_ac: x.energy_limit,
    on_arrival=lambda x, arrives: x.energy_limit,
    soc_full=lambda x, p: p.soc_max,
    p_max_pu=lambda p: NEVER,
    due=lambda t, x, p, p_ac: NEVER,
)
