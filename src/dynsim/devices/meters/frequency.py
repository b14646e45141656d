"""A meter of a node's frequency."""

import math
from typing import Any, NamedTuple

from dynsim.devices.blocks.frequency_meter import LIVE_PU, T_FREQUENCY_S, frequency_shift, steady_phi
from dynsim.modelling import Equations, magnitude, pi


class State(NamedTuple):
    phi: float
    live: float = 0.0


class Signals(NamedTuple):
    f_hz: float


def rates(t: float, x: State, p: Any, v: complex) -> tuple[State, Signals]:
    shift = frequency_shift(x.phi, v, T_FREQUENCY_S)
    return State(shift), Signals((p.omega_rad_s + shift) / (2 * pi) if x.live else math.nan)


def steady(t: float, x: State, p: Any, v: complex) -> State:
    return x._replace(phi=steady_phi(v, p.omega_shift_rad_s, T_FREQUENCY_S))


def switch(t: float, x: State, p: Any, v: complex) -> State:
    return State(steady_phi(v, p.omega_shift_rad_s, T_FREQUENCY_S), 1.0 * (magnitude(v) > LIVE_PU))


FREQUENCY = Equations(
    State, Signals, rates, steady=steady, switch=switch, discrete=("live",), angles=("phi",)
)
