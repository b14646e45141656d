"""A network while its entries are being added."""

from dataclasses import dataclass, field

from dynsim.base.errors import InputError
from dynsim.network.circuit import Element
from dynsim.network.native.bases import Bases
from dynsim.network.terminals import Nodes


@dataclass
class Draft:
    frequency_hz: float
    nodes: Nodes = field(default_factory=Nodes)
    bases: Bases = field(default_factory=Bases)
    elements: dict[str, Element] = field(default_factory=dict)  # by name in folded case

    def add(self, element: Element) -> Element:
        if self.elements.setdefault(element.name.casefold(), element) is not element:
            raise InputError(f"the name {element.name!r} is used twice. Rename one.")
        return element
