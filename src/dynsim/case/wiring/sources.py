"""A network's sources as devices.

Each phase's ideal voltage stands on a node of its own, at 1 V for 1 pu, and drives the network through the
source's impedance. A source is then opened, metered and changed like anything else.
"""

from dataclasses import dataclass, replace

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.devices import PARTS
from dynsim.modelling.batch import defaults_of
from dynsim.network.circuit import EARTH, Element, Network, Shapes

# The most that a series element's admittance times its voltage squared may be. Its current comes from a
# difference of voltages, so beyond this, rounding shows as more than a few hundredths of a watt.
STIFFEST_VA = 1e14
SUPPLY = "supply"  # the type of the ideal voltages, which have no channels of their own


@dataclass(frozen=True)
class Supplied:
    node_bus: Indices  # with the sources' own nodes, each on a bus of its own
    elements: dict[Element, Element]  # for each of the network's
    voltages: list[DeviceSet]


def with_supplies(network: Network, shapes: Shapes | None) -> Supplied:
    size, elements, voltages = (
        len(network.node_bus),
        {element: _measurable(element, network) for element in network.elements},
        [],
    )
    for source in network.sources:
        element, phases = elements[source.element], len(source.volts)
        own = np.arange(size, size + phases)
        size += phases
        conductors = len(element.nodes)
        admittance = np.pad(element.admittance, (0, phases))
        admittance[:conductors, conductors:] = -element.admittance[:, :phases] * source.volts
        elements[source.element] = replace(element, nodes=np.r_[element.nodes, own], admittance=admittance)

        keys = defaults_of(PARTS["source"]) | {
            "kv": 1e-3 * (np.sqrt(3) if phases > 1 else 1),
            "v_pu": source.v_pu,
        }
        if shapes in source.shapes:
            keys |= {"v_pu": 1.0, "profile": source.shapes[shapes]}
        branches = np.stack([own, np.full(phases, EARTH)], axis=-1)[None]
        voltages.append(
            DeviceSet(SUPPLY, PARTS["source"], [element.name], [""], branches, keys, lambda _: network.origin)
        )
    own_buses = len(network.buses) + np.arange(size - len(network.node_bus))
    return Supplied(np.r_[network.node_bus, own_buses], elements, voltages)


def _measurable(element: Element, network: Network) -> Element:
    """A source, line or switch of next to no impedance gets the least resistance that can be metered."""
    if element.terminals != 2 or element.kind not in ("source", "line", "switch", "reactor"):
        return element
    least_ohm = network.base_volts[network.node_bus[element.nodes.max()]] ** 2 / STIFFEST_VA
    if abs(element.admittance.item(0)) * least_ohm <= 1:
        return element
    half = len(element.nodes) // 2
    series = -element.admittance[:half, half:]
    softened = np.linalg.solve(np.eye(half) + least_ohm * series, series)
    return replace(element, admittance=np.kron([[1, -1], [-1, 1]], softened).astype(complex))
