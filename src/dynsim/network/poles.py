"""An element with some of its conductors open."""

from collections.abc import Iterable

import numpy as np

from dynsim.base.arrays import Phasors
from dynsim.network.circuit import Element

CANCELLED = 1e-11  # of an entry; less than this is what rounding leaves of a path that is cut


def phase_conductors(element: Element, terminal: int) -> tuple[int, ...]:
    """Their places among the conductors of one of the network's elements. Terminals count from 0."""
    first = terminal * len(element.nodes) // element.terminals
    return tuple(range(first, first + element.phases))


def conductor_count(element: Element) -> int:
    """Of one of a simulation's elements, in which a source's last nodes are its ideal voltages."""
    return len(element.nodes) - element.phases * (element.kind == "source")


def with_open(admittance: Phasors, conductors: Iterable[int]) -> Phasors:
    """The end of an open conductor floats, so it is eliminated as a node without current."""
    for k in conductors:
        pivot = admittance[k, k]
        left = admittance - (np.outer(admittance[:, k], admittance[k]) / pivot if pivot else 0)
        left[abs(left) <= CANCELLED * abs(admittance)] = 0
        left[k] = left[:, k] = 0
        admittance = left
    return admittance
