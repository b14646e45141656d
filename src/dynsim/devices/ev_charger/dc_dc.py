"""The DC/DC converter between the link and the battery, and its current loop."""

from typing import NamedTuple

from dynsim.modelling import Parameters, key


class Keys(Parameters):
    l_dc_s: float = key("Inductance of the DC/DC converter in per unit, which is a time in seconds", gt=0)
    r_dc_pu: float = key("Resistance of the DC/DC converter", ge=0)
    kp_bat: float = key("Battery-current loop, proportional gain", ge=0)
    ki_bat: float = key("Battery-current loop, integral gain", ge=0)


class State(NamedTuple):
    x_duty: float  # the loop's integrator
    i_b: float  # the current into the battery


def duty(x: State, p: Keys, i_b_ref: float) -> float:
    return x.x_duty + p.kp_bat * (i_b_ref - x.i_b)


def rates(x: State, p: Keys, i_b_ref: float, vdc: float, v_bat: float) -> State:
    return State(
        x_duty=p.ki_bat * (i_b_ref - x.i_b),
        i_b=(duty(x, p, i_b_ref) * vdc - v_bat - p.r_dc_pu * x.i_b) / p.l_dc_s,
    )
