"""The circuit of R, L and C at any frequency, for judging what a mode or a step can follow."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from dynsim.base.arrays import Indices, Phasors, Reals
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.waves.elements import ElementCircuit, joined_circuits
from dynsim.engine.waves.legs import Legs
from dynsim.network.circuit import Element

LEAK = 1e-11  # of a node's own admittance, so that a floating part has a solution
COLUMNS_AT_ONCE = 64


class Impedances:
    """Each branch has its `admittance` at the nominal frequency, its owner's name in `names`, and a kind.

    A kind is an element's, or "former" for a grid-forming converter, "machine", "converter" or "load".
    The lines' capacitance is left out, and a load is its conductance.
    """

    def __init__(
        self, size: int, elements: Mapping[Element, Phasors], groups: Sequence[DeviceGroup], has: Callable
    ) -> None:
        """`has(group, name)` says whether a device is in that group now."""
        own = ElementCircuit(list(elements), list(elements.values()))
        owner = np.zeros(len(own.circuit.admittance), int)
        owner[own.modes.branch] = own.modes.element
        names = [np.array([element.name for element in elements], object)[owner]]
        kinds = [np.array([element.kind for element in elements], object)[owner]]
        circuits, ratings = [own.circuit], [np.zeros(len(owner))]
        for legs in (Legs(group) for group in groups if group.has_terminal):
            group, kind = legs.group, str(legs.kind)
            if kind == "supply":
                continue
            if kind == "machine" and group.equations.forms and group.equations.i_max_key:
                kind = "former"
            y = group.parameter("admittance_pu") + 1j * group.parameter("admittance_pu", 1) * (kind != "load")
            # A converter that is off may come on later.
            there = group.switched_on if kind in ("load", "machine") else [has(group, n) for n in group.names]
            rating = legs.scale * np.array(there)[legs.instance]
            circuits.append(legs.circuit._replace(admittance=y[legs.instance] * rating.astype(complex)))
            names.append(np.array(group.names, object)[legs.instance])
            kinds.append(np.full(len(rating), kind, object))
            ratings.append(rating)
        circuit = joined_circuits(circuits)[0]
        self.names, self.kinds = np.concatenate(names), np.concatenate(kinds)
        self.rating: Reals = np.concatenate(ratings)  # of a device's branch: its current at 1 pu
        is_stray = (circuit.admittance.imag > 0) & ~np.isin(self.kinds, ("capacitor", "converter"))
        self.admittance: Phasors = np.where(is_stray, circuit.admittance.real, circuit.admittance)
        self.weights = coo_array(
            (circuit.draw, (circuit.branch, circuit.node)), (len(is_stray), size)
        ).tocsr()

    def admittance_at(self, order: float) -> Phasors:
        """Of each branch, at that multiple of the nominal frequency."""
        y = self.admittance
        z = np.divide(1, y, np.ones_like(y), where=y != 0)
        return (y != 0) / (z.real + 1j * z.imag * np.where(z.imag > 0, order, 1 / order))

    def volts(self, admittance: Phasors, amps: Phasors) -> Phasors:
        """Across each branch, when those currents are fed in beside them."""
        return self.weights @ self._solver(admittance)(self.weights.T @ amps)

    def loops(self, branches: Indices, order: float) -> Phasors:
        """The impedance of each of those branches, in series with the rest of the circuit."""
        y, across = self.admittance_at(order), []
        solve = self._solver(y)
        for first in range(0, len(branches), COLUMNS_AT_ONCE):
            weights = self.weights[branches[first : first + COLUMNS_AT_ONCE]]
            across.append(np.diag(weights @ solve(weights.toarray().T.astype(complex))))
        return 1 / (y[branches] * (1 - y[branches] * np.concatenate(across)) + 1e-100)

    def _solver(self, admittance: Phasors) -> Callable[[Phasors], Phasors]:
        matrix = self.weights.T @ diags_array(admittance) @ self.weights
        matrix = (matrix + diags_array(LEAK * abs(matrix.diagonal()) + 1e-15)).tocsc()
        # A feeder is nearly a tree: pivots on the diagonal keep it sparse, and it has no dense blocks.
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1).solve
