"""The network's own channels, and the meters that measure those that are asked for."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.case.wiring.terminals import SEQUENCES, Buses
from dynsim.devices import METERS, PARTS
from dynsim.modelling import Equations
from dynsim.modelling.batch import Batch, Columns, Through, Wiring
from dynsim.network.circuit import EARTH, Element, Network
from dynsim.network.terminals import NEUTRAL, PHASE_NODES


@dataclass(frozen=True)
class Owners:
    """Things of one type with the same channels."""

    type: str  # its first word is the group in a result file
    names: list[str]
    signals: tuple[str, ...]
    meters: Callable[[Indices], list[Batch]] | None = None  # for those at these places in `names`
    of_network: bool = True


def network_owners(
    buses: Buses, elements: Sequence[Element], devices: Sequence[Owners] = ()
) -> Iterator[Owners]:
    """A device that is named like a bus keeps `<name>.f_hz` for itself."""
    network = buses.network
    pairs = zip(network.node_bus.tolist(), network.node_number.tolist(), strict=True)
    names = [f"{network.buses[bus]}.{number}" for bus, number in pairs]
    yield Owners("node", names, METERS["node"].signal_names, partial(_node_meters, buses))
    yield Owners("node wave", names, METERS["node wave"].signal_names, partial(_wave_meters, network))

    yield Owners(
        "node frequency", names, ("f_hz",), partial(_frequency_meters, buses, "node frequency", names)
    )
    taken = {name.casefold() for owners in devices if "f_hz" in owners.signals for name in owners.names}
    free = [bus for bus, name in enumerate(network.buses) if name.casefold() not in taken]
    names = [network.buses[bus] for bus in free]
    firsts = np.array([nodes[min(nodes)] if (nodes := buses.nodes[bus]) else 0 for bus in free])
    of_buses = partial(_frequency_meters, buses, "bus frequency", names, nodes=firsts)
    yield Owners("bus frequency", names, ("f_hz",), of_buses)

    three = np.array([bus for bus, nodes in enumerate(buses.nodes) if nodes.keys() >= set(PHASE_NODES)], int)
    names = [network.buses[bus] for bus in three]
    yield Owners("bus", names, METERS["bus"].signal_names, lambda places: _bus_meters(buses, three[places]))

    kinds = defaultdict(list)
    for element in elements:
        kinds[element.kind].append(element)
    for kind, alike in kinds.items():
        signals = METERS["element"].signal_names
        signals = signals[: signals.index("loss_kw")] if kind == "source" else signals
        names, waves = [element.name for element in alike], METERS["element wave"]
        yield Owners(kind, names, signals, partial(_branch_meters, network, kind, METERS["element"], alike))
        of_waves = partial(_branch_meters, network, f"{kind} wave", waves, alike)
        yield Owners(f"{kind} wave", names, waves.signal_names, of_waves)


def _node_meters(buses: Buses, nodes: Indices) -> list[Batch]:
    network = buses.network
    bus = network.node_bus[nodes]
    neutral = np.array(buses.neutrals)[bus]
    neutral[network.node_number[nodes] >= NEUTRAL] = EARTH
    weights = np.array([[1, 0], [1, -1]]) / network.base_volts[bus, None, None]
    names, keys = list(map(network.node_name, nodes.tolist())), {"base_volts": network.base_volts[bus]}
    return [_meters("node", names, METERS["node"], np.c_[nodes, neutral], weights, keys)[0]]


def _wave_meters(network: Network, nodes: Indices) -> list[Batch]:
    names, keys = (
        list(map(network.node_name, nodes.tolist())),
        {"omega_rad_s": 2 * np.pi * network.frequency_hz},
    )
    weights = np.ones((len(nodes), 1, 1))
    return [_meters("node wave", names, METERS["node wave"], nodes[:, None], weights, keys)[0]]


def _frequency_meters(
    buses: Buses, type: str, names: list[str], places: Indices, nodes: Indices | None = None
) -> list[Batch]:
    network, nodes = buses.network, places if nodes is None else nodes[places]
    weights = 1 / network.base_volts[network.node_bus[nodes], None, None]
    keys = {"omega_rad_s": 2 * np.pi * network.frequency_hz}
    return [
        _meters(type, [names[place] for place in places], METERS["frequency"], nodes[:, None], weights, keys)[
            0
        ]
    ]


def _bus_meters(buses: Buses, places: Indices) -> list[Batch]:
    network = buses.network
    nodes = np.array([[buses.nodes[bus][number] for number in PHASE_NODES] for bus in places.tolist()])
    weights = np.array([SEQUENCES["positive"], SEQUENCES["negative"]]) / (
        3 * network.base_volts[places, None, None]
    )
    return [_meters("bus", [network.buses[bus] for bus in places], METERS["bus"], nodes, weights, {})[0]]


def _branch_meters(
    network: Network, type: str, equations: Equations, elements: list[Element], places: Indices
) -> list[Batch]:
    """An instance for each conductor."""
    shapes = defaultdict(list)
    for element in (elements[place] for place in places):
        shapes[len(element.nodes), element.terminals, element.phases, element.kind].append(element)
    batches = []
    for (size, terminals, phases, kind), alike in shapes.items():
        conductors = size - phases * (kind == "source")  # a source's last nodes are its ideal voltages
        nodes = np.repeat([element.nodes for element in alike], conductors, axis=0)
        conductor = np.tile(np.arange(conductors), len(alike))
        own = nodes[np.arange(len(nodes)), conductor]
        weights = np.stack([np.arange(size) == conductor[:, None], np.ones(nodes.shape)], axis=1)
        keys = {
            "omega_rad_s": 2 * np.pi * network.frequency_hz,
            "at_first_terminal": 1.0 * (conductor < conductors // terminals),
            "is_phase": 1.0 * (conductor < phases),
            "node_number": np.where(own == EARTH, 0.0, network.node_number[own]),
            "rating_a": np.repeat([element.rating_a or np.nan for element in alike], conductors),
        }
        batch, column = _meters(type, [element.name for element in alike], equations, nodes, weights, keys)
        batch.through = Through(
            alike, np.where(batch.wiring.port == 1, conductor[batch.wiring.instance], -1), column
        )
        batches.append(batch)
    return batches


def _meters(
    type: str, names: list[str], equations: Equations, nodes: Indices, weights: Any, keys: dict[str, Any]
) -> tuple[Batch, Indices]:
    """`nodes` is [instance, k] and `weights` is [instance, port, k]. Also gives each wire's k."""
    instance, port, k = np.nonzero((weights != 0) & (nodes[:, None, :] != EARTH))
    wiring = Wiring(
        instance,
        port,
        nodes[instance, k],
        weights[instance, port, k].astype(complex),
        np.zeros(len(instance), complex),
    )
    columns = Columns(PARTS["meter"], {"connected": True, **keys})
    return Batch(type, names, len(nodes) // len(names), equations, columns, wiring, has_terminal=False), k
