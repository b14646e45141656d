"""A converter's meters of voltage and reactive power."""

from typing import NamedTuple

from dynsim.modelling import Parameters, key


class Keys(Parameters):
    t_meter_s: float = key("Time constant of the AC measurement filters", gt=0)


class State(NamedTuple):
    v_m: float
    q_m: float


def rates(x: State, p: Keys, v_pu: float, q_ac: float) -> State:
    return State(v_m=(v_pu - x.v_m) / p.t_meter_s, q_m=(q_ac - x.q_m) / p.t_meter_s)
