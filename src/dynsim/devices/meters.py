"""Meters on the network. Being devices that draw nothing, they are recorded like any other."""

from typing import Any, NamedTuple

from dynsim.modelling import Equations, Nothing, angle, magnitude, pi


class NodeSignals(NamedTuple):
    v_pu: float
    v_volts: float
    angle_deg: float
    v_neutral_pu: float  # from the node to its bus's neutral; to earth where there is none


def node(t: float, x: Nothing, p: Any, v: tuple[complex, complex]) -> tuple[Nothing, NodeSignals]:
    to_earth, to_neutral = v
    return x, NodeSignals(
        v_pu=magnitude(to_earth),
        v_volts=magnitude(to_earth) * p.base_volts,
        angle_deg=angle(to_earth) * 180 / pi,
        v_neutral_pu=magnitude(to_neutral),
    )


NODE = Equations(signals=NodeSignals, rates=node, ports=("to earth", "to neutral"))
