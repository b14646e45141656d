"""Governors: DEGOV1 with its diesel engine, or a constant mechanical power.

`power_set` is the shaft's power at the reference speed, and `error` the reference less the speed.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from dynsim.devices.machines.synchronous.filters import delay, lead_lag, second_order
from dynsim.modelling import Nothing, Parameters, between, key

LEAST_DROOP_PU = 1e-5  # with none, the power of an isochronous set would not follow from its frequency
ISOCHRONOUS_PU = 1e-3
LONG_DELAY_S = 0.2


class Keys(Parameters):
    governor: Literal["degov1", "none"] = key("Speed governor; with `none` the mechanical power is constant")
    droop_pu: float = key("degov1: fall of speed R for 1 pu of torque; 0 is isochronous", ge=0, lt=1)
    t_control_lag_s: float = key("degov1: lag T1 of the control box", ge=0)
    t_control_second_s: float = key("degov1: second time constant T2 of the control box", ge=0)
    t_control_lead_s: float = key("degov1: lead T3 of the control box", ge=0)
    k_governor: float = key("degov1: gain K of the actuator", gt=0)
    t_actuator_lead_s: float = key("degov1: lead T4 of the actuator", ge=0)
    t_actuator_lag_s: float = key("degov1: lag T5 of the actuator", ge=0)
    t_actuator_s: float = key("degov1: second lag T6 of the actuator", ge=0)
    t_engine_s: float = key("degov1: dead time TD of the engine", ge=0)
    torque_limits_pu: tuple[float, float] = key("degov1: least and greatest torque")

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        low, high = self.torque_limits_pu
        yield low < high, "torque_limits_pu must give the least torque first"
        for part in ("control", "actuator"):
            lead, lag = f"t_{part}_lead_s", f"t_{part}_lag_s"
            yield (getattr(self, lag) > 0) | (getattr(self, lead) == 0), f"{lead} needs a {lag} above 0"

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from super().doubts()
        yield (
            (self.governor == "none") | (self.t_engine_s <= LONG_DELAY_S),
            f"t_engine_s is over {LONG_DELAY_S} s. So long a dead time is only roughly approximated",
        )

    @property
    def speed_droop(self) -> float:
        return np.maximum(self.droop_pu, LEAST_DROOP_PU)


class Governor(NamedTuple):
    state: Any
    rates: Callable[..., tuple[Any, float]]  # and the torque, of (x, p, power_set, error, speed, loaded)
    steady: Callable[..., tuple[Any, float]]  # and the torque, of (p, power_set, error, speed)
    limit: Callable[..., Any]  # of (x, p)
    within_limits: Callable[..., bool]  # of (p, torque)


class Degov1(NamedTuple):
    x_control: float
    x_control_slope: float
    x_actuator_lead: float
    x_actuator: float
    throttle: float
    x_engine: float
    x_engine_slope: float


def degov1_rates(
    x: Degov1, p: Keys, power_set: float, error: float, speed: float, loaded: bool
) -> tuple[Degov1, float]:
    error += p.speed_droop * (power_set - x.throttle) * loaded
    d_control, d_slope = second_order(
        x.x_control, x.x_control_slope, error, p.t_control_lag_s, p.t_control_second_s
    )
    control = x.x_control + p.t_control_lead_s * d_control if p.t_control_lag_s > 0 else error
    d_lead, led = lead_lag(x.x_actuator_lead, control, p.t_actuator_lead_s, p.t_actuator_lag_s)
    d_actuator, lagged = lead_lag(x.x_actuator, led, 0.0, p.t_actuator_s)
    d_engine, d_engine_slope, torque = delay(x.x_engine, x.x_engine_slope, x.throttle, p.t_engine_s)
    return Degov1(
        d_control, d_slope, d_lead, d_actuator, p.k_governor * lagged, d_engine, d_engine_slope
    ), torque


def degov1_limited(p: Keys, torque: float) -> float:
    return between(torque, p.torque_limits_pu[0], p.torque_limits_pu[1])


def degov1_steady(p: Keys, power_set: float, error: float, speed: float) -> tuple[Degov1, float]:
    """An isochronous set is sought without its limits, beyond which nothing would lead back."""
    wanted = power_set + error / p.speed_droop
    torque = degov1_limited(p, wanted) if p.speed_droop > ISOCHRONOUS_PU else wanted
    left = p.speed_droop * (wanted - torque)
    return Degov1(left, 0.0, left, left, torque, torque, 0.0), torque


def degov1_limit(x: Degov1, p: Keys) -> Degov1:
    return x._replace(throttle=degov1_limited(p, x.throttle))


def degov1_within_limits(p: Keys, torque: float) -> bool:
    return degov1_limited(p, torque) == torque


def constant_steady(p: Keys, power_set: float, error: float, speed: float) -> tuple[Nothing, float]:
    return Nothing(), power_set / speed


def constant_rates(
    x: Nothing, p: Keys, power_set: float, error: float, speed: float, loaded: bool
) -> tuple[Nothing, float]:
    return constant_steady(p, power_set * loaded, error, speed)


def no_limit(x: Nothing, p: Keys) -> Nothing:
    return x


def always(p: Keys, torque: float) -> bool:
    return True


GOVERNORS = {
    "degov1": Governor(Degov1, degov1_rates, degov1_steady, degov1_limit, degov1_within_limits),
    "none": Governor(Nothing, constant_rates, constant_steady, no_limit, always),
}
