"""The network's own channels, and the meters that measure those that are asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dynsim.base.arrays import Indices, Phasors
from dynsim.case.terminals import Buses
from dynsim.devices import meters
from dynsim.modelling import Equations, Parameters
from dynsim.modelling.batch import Batch, Columns, Wiring
from dynsim.network.circuit import EARTH

NEUTRAL = 4


@dataclass(frozen=True)
class Owners:
    """Things of one type with the same channels."""

    type: str
    names: list[str]
    signals: tuple[str, ...]
    meters: Callable[[Indices], list[Batch]] | None = None  # for those at these places in `names`
    of_network: bool = True


def network_owners(buses: Buses) -> Iterator[Owners]:
    network = buses.network
    names = [
        f"{network.buses[b]}.{n}"
        for b, n in zip(network.node_bus.tolist(), network.node_number.tolist(), strict=True)
    ]

    def node_meters(nodes: Indices) -> list[Batch]:
        bus = network.node_bus[nodes]
        neutral = np.array([buses.nodes[place].get(NEUTRAL, EARTH) for place in bus.tolist()])
        neutral[network.node_number[nodes] >= NEUTRAL] = EARTH
        weights = np.array([[1, 0], [1, -1]]) / network.base_volts[bus, None, None]
        chosen = [names[node] for node in nodes]
        return [
            _meters(
                "node",
                chosen,
                meters.NODE,
                np.c_[nodes, neutral],
                weights,
                base_volts=network.base_volts[bus],
            )
        ]

    yield Owners("node", names, meters.NODE.signal_names, node_meters)


def _meters(
    type: str, names: list[str], equations: Equations, nodes: Indices, weights: Phasors, **keys: object
) -> Batch:
    """`nodes` is [unit, k] and `weights` is [unit, port, k]."""
    unit, port, k = np.nonzero((weights != 0) & (nodes[:, None, :] != EARTH))
    wiring = Wiring(
        unit, port, nodes[unit, k], weights[unit, port, k].astype(complex), np.zeros(len(unit), complex)
    )
    columns = Columns(Parameters, {"connected": True, **keys})
    return Batch(type, names, len(nodes) // len(names), equations, columns, wiring, has_terminal=False)
