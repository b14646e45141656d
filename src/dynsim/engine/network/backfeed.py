"""Unintentional islands: parts without a voltage source that their own devices keep alive.

A part stays alive while a device in it backfeeds. It has no equilibrium, so it is followed in dynamic steps.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from dynsim.base.arrays import Flags, Indices
from dynsim.engine.groups.device_group import DeviceGroup

DEAD_PU = 0.05
STRAY_PU = 1e-6
# A current source on next to no load. No bridge can drive such a voltage, so its current stops at once.
LOAD_REJECTION_PU = 3.0


def _can_backfeed(group: DeviceGroup) -> bool:
    """A machine that coasts with a flux of its own always does."""
    equations = group.equations
    return bool(equations.backfeeds or (equations.coasts and equations.phasors and not equations.forms))


def _backfeeding(group: DeviceGroup) -> Flags:
    x, p = group.as_arguments()
    on = group.switched_on & (p.energised != 0) & (p.settling == 0)
    feeds = group.equations.backfeeds
    return on & (feeds(x, p) if feeds else True) & (group.v_pu > DEAD_PU)


def _nodes(groups: Sequence[DeviceGroup], chosen: Callable[[DeviceGroup], Flags]) -> Indices:
    nodes = [
        group.wiring.node[chosen(group)[group.wiring.instance] & (group.wiring.draw != 0)]
        for group in groups
        if _can_backfeed(group)
    ]
    return np.concatenate([np.zeros(0, int), *nodes])


def backfed_nodes(groups: Sequence[DeviceGroup]) -> Indices:
    return _nodes(groups, _backfeeding)


def stray_admittances(groups: Sequence[DeviceGroup], backfed: Flags) -> Iterator[tuple[Indices, Any]]:
    """Nodes and siemens to earth. They centre an unearthed island, as its stray capacitance would."""
    for wiring in (group.wiring for group in groups if _can_backfeed(group)):
        wiring = wiring.taken(backfed[wiring.node] & (wiring.port == 0))
        yield wiring.node, STRAY_PU * abs(wiring.draw * wiring.sense)


def overdriven_nodes(groups: Sequence[DeviceGroup]) -> Indices:
    return _nodes(groups, lambda group: group.switched_on & ~(group.v_pu < LOAD_REJECTION_PU))
