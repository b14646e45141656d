"""Charging laws: the power (P*, Q*) that a charger asks for, from its measured voltage, charge and clock."""

from typing import Any

from dynsim.devices.schedule import schedule
from dynsim.devices.voltage_law import voltage
from dynsim.modelling import between, exp, interpolate, sqrt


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
    "uncontrolled": uncontrolled,
    "smart": smart,
    "droop": droop,
    "schedule": schedule,
    "voltage": voltage,
}
