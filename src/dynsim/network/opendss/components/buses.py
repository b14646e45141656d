"""Buses and nodes: their names, places and base voltages, and which of them a source reaches."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from dynsim.base.arrays import Flags, Indices, Reals
from dynsim.network.circuit import EARTH, Network
from dynsim.network.opendss.language.engine import Engine
from dynsim.network.terminals import PHASE_NODES

ABSENT = -2  # a node that only a disabled element touches
_LIKELY_RATIO = 2.1  # of a base to the voltage; 120 V and 240 V may each be meant for the other


class Nodes:
    """The network's nodes, numbered as OpenDSS numbers them in the settled circuit."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.bus_place = {name.casefold(): place for place, name in enumerate(engine.circuit.AllBusNames)}
        self.names: list[str] = engine.circuit.YNodeOrder
        self._place = {name: place for place, name in enumerate(self.names)}
        self._node_of = np.arange(EARTH, len(self._place))  # by the engine's reference, which is 0 for earth

    def follow_renumbering(self) -> None:
        """For after an element is enabled, when the engine numbers its nodes anew."""
        names = self.engine.circuit.YNodeOrder
        self._node_of = np.array([EARTH, *(self._place.get(name, ABSENT) for name in names)])

    def bus(self, terminal: str) -> int | None:
        return self.bus_place.get(terminal.partition(".")[0].casefold())

    def of_element(self) -> Indices:
        """Of the active element's conductors."""
        return self._node_of[self.engine.element.NodeRef]

    def empty_network(self) -> Network:
        engine, circuit = self.engine, self.engine.circuit
        base_volts = np.zeros(len(self.bus_place))
        coordinates = np.full((len(self.bus_place), 2), np.nan)
        for place in range(len(base_volts)):
            circuit.SetActiveBusi(place)
            bus = circuit.ActiveBus
            base_volts[place] = 1000 * bus.kVBase
            if bus.Coorddefined:
                coordinates[place] = bus.x, bus.y
        parts = [name.rpartition(".") for name in self._place]
        return Network(
            origin=str(engine.master),
            frequency_hz=circuit.Solution.Frequency,
            buses=[engine.spelt("bus", name) for name in circuit.AllBusNames],
            node_bus=np.array([self.bus_place[bus.casefold()] for bus, _, _ in parts]),
            node_number=np.array([int(number) for _, _, number in parts]),
            base_volts=base_volts,
            elements=[],
            sources=[],
            coordinates=None if np.isnan(coordinates).all() else coordinates,
        )


def branch_volts(kv: float, phases: int, wye: bool = True) -> float:
    """Across one branch of a load or winding rated `kv`."""
    return 1000 * kv / (math.sqrt(3) if wye and phases in (2, 3) else 1)


def fed_buses(network: Network) -> Flags:
    """Which buses are joined to a source by closed elements."""
    links = []
    for element in network.elements:
        if element.closed:
            coupled = np.abs(element.admittance).sum(axis=1) > 1e-11  # an open conductor keeps 1e-12 S
            links.append(_buses_of(network, element.nodes[coupled]))
    group = _groups(len(network.buses), links)
    sources = [source.element for source in network.sources if source.element.closed]
    return np.isin(group, [group[bus] for source in sources for bus in _buses_of(network, source.nodes)])


def mend_bases(engine: Engine, nodes: Nodes, network: Network, fed: Flags) -> None:
    """Give a bus with no base the base of its voltage level: of the buses that lines join it to."""
    base = network.base_volts
    unset = ~(base > 0)
    wanted = unset | ~fed  # OpenDSS finds a dead bus's base from 0 V
    if not wanted.any():
        return
    links = [_buses_of(network, e.nodes) for e in network.elements if e.kind != "transformer"]
    level = _groups(len(base), links)
    level_volts: dict[int, float] = {}
    known = [(bus, base[bus]) for bus in np.flatnonzero(~wanted)]
    for bus, volts in [*known, *_ratings(engine, nodes), *enumerate(base)]:
        if bus is not None and volts > 0:
            level_volts.setdefault(level[bus], volts)
    otherwise = abs(network.sources[0].volts[0])
    base[wanted] = [level_volts.get(group, otherwise) for group in level[wanted]]
    if unset.all():
        engine.warn("The script sets no voltage bases; they are taken from the sources and transformers")


def solved_volts(engine: Engine) -> dict[str, float]:
    """The magnitude at each node, by name; NaN where OpenDSS has none."""
    volts = np.abs(np.asarray(engine.circuit.YNodeVarray).view(complex))
    return dict(zip(engine.circuit.YNodeOrder, volts.tolist(), strict=False))


def mend_unlikely_bases(engine: Engine, nodes: Nodes, network: Network, solved: dict[str, float]) -> None:
    """Replace a base that is far from both the bus's voltages and its level's rating.

    OpenDSS gives a bus the listed base nearest to its first node's voltage, however far off that is: the
    node may be dead, or the level missing from the list.
    """
    base = network.base_volts
    volts = np.array([solved.get(name, np.nan) for name in nodes.names])
    borne_out = np.zeros(len(base), bool)
    borne_out[network.node_bus[_is_near(volts, base[network.node_bus])]] = True
    if borne_out.all():
        return
    is_phase = np.append(np.isin(network.node_number, PHASE_NODES), False)  # neutrals join different levels
    lines = (e.nodes for e in network.elements if e.kind != "transformer")
    level = _groups(len(base), (_buses_of(network, ends[is_phase[ends]]) for ends in lines))
    ratings = [(bus, rating) for bus, rating in _ratings(engine, nodes) if bus is not None]
    rated = {level[bus]: rating for bus, rating in reversed(ratings)}
    listed = {level[bus]: base[bus] for bus in np.flatnonzero(borne_out)}
    for bus in np.flatnonzero(~borne_out):
        rating = rated.get(level[bus])
        if rating and not _is_near(base[bus], rating):
            beside = listed.get(level[bus], 0.0)
            base[bus] = beside if _is_near(beside, rating) else rating
            engine.warn("Voltage bases far from the rated voltage are replaced by it", network.buses[bus])


def _is_near(volts: Reals | float, others: Reals | float) -> Flags:
    return np.logical_and(volts < _LIKELY_RATIO * others, others < _LIKELY_RATIO * volts)


def _ratings(engine: Engine, nodes: Nodes) -> Iterator[tuple[int | None, float]]:
    """Buses and their rated voltages to neutral, the most trustworthy first."""
    element = engine.element
    for _ in engine.each("vsource"):
        yield nodes.bus(element.BusNames[0]), branch_volts(engine.number("basekv"), element.NumPhases)
    single_phase = []
    for kind in ("transformer", "autotrans"):
        for _ in engine.each(kind):
            numbers = np.reshape(element.NodeOrder, (element.NumTerminals, -1))
            for terminal, kv, ends in zip(element.BusNames, engine.numbers("kvs"), numbers, strict=True):
                if element.NumPhases > 1:
                    yield nodes.bus(terminal), branch_volts(kv, 3)
                else:
                    between_phases = set(ends.tolist()) <= {1, 2, 3}
                    single_phase.append((between_phases, terminal, branch_volts(kv, 3, between_phases)))
    for _, terminal, volts in sorted(single_phase, key=lambda winding: winding[0]):
        yield nodes.bus(terminal), volts


def _buses_of(network: Network, nodes: Indices) -> list[int]:
    return list(set(network.node_bus[nodes[nodes != EARTH]].tolist()))


def _groups(count: int, links: Iterable[list[int]]) -> Indices:
    """For each of `count` things, a label that it shares with all it is linked to.

    SciPy can do this too, but importing it would take longer than most imports of a feeder.
    """
    parent = list(range(count))

    def root(item: int) -> int:
        while parent[item] != item:
            parent[item] = parent[parent[item]]
            item = parent[item]
        return item

    for link in links:
        for other in link[1:]:
            parent[root(other)] = root(link[0])
    return np.array([root(item) for item in range(count)])
