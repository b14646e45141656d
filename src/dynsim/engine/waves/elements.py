"""The elements' branches, and what their inductors and capacitors keep when an element changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from dynsim.base.arrays import Flags, Indices, Phasors, Reals
from dynsim.engine.waves.decomposition import Modes, modes_of
from dynsim.network.circuit import EARTH, Element
from dynsim.network.poles import conductor_count

# Weaker modes, such as a transformer's magnetising branch, take up none of a mismatch of currents.
WEAK_MODE = 0.03
LOSSLESS = 1e-6  # of a branch's admittance


class Circuit(NamedTuple):
    """Branches, and the wires by which they sense nodes and draw from them."""

    admittance: Phasors
    branch: Indices
    node: Indices
    sense: Reals
    draw: Reals


def joined_circuits(circuits: Sequence[Circuit]) -> tuple[Circuit, Indices]:
    """Also gives each one's first branch, and the end."""
    starts = np.cumsum([0] + [len(one.admittance) for one in circuits])
    moved = (one._replace(branch=one.branch + start) for one, start in zip(circuits, starts, strict=False))
    return Circuit._make(map(np.concatenate, zip(*moved, strict=True))), starts


class ElementCircuit:
    """The branches of some elements, with the same conductors open in each."""

    def __init__(
        self, elements: Sequence[Element], admittances: Sequence[Phasors], opened: Sequence[int] = ()
    ) -> None:
        self.elements, self.admittances, self.opened = elements, admittances, opened
        self.modes = modes = modes_of(elements, admittances, opened)
        first = np.cumsum([0] + [len(element.nodes) for element in elements])[modes.element]
        nodes = np.concatenate([np.zeros(0, int), *(element.nodes for element in elements)])
        # A source's ideal voltage stands in series with the conductor of its phase.
        shift = np.array([conductor_count(one) for one in elements], int)[modes.element]
        phases = np.array([one.phases * (one.kind == "source") for one in elements], int)[modes.element]
        driven = modes.conductor < phases
        node = nodes[np.r_[first + modes.conductor, (first + modes.conductor + shift)[driven]]]
        wires = (
            np.r_[modes.branch, modes.branch[driven]],
            node,
            np.r_[modes.weight, -modes.weight[driven]],
            np.r_[modes.weight, np.zeros(driven.sum())],
        )
        self.circuit = Circuit(modes.admittance, *(column[node != EARTH] for column in wires))

    def merge_capacitors(self, metered: Flags) -> None:
        """Those of elements that are not metered become one branch for each node, which is quicker.

        Such a branch senses its node alone, and draws a column of the capacitance matrix.
        """
        modes, old = self.modes, self.circuit
        merged = (old.admittance.real < LOSSLESS) & (old.admittance.imag > 0)
        merged[modes.branch[metered[modes.element]]] = False
        shape = len(merged), old.node.max(initial=0) + 1
        weights = coo_array((old.draw * merged[old.branch], (old.branch, old.node)), shape).tocsr()
        matrix = (weights.T @ weights).tocoo()
        own, column = np.unique(matrix.col, return_inverse=True)
        capacitors = Circuit(
            np.full(len(own), 1j), column, matrix.row, 1.0 * (matrix.row == matrix.col), matrix.data
        )

        number, wires, of_modes = np.cumsum(~merged) - 1, ~merged[old.branch], ~merged[modes.branch]
        others = Circuit(
            old.admittance[~merged],
            number[old.branch[wires]],
            old.node[wires],
            old.sense[wires],
            old.draw[wires],
        )
        self.circuit = joined_circuits([others, capacitors])[0]
        self.modes = modes._replace(
            admittance=others.admittance,
            branch=number[modes.branch[of_modes]],
            element=modes.element[of_modes],
            conductor=modes.conductor[of_modes],
            weight=modes.weight[of_modes],
        )

    def states_after(self, old: "ElementCircuit", states: Reals, volts: Any) -> Reals:
        """Of one element: inductors keep their conductors' currents, and capacitors their charges.

        `volts` are those across the new branches. A capacitor that is made smaller keeps its voltage.
        """
        size = conductor_count(self.elements[0])
        before, after = _weights(old.modes, size), _weights(self.modes, size)
        y_before, y_after = old.modes.admittance, self.modes.admittance
        result = np.zeros(len(y_after))
        result[y_after.imag < 0] = _carrying(after[y_after.imag < 0], (states * (y_before.imag < 0)) @ before)

        c_before, c_after, capacitive = _capacitance(y_before), _capacitance(y_after), y_after.imag > 0
        if c_after @ (after**2).sum(axis=1) < c_before @ (before**2).sum(axis=1):
            result[capacitive] = volts[capacitive]
        else:
            result[capacitive] = (
                _carrying(after[capacitive], (states * c_before) @ before) / c_after[capacitive]
            )
        return result


def _weights(modes: Modes, conductors: int) -> Reals:
    weights = np.zeros((len(modes.admittance), conductors))
    weights[modes.branch, modes.conductor] = modes.weight
    return weights


def _capacitance(admittance: Phasors) -> Reals:
    """Times ω; 0 for an inductive branch."""
    return np.divide(
        abs(admittance) ** 2, admittance.imag, np.zeros(len(admittance)), where=admittance.imag > 0
    )


def _carrying(weights: Reals, of_conductors: Reals) -> Reals:
    """What branches must have for their conductors to have that."""
    if not len(weights):
        return np.zeros(0)
    scale = np.linalg.norm(weights, axis=0)
    scale[scale == 0] = np.inf
    return np.linalg.lstsq((weights / scale).T, of_conductors / scale, rcond=WEAK_MODE)[0]
