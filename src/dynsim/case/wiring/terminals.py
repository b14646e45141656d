"""From a device's `bus` to the network's nodes, and from those to its ports."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.errors import InputError, listing, suggestion
from dynsim.modelling.batch import Wiring
from dynsim.network.circuit import EARTH, Network
from dynsim.network.terminals import NEUTRAL, PHASE_NODES, parse_terminal

if TYPE_CHECKING:
    from dynsim.network.no_load import NoLoad

_A = np.exp(2j * np.pi / 3)
SEQUENCES = {"positive": (1, _A, _A**2), "negative": (1, _A**2, _A), "zero": (1, 1, 1)}


class Buses:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.elements = network.elements  # a scenario puts those that it simulates in their place
        self.nodes: list[dict[int, int]] = [{} for _ in network.buses]  # of each bus, by number
        for node, (bus, number) in enumerate(
            zip(network.node_bus.tolist(), network.node_number.tolist(), strict=True)
        ):
            self.nodes[bus][number] = node
        self._place = {name.casefold(): place for place, name in enumerate(network.buses)}

    @cached_property
    def neutrals(self) -> list[int]:
        """Of each bus: a node over 4 that a load returns on; else node 4, the only one over it, or earth."""
        higher = ([node for number, node in nodes.items() if number >= NEUTRAL] for nodes in self.nodes)
        neutrals = [
            nodes.get(NEUTRAL, some[0] if len(some) == 1 else EARTH)
            for nodes, some in zip(self.nodes, higher, strict=True)
        ]
        for customer in self.network.customers:
            bus, numbers = parse_terminal(customer.keys["bus"])
            if numbers and numbers[0] in PHASE_NODES and numbers[-1] > NEUTRAL:
                neutrals[self.place(bus)] = self.nodes[self.place(bus)][numbers[-1]]
        return neutrals

    @cached_property
    def no_load(self) -> "NoLoad":
        from dynsim.network.no_load import NoLoad  # SciPy is slow to import

        return NoLoad(self.network)

    def place(self, bus: str) -> int:
        if bus.casefold() not in self._place:
            raise InputError(f"the network has no bus {bus!r}. {suggestion(bus, self.network.buses)}")
        return self._place[bus.casefold()]

    def _look_up(self, terminal: str) -> tuple[dict[int, int], tuple[int, ...]]:
        bus, numbers = parse_terminal(terminal)
        return self.nodes[self.place(bus)], numbers

    @staticmethod
    def _numbered(terminal: str, nodes: dict[int, int], numbers: tuple[int, ...]) -> list[int]:
        for number in numbers:
            if number and number not in nodes:
                bus = terminal.partition(".")[0]
                has = listing((f"{bus}.{other}" for other in sorted(nodes)), 12)
                raise InputError(f"there is no node {bus}.{number}, as in {terminal!r}. The bus has {has}.")
        return [nodes[number] if number else EARTH for number in numbers]

    def listed(self, terminal: str) -> list[int]:
        """The nodes that a terminal names; for a bare bus, its phases."""
        nodes, numbers = self._look_up(terminal)
        return self._numbered(terminal, nodes, numbers or tuple(n for n in PHASE_NODES if n in nodes))

    def branches(self, terminal: str, phases: int, connection: str) -> list[tuple[int, int]]:
        """The two nodes that each phase of a device lies across. `phases` may be 0, for as it is written."""
        nodes, numbers = self._look_up(terminal)
        if not numbers:
            present = tuple(number for number in PHASE_NODES if number in nodes)
            if not phases and len(present) == 2:
                raise InputError(
                    f"say where on the bus it is: '{terminal}.{present[0]}' to earth, or "
                    f"'{terminal}.{present[0]}.{present[1]}' across both nodes."
                )
            numbers = PHASE_NODES[: phases + (connection == "delta")] if phases else present
        phases = phases or (1 if len(numbers) < 3 else 3)
        if len(numbers) not in (phases, phases + 1):
            raise InputError(f"{terminal!r} names {len(numbers)} nodes, but phases = {phases}.")
        ends = [*self._numbered(terminal, nodes, numbers), EARTH]
        if connection == "delta":
            return [(ends[k], ends[(k + 1) % 3]) for k in range(phases)]
        return [(ends[k], ends[phases]) for k in range(phases)]

    def nominal_volts(self, branches: Indices) -> tuple[Reals, Reals]:
        """The least and the most that may nominally lie across each pair of nodes."""
        network = self.network
        base = network.base_volts[network.node_bus[branches.max(axis=-1)]]
        between_phases = ((branches != EARTH) & (network.node_number[branches] <= 3)).all(axis=-1)
        return base * np.where(between_phases, np.sqrt(3), 1), base * np.where(between_phases, 2, 1)


def wiring(branches: Indices, ports: tuple[str, ...], base_volts: Reals, base_amperes: Reals) -> Wiring:
    """`branches` is [instance, phase, end]. Several phases meet a port through its symmetrical component."""
    instances, phases, _ = branches.shape
    weights = np.array([SEQUENCES[port] if phases == 3 else (port == "positive",) for port in ports], complex)
    instance, port, phase, end = (index.ravel() for index in np.indices((instances, len(ports), phases, 2)))
    node, weight = branches[instance, phase, end], weights[port, phase] * (1 - 2 * end)

    # A node may be an end of several phases.
    size = branches.max(initial=0) + 1
    wire, merged = np.unique((instance * len(ports) + port) * size + np.maximum(node, 0), return_inverse=True)
    total = np.zeros(len(wire), complex)
    np.add.at(total, merged, weight * (node != EARTH))
    real = abs(total) > 1e-9
    (instance, port), node, total = np.divmod(wire[real] // size, len(ports)), wire[real] % size, total[real]
    return Wiring(
        instance, port, node, total / (phases * base_volts[instance]), total.conj() * base_amperes[instance]
    )
