"""Snubbers for converters that would otherwise meet only inductance.

A bridge at its modulation limit is a voltage behind its inductor. Stepped explicitly, that looks like a
negative conductance of step / L at half the stepping frequency. A load or a capacitor on its nodes outweighs
this. Where there is none, an R-C branch does. Its capacitance falls with the step's square, and its
fundamental is cancelled.
"""

from collections.abc import Sequence

import numpy as np

from dynsim.base.arrays import Phasors, Reals
from dynsim.engine.waves.elements import Circuit
from dynsim.engine.waves.legs import Legs

LEAST_REACTANCE_PU = 0.05  # of a converter's inductor
MARGIN = 1.5
LONGEST_STEP_RAD = 0.03  # beyond this, a snubber would be large enough to change the circuit


def fit_snubbers(all_legs: Sequence[Legs], elements: Circuit, nodes: int, step_rad: float) -> None:
    def at_nodes(circuit: Circuit, admittance: Phasors | Reals) -> Reals:
        conductance = np.maximum(admittance.real, 0) + np.maximum(admittance.imag, 0) / step_rad
        return np.bincount(
            circuit.node, circuit.draw * circuit.sense * conductance[circuit.branch], nodes
        ).astype(float)

    time_rad = min(step_rad, LONGEST_STEP_RAD)
    conductance_pu = MARGIN * time_rad / LEAST_REACTANCE_PU
    converters = [legs for legs in all_legs if legs.kind == "converter"]
    needed = sum(at_nodes(legs.circuit, conductance_pu * legs.scale) for legs in converters)
    there = at_nodes(elements, 1j * np.maximum(elements.admittance.imag, 0))
    for legs in (legs for legs in all_legs if legs.has_shunts):
        there += at_nodes(legs.circuit, legs.scale * legs.group.admittance_pu[legs.instance])
    lacking = np.maximum(1 - there / (needed + 1e-300), 0)
    for legs in converters:
        share = np.zeros(legs.group.count)
        np.maximum.at(share, legs.instance[legs.circuit.branch], lacking[legs.circuit.node])
        legs.snubber_pu = share * conductance_pu * 1j * time_rad / (1 + 1j * time_rad)
        legs.has_shunts |= bool(share.any())
