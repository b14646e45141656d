"""Finding the reactive current that gives the voltage or the reactive power asked for at the run's start.

For a voltage, the machine first follows a droop. Between equilibria, the secant method then moves that
droop until no error is left.
"""

from typing import Any, NamedTuple

from dynsim.devices.machines.synchronous.keys import Keys
from dynsim.modelling import between, clip

DROOP_GAIN = 20.0  # pu of current for 1 pu of voltage
MOST_CURRENT_PU = 3.0
FOUND_PU, MISSED_PU = 1e-8, 1e-4


class State(NamedTuple):
    start_current: float  # of the droop, at no error
    start_error: float
    start_step: float
    start_missed: float


def wanted_reactive(p: Any) -> float:
    return p.start_reactive_pu * p.q_profile


def wanted_current(x: State, p: Keys, v_pu: float) -> float:
    by_voltage = x.start_current + DROOP_GAIN * (p.start_voltage_pu - v_pu)
    return by_voltage if p.starts_by_voltage else wanted_reactive(p) / v_pu


def switch(x: State, p: Keys, v_pu: float, q_pu: float) -> State:
    error = (p.start_voltage_pu - v_pu) * p.starts_by_voltage
    missed = abs(error + (wanted_reactive(p) - q_pu) * p.starts_by_kvar) > MISSED_PU
    gained = x.start_error - error
    gain = between(x.start_step * gained / (gained**2 + 1e-300), DROOP_GAIN, 1e3 * DROOP_GAIN)
    step = clip(x.start_current + clip(gain * error, 0.5), MOST_CURRENT_PU) - x.start_current
    if abs(error) < FOUND_PU or abs(step) < FOUND_PU:
        return x._replace(start_missed=1.0 * missed)
    return State(x.start_current + step, error, step, 1.0 * missed)
