"""Meters of nodes, buses and elements."""

from typing import ClassVar, NamedTuple

from dynsim.modelling import Equations, Nothing, Parameters, angle, magnitude, phasor, pi, sqrt


class Meter(Parameters):
    """Meters have no keys. An element's meter, an instance for each conductor, is told these by the case."""

    at_first_terminal: ClassVar[float]  # 1 or 0
    is_phase: ClassVar[float]  # 1 for a phase conductor of the first terminal
    rating_a: ClassVar[float]


class NodeSignals(NamedTuple):
    v_pu: float
    v_volts: float
    angle_deg: float
    v_neutral_pu: float  # from the node to its bus's neutral; to earth where there is none


def node(t: float, x: Nothing, p: Meter, v: tuple[complex, complex]) -> tuple[Nothing, NodeSignals]:
    to_earth, to_neutral = v
    return x, NodeSignals(
        v_pu=magnitude(to_earth),
        v_volts=magnitude(to_earth) * p.base_volts,
        angle_deg=angle(to_earth) * 180 / pi,
        v_neutral_pu=magnitude(to_neutral),
    )


NODE = Equations(signals=NodeSignals, rates=node, ports=("to earth", "to neutral"))


def wave(t: float, p: Meter, rms: complex) -> float:
    return sqrt(2.0) * (rms * phasor(p.omega_rad_s * t)).real


class NodeWave(NamedTuple):
    v_inst_volts: float


def node_wave(t: float, x: Nothing, p: Meter, volts: complex) -> tuple[Nothing, NodeWave]:
    return x, NodeWave(wave(t, p, volts))


NODE_WAVE = Equations(signals=NodeWave, rates=node_wave, ports=("volts",), on_waves="meter")


class BusSignals(NamedTuple):
    v_positive_pu: float
    unbalance_percent: float


def bus(t: float, x: Nothing, p: Meter, v: tuple[complex, complex]) -> tuple[Nothing, BusSignals]:
    positive, negative = magnitude(v[0]), magnitude(v[1])
    return x, BusSignals(positive, 100 * negative / max(positive, 1e-300))


BUS = Equations(signals=BusSignals, rates=bus, ports=("positive", "negative"))


class BranchSignals(NamedTuple):
    """An instance meters one conductor. Powers add up over the element, and the greatest current counts."""

    p_kw: float
    q_kvar: float
    i_a: float
    i1_a: float
    i2_a: float
    i3_a: float
    i4_a: float
    loss_kw: float
    loss_kvar: float
    loading_percent: float


def branch(t: float, x: Nothing, p: Meter, v: tuple[complex, complex]) -> tuple[Nothing, BranchSignals]:
    volts, amperes = v
    kva, i_a = 1e-3 * volts * amperes.conjugate(), magnitude(amperes) * p.at_first_terminal
    return x, BranchSignals(
        p_kw=kva.real * p.at_first_terminal,
        q_kvar=kva.imag * p.at_first_terminal,
        i_a=i_a * p.is_phase,
        i1_a=i_a * (p.node_number == 1),
        i2_a=i_a * (p.node_number == 2),
        i3_a=i_a * (p.node_number == 3),
        i4_a=i_a * (p.node_number == 4),
        loss_kw=kva.real,
        loss_kvar=kva.imag,
        loading_percent=100 * i_a * p.is_phase / p.rating_a,
    )


BRANCH = Equations(signals=BranchSignals, rates=branch, ports=("volts", "amperes"))


class BranchWaves(NamedTuple):
    i1_inst_a: float
    i2_inst_a: float
    i3_inst_a: float
    i4_inst_a: float


def branch_waves(t: float, x: Nothing, p: Meter, v: tuple[complex, complex]) -> tuple[Nothing, BranchWaves]:
    i_a, number = wave(t, p, v[1]) * p.at_first_terminal, p.node_number
    return x, BranchWaves(i_a * (number == 1), i_a * (number == 2), i_a * (number == 3), i_a * (number == 4))


BRANCH_WAVES = Equations(
    signals=BranchWaves, rates=branch_waves, ports=("volts", "amperes"), on_waves="meter"
)
