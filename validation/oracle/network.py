"""The split-phase benchmark feeder as a dense admittance matrix, in volts, amperes and siemens."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MV_VOLTS, LV_VOLTS = 12470 / math.sqrt(3), 120.0
MV_LINE_OHM = 1.0996 + 1.0996j  # each phase, not coupled
MV_LOADS_KVA = (170 + 105.36j, 98.55 + 43.184j)
MAIN_A, MAIN_B, DROP = 0.268 + 0.888j, 0.402 + 0.908j, 1.151 + 0.955j  # ohms a km of each leg, not coupled
MAINS = (("R1", "R2", MAIN_A, 0.025), ("R2", "R3", MAIN_B, 0.025), ("R3", "R4", MAIN_B, 0.025))
HOUSES = {  # pole, km of drop, kVA on each leg, power factor
    "R5": ("R1", 0.025, 3.35, 0.9),
    "R6": ("R1", 0.025, 2.65, 0.9),
    "R7": ("R1", 0.05, 3.35, 0.9),
    "R8": ("R2", 0.025, 2.0, 0.95),
    "R9": ("R2", 0.025, 1.35, 0.95),
    "R10": ("R2", 0.05, 2.0, 0.95),
    "R11": ("R3", 0.017, 1.35, 0.95),
    "R12": ("R3", 0.025, 2.65, 0.9),
    "R13": ("R4", 0.017, 3.35, 0.9),
    "R14": ("R4", 0.025, 2.65, 0.9),
}

MV_NODES = ["N1.1", "N1.2", "N1.3"]
NODES = MV_NODES + [f"R{bus}.{leg}" for bus in range(1, 15) for leg in (1, 2)]
BASE_VOLTS = np.array([MV_VOLTS if node in MV_NODES else LV_VOLTS for node in NODES])


class Shunt(NamedTuple):
    """An admittance from each of `nodes` to earth, or to the node `to`, from `on_s` until `off_s`."""

    nodes: tuple[str, ...]
    siemens: complex
    on_s: float
    off_s: float
    to: str | None = None


def fault(bus: str, r_ohm: float, at_s: float, duration_s: float, to: str | None = None) -> Shunt:
    """`bus` names its nodes, as in `N1.1` or `R4.1.2`."""
    name, *numbers = bus.split(".")
    return Shunt(tuple(f"{name}.{number}" for number in numbers), 1 / r_ohm, at_s, at_s + duration_s, to)


def block_load(kva: complex, on_s: float, off_s: float) -> Shunt:
    """A balanced constant impedance on the MV bus."""
    return Shunt(tuple(MV_NODES), _load_siemens(kva / 3, MV_VOLTS), on_s, off_s)


def thevenin(shunts: Iterable[Shunt]) -> tuple[NDArray, NDArray]:
    """Open-circuit voltages and impedance matrix: `V = V_open - Z I_drawn` at `NODES`."""
    y = _transformer()
    for node in MV_NODES:
        y += _branch(node) * (1 / MV_LINE_OHM + _load_siemens(sum(MV_LOADS_KVA) / 3, MV_VOLTS))
    for leg in (1, 2):
        for start, end, ohm_per_km, km in MAINS:
            y += _branch(f"{start}.{leg}", f"{end}.{leg}") / (ohm_per_km * km)
        for house, (pole, km, kva, power_factor) in HOUSES.items():
            y += _branch(f"{pole}.{leg}", f"{house}.{leg}") / (DROP * km)
            y += _branch(f"{house}.{leg}") * _load_siemens(
                kva * np.exp(1j * np.arccos(power_factor)), LV_VOLTS
            )
    for shunt in shunts:
        for node in shunt.nodes:
            y += _branch(node, shunt.to) * shunt.siemens

    z = np.linalg.inv(y)
    source_volts = MV_VOLTS * np.exp(-2j * np.pi / 3 * np.arange(3))
    return z[:, :3] @ (source_volts / MV_LINE_OHM), z


def _transformer() -> NDArray:
    """50 kVA, 7200 to 120 + 120 V. All of its impedance is in the two halves of the secondary."""
    half_ohm = (0.025 + 0.04305556j) * LV_VOLTS**2 / 50e3
    ratio = LV_VOLTS / 7200
    drops = [ratio * _at("N1.1") - _at("R1.1"), ratio * _at("N1.1") + _at("R1.2")]  # leg 2 is reversed
    return np.sum([np.outer(drop, drop) for drop in drops], axis=0) / half_ohm


def _load_siemens(kva: complex, volts: float) -> complex:
    return 1e3 * kva.conjugate() / volts**2


def _branch(start: str, end: str | None = None) -> NDArray:
    """What one siemens between two nodes, or from one to earth, adds to the matrix."""
    drop = _at(start) - (_at(end) if end else 0)
    return np.outer(drop, drop)


def _at(node: str) -> NDArray:
    return np.eye(len(NODES))[NODES.index(node)]
