"""A network's customers, and the terminals at each that suit a device."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from itertools import combinations
from typing import NamedTuple

from dynsim.base.errors import InputError, suggestion
from dynsim.case.names import matching
from dynsim.case.wiring.terminals import Buses
from dynsim.network.circuit import EARTH, Customer
from dynsim.network.terminals import NEUTRAL, PHASE_NODES, parse_terminal

MOST_NOMINAL_PU = 1.105  # of a terminal's nominal voltage over a device's rated one

# The nominal voltages that may lie between two nodes of a bus, by their numbers.
Between = Callable[[int, int], tuple[float, ...]]


class Premises(NamedTuple):
    """A customer: all the loads on one bus."""

    bus: str
    phases: tuple[int, ...]  # the nodes that they use
    neutral: int  # 0 for earth
    base_volts: float


class Rating(NamedTuple):
    """What decides where a device fits."""

    kv: float
    phases: int
    connection: str
    least_nominal_pu: float
    on_phase: int | None

    def __str__(self) -> str:
        return f"kv = {self.kv:g}, phases = {self.phases}" + f", on_phase = {self.on_phase}" * bool(
            self.on_phase
        )


def loads_among(among: str | list[str], loads: Collection[str], where: str) -> Iterator[str]:
    for written in [among] if isinstance(among, str) else among:
        if not (found := matching(written, loads, "load")):
            raise InputError(f"{where}: among: no load is named {written!r}. {suggestion(written, loads)}")
        yield from found


def loads_of(buses: Buses) -> dict[str, Customer]:
    return {
        one.keys["name"]: one
        for one in buses.network.customers
        if one.keys["name"].startswith("load.") and not one.keys.get("kw", 0) < 0
    }


def premises(buses: Buses, among: str | list[str], where: str) -> list[Premises]:
    """The network's customers, in the order of its buses."""
    if not (loads := loads_of(buses)):
        raise InputError(f"{where}: the network has no loads to place devices at. Give the fleet a 'table'.")
    nodes: dict[int, set[int]] = defaultdict(set)
    for load in map(loads.__getitem__, loads_among(among, loads, where)):
        name, numbers = parse_terminal(load.keys["bus"])
        nodes[buses.place(name)] |= set(numbers or PHASE_NODES[: load.keys.get("phases") or 3])
    found = []
    for bus, used in sorted(nodes.items()):
        present, network = buses.nodes[bus], buses.network
        phases = tuple(number for number in PHASE_NODES if number in used and number in present)
        neutral = min((number for number in used if number > 3), default=NEUTRAL * (NEUTRAL in present))
        found.append(Premises(network.buses[bus], phases, neutral, float(network.base_volts[bus])))
    return found


def by_base(base_volts: float, *between_phases: float) -> Between:
    """Where only the base is known, and the multiples of it that may lie between two phases."""
    return lambda _, other: tuple(base_volts * k for k in (between_phases if other in PHASE_NODES else (1,)))


def measured(buses: Buses, at: Premises) -> Between:
    nodes, no_load = buses.nodes[buses.place(at.bus)], buses.no_load
    if not any(no_load.is_live(nodes[phase]) for phase in at.phases):  # two legs may be those of a centre tap
        return by_base(at.base_volts, 3**0.5, 3**0.5 if len(at.phases) == 3 else 2)
    return lambda number, other: (no_load.nominal_volts(nodes[number], nodes[other] if other else EARTH),)


def terminals(at: Premises, between: Between, rating: Rating) -> list[str]:
    """The ways in which a device of this rating can be connected."""

    def suits(number: int, other: int) -> bool:
        ratios = (volts / (1e3 * rating.kv) for volts in between(number, other))
        return any(rating.least_nominal_pu <= ratio <= MOST_NOMINAL_PU for ratio in ratios)

    wye = rating.connection == "wye"
    neutral = (at.neutral,) if at.neutral and wye else ()
    ways: list[tuple[int, ...]]
    if rating.phases > 1:
        sets = combinations(at.phases, rating.phases)
        ways = [(*some, *neutral) for some in sets if all(suits(*pair) for pair in combinations(some, 2))]
    else:
        ways = [(phase, *neutral) for phase in at.phases if wye and suits(phase, at.neutral)]
        ways = ways or [pair for pair in combinations(at.phases, 2) if suits(*pair)]
    return [".".join([at.bus, *map(str, way)]) for way in ways if rating.on_phase in (None, *way)]


def what_is_there(at: Premises, between: Between) -> Iterator[str]:
    """For a message."""
    for phase in at.phases:
        volts = between(phase, at.neutral)[0]
        yield f"{volts / 1e3:.3g} kV to neutral" if volts else "no return path by a neutral or earth"
    for pair in combinations(at.phases, 2):
        yield f"{between(*pair)[0] / 1e3:.3g} kV between phases"
