"""The frequency of a voltage: the rate of an angle that follows the voltage's with a short lag."""

import math
from typing import Any, NamedTuple

from dynsim.modelling import Equations, angle, magnitude, phasor, pi

T_FREQUENCY_S = 0.01
LIVE_PU = 0.1


def frequency_shift(phi: float, v: complex) -> float:
    """φ', in rad/s."""
    return angle(v * phasor(-phi)) / T_FREQUENCY_S if magnitude(v) > LIVE_PU else 0.0


def steady_phi(v: complex, shift: float) -> float:
    return angle(v) - shift * T_FREQUENCY_S


class State(NamedTuple):
    phi: float
    live: float = 0.0


class Signals(NamedTuple):
    f_hz: float


def rates(t: float, x: State, p: Any, v: complex) -> tuple[State, Signals]:
    shift = frequency_shift(x.phi, v)
    return State(shift), Signals((p.omega_rad_s + shift) / (2 * pi) if x.live else math.nan)


def steady(t: float, x: State, p: Any, v: complex) -> State:
    return x._replace(phi=steady_phi(v, p.omega_shift_rad_s))


def switch(t: float, x: State, p: Any, v: complex) -> State:
    return State(steady_phi(v, p.omega_shift_rad_s), 1.0 * (magnitude(v) > LIVE_PU))


FREQUENCY = Equations(
    State, Signals, rates, steady=steady, switch=switch, discrete=("live",), angles=("phi",)
)
