"""Charging laws: the power (P*, Q*) that a charger asks for, from its measured voltage, charge and clock."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal

from dynsim.devices.ev_charger import schedule, setpoint_law, voltage_law
from dynsim.devices.ev_charger.law import Law
from dynsim.modelling import Parameters, between, exp, interpolate, key, sqrt


class Keys(Parameters):
    control: Literal["uncontrolled", "smart", "droop", "schedule", "voltage", "setpoint"] = key(
        "The charging law", "uncontrolled"
    )
    soc_target: float | None = key(
        "State of charge wanted at departure; by default soc_max", None, ge=0, le=1
    )
    v_charge_pu: float = key("smart: voltage above which the car charges faster than necessary", gt=0, lt=2)
    v_discharge_pu: float = key(
        "smart: voltage below which the car charges more slowly or discharges", gt=0, lt=2
    )
    alpha_charge: float = key("smart: steepness above v_charge_pu", ge=0)
    alpha_discharge: float = key("smart: steepness below v_discharge_pu", ge=0)
    droop_v_pu: tuple[float, ...] = key("droop: voltages of the curve", (0.88, 0.92, 0.96), min_length=2)
    droop_p_pu: tuple[float, ...] = key(
        "droop: active power at each point of droop_v_pu", (-1.0, 0.0, 1.0), min_length=2
    )

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield self.v_discharge_pu <= self.v_charge_pu, "v_discharge_pu must not be above v_charge_pu"
        yield len(self.droop_v_pu) == len(self.droop_p_pu), "droop_v_pu and droop_p_pu must be equally long"
        yield all(low < high for low, high in pairwise(self.droop_v_pu)), "droop_v_pu must rise"


def spare_capacity_as_support(p_ref: float) -> float:
    return -sqrt(1 - p_ref**2)


def uncontrolled(t: float, x: Any, p: Any) -> tuple[float, float]:
    return 1.0, 0.0


def smart(t: float, x: Any, p: Any) -> tuple[float, float]:
    """Local voltage support that still fills the battery on time."""
    hours_left = max(p.departure_s - t, 1.0) / 3600
    p_c = between((p.soc_wanted - x.soc) * p.battery_kwh / (hours_left * p.rating_kva), 0.0, 1.0)
    above, below = max(x.v_m - p.v_charge_pu, 0.0), max(p.v_discharge_pu - x.v_m, 0.0)
    response = 1 - exp(-(p.alpha_charge * above + p.alpha_discharge * below) * (1 - p_c))
    p_ref = between(p_c + (x.v_m if above > 0 else -(x.v_m + p_c)) * response, p.p_min_pu, 1.0)
    return p_ref, spare_capacity_as_support(p_ref)


def droop(t: float, x: Any, p: Any) -> tuple[float, float]:
    p_ref = between(interpolate(x.v_m, p.droop_v_pu, p.droop_p_pu), p.p_min_pu, 1.0)
    return p_ref, spare_capacity_as_support(p_ref)


LAWS = {
    "uncontrolled": Law(uncontrolled, follows_voltage=False),
    "smart": Law(smart),
    "droop": Law(droop),
    "schedule": schedule.LAW,
    "voltage": voltage_law.LAW,
    "setpoint": setpoint_law.LAW,
}
