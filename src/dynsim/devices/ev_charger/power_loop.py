"""The loop that holds the active power with the battery's current."""

from typing import NamedTuple

from dynsim.modelling import Parameters, key


class Keys(Parameters):
    t_power_s: float = key("Time constant of the power error's filter", gt=0)
    kp_p: float = key("Power loop, proportional gain", ge=0)
    ki_p: float = key("Power loop, integral gain", ge=0)


class State(NamedTuple):
    e_f: float  # the filtered power error
    i_b_ref: float  # the battery current asked for, before its limit


def rates(x: State, p: Keys, p_error: float, cut_off: float) -> State:
    """`cut_off` is i_b* after its limit less before, for anti-windup."""
    d_e_f = (p_error - x.e_f) / p.t_power_s
    return State(e_f=d_e_f, i_b_ref=p.ki_p * (x.e_f + cut_off) + p.kp_p * d_e_f)
