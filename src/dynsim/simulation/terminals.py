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


def lowest_across_pu(plant: Plant, scenario: Scenario) -> float:
    """The least voltage across any live phase of theirs, on its own rating."""
    across_pu = [np.zeros(0)]
    for some in (*scenario.devices, *scenario.customers):
        volts = plant.node_volts(some.branches) * (some.branches != EARTH)
        across_pu.append((abs(volts[..., 0] - volts[..., 1]) / some.base_volts[:, None]).ravel())
    every_pu = np.concatenate(across_pu)
    return float(every_pu[every_pu > 0].min(initial=np.inf))
