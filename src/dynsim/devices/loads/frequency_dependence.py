"""A static load whose power follows its own frequency. See docs/models/load.md."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from dynsim.devices.blocks.frequency_meter import T_FREQUENCY_S, frequency_shift, steady_phi
from dynsim.modelling import Equations, clip, pi, squared

T_RESPONSE_S = 0.05  # so that a jump of the voltage's phase does not count as a frequency
MOST_DEVIATION_PU = 0.2


class State(NamedTuple):
    phi: float  # the frequency meter's angle
    deviation: float  # of the frequency, per unit


class Signals(NamedTuple):
    f_hz: float


def rates(t: float, x: State, p: Any, v: complex) -> tuple[State, Signals]:
    shift_rad_s = frequency_shift(x.phi, v, T_FREQUENCY_S)
    measured = clip(shift_rad_s / p.omega_rad_s, MOST_DEVIATION_PU)
    f_hz = (1 + x.deviation) * p.omega_rad_s / (2 * pi)
    return State(shift_rad_s, (measured - x.deviation) / T_RESPONSE_S), Signals(f_hz)


def steady(t: float, x: State, p: Any, v: complex) -> State:
    deviation = clip(p.omega_shift_rad_s / p.omega_rad_s, MOST_DEVIATION_PU)
    return State(steady_phi(v, p.omega_shift_rad_s, T_FREQUENCY_S), deviation)


@cache
def following_frequency(static: Equations) -> Equations:
    at_nominal = static.current
    assert at_nominal

    def current(t: float, x: State, p: Any, v: complex) -> complex:
        i = at_nominal(t, x, p, v)
        y = (i + p.admittance_pu * v) * v.conjugate() * (1 / (squared(v) + 1e-300))
        return i + x.deviation * complex(p.p_frequency_factor * y.real, p.q_frequency_factor * y.imag) * v

    return replace(
        static, state=State, signals=Signals, rates=rates, steady=steady, current=current, angles=("phi",)
    )
