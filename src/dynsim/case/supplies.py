"""A network's sources as devices.

Each phase's ideal voltage stands on a node of its own, at 1 V for 1 pu, and drives the network through the
source's impedance. A source is then opened, metered and changed like anything else.
"""

from dataclasses import dataclass, replace

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.case.device_set import DeviceSet
from dynsim.devices.source import Source
from dynsim.modelling.batch import defaults_of
from dynsim.network.circuit import EARTH, Element, Network, Shapes

SUPPLY = "supply"  # the type of the ideal voltages, which have no channels of their own


@dataclass(frozen=True)
class Supplied:
    node_bus: Indices  # with the sources' own nodes, each on a bus of its own
    elements: dict[Element, Element]  # for each of the network's
    voltages: list[DeviceSet]


def with_supplies(network: Network, shapes: Shapes | None) -> Supplied:
    size, elements, voltages = (
        len(network.node_bus),
        dict(zip(network.elements, network.elements, strict=True)),
        [],
    )
    for source in network.sources:
        element, phases = source.element, len(source.volts)
        own = np.arange(size, size + phases)
        size += phases
        conductors = len(element.nodes)
        admittance = np.pad(element.admittance, (0, phases))
        admittance[:conductors, conductors:] = -element.admittance[:, :phases] * source.volts
        elements[element] = replace(element, nodes=np.r_[element.nodes, own], admittance=admittance)

        keys = defaults_of(Source) | {"kv": 1e-3 * (np.sqrt(3) if phases > 1 else 1), "v_pu": source.v_pu}
        if shapes in source.shapes:
            keys |= {"v_pu": 1.0, "profile": source.shapes[shapes]}
        branches = np.stack([own, np.full(phases, EARTH)], axis=-1)[None]
        voltages.append(
            DeviceSet(SUPPLY, Source, [element.name], [""], branches, keys, lambda _: network.origin)
        )
    own_buses = len(network.buses) + np.arange(size - len(network.node_bus))
    return Supplied(np.r_[network.node_bus, own_buses], elements, voltages)
