"""A network while its entries are being added."""

from dataclasses import dataclass, field

from dynsim.base.errors import InputError
from dynsim.network.circuit import Element, Network
from dynsim.network.native.bases import Bases
from dynsim.network.terminals import Nodes, Terminal


@dataclass
class Draft:
    frequency_hz: float
    nodes: Nodes = field(default_factory=Nodes)
    bases: Bases = field(default_factory=Bases)
    elements: dict[str, Element] = field(default_factory=dict)  # by name in folded case

    @classmethod
    def on(cls, network: Network) -> "Draft":
        """Starting from a network, whose nodes keep their places."""
        draft = cls(network.frequency_hz)
        for bus in network.buses:
            draft.nodes.add(Terminal(bus, ()))
        for bus, number in zip(network.node_bus.tolist(), network.node_number.tolist(), strict=True):
            draft.nodes.add(Terminal(network.buses[bus], (number,)))
        draft.bases.stated = dict(enumerate(network.base_volts.tolist()))
        draft.elements = {element.name.casefold(): element for element in network.elements}
        return draft

    def add(self, element: Element) -> Element:
        if self.elements.setdefault(element.name.casefold(), element) is not element:
            raise InputError(f"the name {element.name!r} is used twice. Rename one.")
        return element
