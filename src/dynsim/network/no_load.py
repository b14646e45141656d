"""A network at no load, which tells what lies between two of its nodes: the voltage, and a path or none."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dynsim.base.arrays import Phasors
from dynsim.network.circuit import EARTH, Element, Network

# Every node is probed with this load. One that only strays hold to earth then moves by more than its voltage.
PROBE_VA = 10.0
STRAY_VA = 1e-3
NEAR = 0.08  # fixed taps move a voltage this far from its nominal one


class NoLoad:
    """Sources stand at 1 pu and regulators at neutral. Capacitances are left out, being no return path."""

    def __init__(self, network: Network) -> None:
        self._base_volts = network.base_volts[network.node_bus]
        feeds = {source.element for source in network.sources}
        matrix = nodal_matrix(
            [
                (element, _without_charging(element))
                for element in network.elements
                if (element.closed or element in feeds) and element.kind not in ("capacitor", "fault")
            ],
            len(self._base_volts),
        ) + sparse.diags_array(STRAY_VA / self._base_volts**2)
        amperes = np.c_[source_amperes(network, per_unit=True), PROBE_VA / self._base_volts]
        solved = np.r_[splu(matrix.tocsc()).solve(amperes), np.zeros((1, 2))]  # earth is the last
        self._volts, self._probed = solved.T.tolist()

    def is_live(self, node: int) -> bool:
        return abs(self._volts[node]) > 0.3 * self._base_volts[node]

    def nominal_volts(self, node: int, other: int) -> float:
        """Between two nodes; 0 where a current that leaves one cannot return by the other."""
        base = self._base_volts[node]
        if abs(self._probed[node] - self._probed[other]) > base / 2:
            return 0.0
        volts = abs(self._volts[node] - self._volts[other])
        nearest = min((base, 3**0.5 * base, 2 * base), key=lambda nominal: abs(volts - nominal))
        return nearest if abs(volts / nearest - 1) < NEAR else volts


def nodal_matrix(admittances: list[tuple[Element, Phasors]], nodes: int) -> sparse.csc_array:
    rows = np.concatenate([element.nodes.repeat(len(element.nodes)) for element, _ in admittances])
    columns = np.concatenate([e.nodes for e, _ in admittances for _ in range(len(e.nodes))])
    values = np.concatenate([admittance.ravel() for _, admittance in admittances])
    kept = (rows != EARTH) & (columns != EARTH)
    return sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=(nodes, nodes))


def source_amperes(network: Network, per_unit: bool = False) -> Phasors:
    """What the sources inject into each node, at their own voltages or at 1 pu."""
    amperes = np.zeros(len(network.node_bus) + 1, complex)
    for source in network.sources:
        volts = source.volts * (1.0 if per_unit else source.v_pu)
        np.add.at(amperes, source.element.nodes, source.element.admittance[:, : len(volts)] @ volts)
    return amperes[:-1]


def _without_charging(element: Element) -> Phasors:
    if element.kind != "line":
        return element.admittance
    half = len(element.nodes) // 2
    admittance = element.admittance.copy()
    admittance[:half, :half] = admittance[half:, half:] = -admittance[:half, half:]
    return admittance
