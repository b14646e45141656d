"""The voltages at the nodes that devices and loads are on."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from dynsim.base.arrays import Flags, Indices, Reals
from dynsim.base.errors import listing, place_text
from dynsim.case.scenario import Scenario
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.engine import System
from dynsim.network.circuit import EARTH, Network
from dynsim.network.terminals import NEUTRAL


def buses_or_nodes(nodes: Flags, network: Network) -> Iterator[str]:
    """The buses of those nodes. Where a bus has other phases too, the nodes are named, as in "632.1"."""
    chosen, bus, number = nodes[: len(network.node_bus)], network.node_bus, network.node_number
    in_part = set(bus[~chosen & (number < NEUTRAL)].tolist())
    pairs = sorted(zip(bus[chosen].tolist(), number[chosen].tolist(), strict=True))
    for own, its_nodes in groupby(pairs, itemgetter(0)):
        yield network.buses[own] + "".join(f".{k}" for _, k in its_nodes if own in in_part)


def terminal_voltages(system: System, scenario: Scenario) -> tuple[Indices, Reals]:
    """Their phase nodes, and the voltage of each to earth in pu."""
    network = scenario.network
    branches = [some.branches.reshape(-1, 2) for some in (*scenario.devices, *scenario.customers)]
    starts, ends = np.concatenate([[(EARTH, EARTH)], *branches]).T
    nodes = np.setdiff1d(np.r_[starts, ends[network.node_number[ends] <= 3]], EARTH)
    return nodes, abs(system.node_volts(nodes)) / network.base_volts[network.node_bus[nodes]]


class Locator:
    """Where devices are and at what voltage, for messages about them."""

    def __init__(self, system: System, scenario: Scenario) -> None:
        self._system, self._scenario = system, scenario

    @cached_property
    def _rows(self) -> dict[str, tuple[DeviceSet, int]]:
        sets = (*self._scenario.devices, *self._scenario.customers)
        return {name: (some, row) for some in sets for row, name in enumerate(some.names)}

    def place(self, name: str) -> dict[str, Any]:
        """Its bus, and the voltage of its phase that is furthest from its rating. A control has neither."""
        if name not in self._rows:
            return {}
        some, row = self._rows[name]
        volts = self._system.node_volts(some.branches[row]) * (some.branches[row] != EARTH)
        v_pu = abs(volts[:, 0] - volts[:, 1]) / some.base_volts[row]
        return {"bus": some.buses[row], "v_pu": float(v_pu[abs(v_pu - 1).argmax()])}

    def named(self, name: str) -> str:
        return f"{name} ({place_text(place)})" if (place := self.place(name)) else name

    def sentence(self, name: str) -> str:
        return f" {name} is on {place_text(place)}." if (place := self.place(name)) else ""

    def listing(self, names: Sequence[str], most: int = 5) -> str:
        return listing([*map(self.named, names[:most]), *names[most:]], most)


def lowest_across_pu(system: System, scenario: Scenario) -> float:
    """The least voltage across any live phase of theirs, on its own rating."""
    across_pu = [np.zeros(0)]
    for some in (*scenario.devices, *scenario.customers):
        volts = system.node_volts(some.branches) * (some.branches != EARTH)
        across_pu.append((abs(volts[..., 0] - volts[..., 1]) / some.base_volts[:, None]).ravel())
    every_pu = np.concatenate(across_pu)
    return float(every_pu[every_pu > 0].min(initial=np.inf))
