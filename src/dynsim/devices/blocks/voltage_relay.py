"""The voltage protection of chargers and PV inverters. It watches every phase and line voltage."""

from typing import NamedTuple

from dynsim.devices.blocks.timers import timer
from dynsim.modelling import magnitude
from dynsim.modelling.sequences import Sequences, greatest, least, phases_of

Stage = tuple[float, ...]  # a threshold, and for how many seconds it may be passed


class VoltageRange(NamedTuple):
    """The lowest and the highest of the watched voltages, per unit."""

    low: float
    high: float


def one_voltage(v: complex) -> VoltageRange:
    return VoltageRange(magnitude(v), magnitude(v))


def phase_and_line_voltages(v: Sequences) -> VoltageRange:
    # On their own base, the line voltages have the negative sequence reversed, and no zero sequence.
    phases, lines = phases_of(v), phases_of((v[0], -v[1], 0j))
    return VoltageRange(min(least(phases), least(lines)), max(greatest(phases), greatest(lines)))


def undervoltage(t: float, due_s: float, armed: bool, v: VoltageRange, stage: Stage) -> float:
    """The stage's timer, brought up to date."""
    return timer(t, due_s, armed & (v.low < stage[0]), stage[1])


def overvoltage(t: float, due_s: float, armed: bool, v: VoltageRange, stage: Stage) -> float:
    return timer(t, due_s, armed & (v.high > stage[0]), stage[1])


def is_within(v: VoltageRange, band: tuple[float, ...]) -> bool:
    return (band[0] <= v.low) & (v.high <= band[1])
