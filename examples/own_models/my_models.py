"""A charging law and a whole device, written as a user would."""

from typing import Any, NamedTuple

from dynsim.modelling import Equations, Parameters, clip, divide, key, magnitude, sqrt, tanh


def gentle(t: float, x: Any, p: Any, knee_pu: float = 0.93, slope: float = 25.0) -> tuple[float, float]:
    """Charge above the knee and discharge below it, with half the spare capacity as reactive support."""
    p_ref = tanh(slope * (x.v_m - knee_pu))
    return p_ref, -0.5 * sqrt(1 - p_ref**2)


class Statcom(Parameters):
    """Holds its terminal's voltage with reactive current, on a droop."""

    rating_kva: float = key("Rated power", 10.0, gt=0)
    v_set_pu: float = key("The voltage at which it gives nothing", 1.0)
    droop_pu: float = key("The fall of voltage at which it gives its rated current", 0.1, gt=0)
    t_meter_s: float = key("Time constant of its meter", 0.02, gt=0)
    t_current_s: float = key("Time constant of its current", 0.01, gt=0)

    def equations(self) -> Equations:
        return STATCOM


class State(NamedTuple):
    v_m: float  # measured voltage
    i_q: float  # current drawn, leading the voltage


class Signals(NamedTuple):
    i_q_ref: float


def wanted(v_m: float, p: Statcom) -> float:
    return clip((p.v_set_pu - v_m) / p.droop_pu, 1.0)


def rates(t: float, x: State, p: Statcom, v: complex) -> tuple[State, Signals]:
    i_q_ref = wanted(x.v_m, p)
    return State(
        v_m=(magnitude(v) - x.v_m) / p.t_meter_s,
        i_q=(i_q_ref - x.i_q) / p.t_current_s,
    ), Signals(i_q_ref)


def current(t: float, x: State, p: Statcom, v: complex) -> complex:
    return 1j * x.i_q * divide(v, max(magnitude(v), 0.3))  # it fades where there is no voltage to follow


def steady(t: float, x: State, p: Statcom, v: complex) -> State:
    return State(v_m=magnitude(v), i_q=wanted(magnitude(v), p))


STATCOM = Equations(State, Signals, rates, current, steady)
