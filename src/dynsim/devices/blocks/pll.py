"""The phase-locked loop, which gives a converter its d-q frame."""

from typing import NamedTuple

from dynsim.modelling import Parameters, angle, key, magnitude, phasor

BLIND_PU = 0.1  # under this voltage it holds its frequency
RUNAWAY_RAD_S = 150.0


class Keys(Parameters):
    kp_pll: float = key("PLL, proportional gain", ge=0)
    ki_pll: float = key("PLL, integral gain", ge=0)


class State(NamedTuple):
    theta: float  # rad
    x_pll: float  # its integrator, rad/s


def into_frame(x: State, v: complex) -> complex:
    """v_d + j v_q."""
    return v * phasor(x.theta).conjugate()


def out_of_frame(x: State, i_d: float, i_q: float) -> complex:
    return complex(i_d, i_q) * phasor(x.theta)


def rates(x: State, p: Keys, v_dq: complex, v_pu: float) -> State:
    error = angle(v_dq) if v_pu >= BLIND_PU else 0.0
    return State(theta=p.kp_pll * error + x.x_pll, x_pll=p.ki_pll * error)


def is_in_step(x: State) -> bool:
    """In an island, a frequency that nothing holds back runs away."""
    return abs(x.x_pll) < RUNAWAY_RAD_S


def steady(x: State, p: Keys, v: complex) -> State:
    """It locks, or holds its angle where there is no voltage to lock to."""
    return State(theta=angle(v) if magnitude(v) > 1e-4 else x.theta, x_pll=p.omega_shift_rad_s)
