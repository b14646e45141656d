"""The loop that holds the reactive power with the reactive current."""

from typing import NamedTuple

from dynsim.modelling import Parameters, key


class Keys(Parameters):
    kp_q: float = key("Reactive-power loop, proportional gain", ge=0)
    ki_q: float = key("Reactive-power loop, integral gain", ge=0)


class State(NamedTuple):
    x_q: float  # its integrator


def i_q_wanted(x: State, p: Keys, q_error: float) -> float:
    return -(x.x_q + p.kp_q * q_error)


def rates(p: Keys, q_error: float, cut_off: float) -> State:
    """`cut_off` is i_q* after its limit less before, for anti-windup."""
    return State(x_q=p.ki_q * (q_error - cut_off))


def steady(p: Keys, q_error: float, i_q: float) -> State:
    """At the limit the error remains, and the anti-windup balances it."""
    return State(x_q=(1 - p.kp_q) * q_error - i_q)
