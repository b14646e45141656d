"""The voltages at the nodes that devices and loads are on."""

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.case.scenario import Scenario
from dynsim.engine.plant import Plant
from dynsim.network.circuit import EARTH


def terminal_voltages(plant: Plant, scenario: Scenario) -> tuple[Indices, Reals]:
    """Their phase nodes, and the voltage of each to earth in pu."""
    network = scenario.network
    branches = [some.branches.reshape(-1, 2) for some in (*scenario.devices, *scenario.customers)]
    starts, ends = np.concatenate([[(EARTH, EARTH)], *branches]).T
    nodes = np.setdiff1d(np.r_[starts, ends[network.node_number[ends] <= 3]], EARTH)
    return nodes, abs(plant.node_volts(nodes)) / network.base_volts[network.node_bus[nodes]]
