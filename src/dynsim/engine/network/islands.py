"""The frequency of each connected part of the network, in equilibrium.

A grid source dictates it. Without one it is an unknown, found with the voltages: at the wrong frequency the
voltage sources' droops give too much or too little power, and each solve turns all the island's voltages.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dynsim.base.arrays import Flags, Indices
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.network.admittance_matrix import AdmittanceMatrix
from dynsim.engine.storage.workspace import Workspace


def grid_forming_groups(groups: Sequence[DeviceGroup]) -> list[DeviceGroup]:
    return [group for group in groups if group.equations.forms and not group.equations.sets_frequency]


def islands_of(group: DeviceGroup, matrix: AdmittanceMatrix) -> Indices:
    """The connected part that each instance draws from, or for a meter that its first port senses."""
    island = np.full(group.count, -1)
    drawing = group.wiring.draw != 0 if group.has_terminal else group.wiring.port == 0
    island[group.wiring.instance[drawing]] = matrix.island[group.wiring.node[drawing]]
    return island


def far_side_of(group: DeviceGroup, matrix: AdmittanceMatrix) -> tuple[Indices, Indices]:
    """Each wire of a control's ports that are named like its last: the instance, and its connected part."""
    names, wiring = group.equations.ports, group.wiring
    far = wiring.port >= names.index(names[-1])
    return wiring.instance[far], matrix.island[wiring.node[far]]


def islanded(group: DeviceGroup, groups: Sequence[DeviceGroup], matrix: AdmittanceMatrix) -> Flags:
    """Which instances are on, in a part of the network with no grid source."""
    supplied = [islands_of(g, matrix)[g.switched_on] for g in groups if g.equations.sets_frequency]
    return group.switched_on & ~np.isin(islands_of(group, matrix), np.concatenate([[], *supplied]))


def link_frequencies(w: Workspace, groups: Sequence[DeviceGroup], matrix: AdmittanceMatrix) -> None:
    """Tell the loop which parts are off the nominal frequency, and what is in each."""
    turning = [group for group in groups if group.equations.sets_frequency in group.state_row]
    if not turning and not grid_forming_groups(groups):
        return
    two_sided = [group for group in groups if group.reads("far_omega_shift_rad_s")]
    island = {
        group: islands_of(group, matrix)
        for group in groups
        if group.has_terminal or group.equations.angles or group in two_sided
    }
    pinned: dict[int, int] = {}  # where in memory a part's frequency is; −1 for the nominal one
    for group in (group for group in groups if group.equations.sets_frequency):
        on = np.flatnonzero(group.switched_on)
        places = group.places(group.equations.sets_frequency or "", on)
        for part, place in zip(
            island[group][on].tolist(), on * 0 - 1 if places is None else places, strict=True
        ):
            pinned[part] = max(pinned.get(part, -1), int(place))
    formed = {
        part for group in grid_forming_groups(groups) for part in island[group][group.switched_on].tolist()
    }
    free = sorted(formed - set(pinned))
    parts = free + [part for part, place in pinned.items() if place >= 0]

    followers, slots, grid_forming, gains = [], [], [], []
    for k, part in enumerate(parts):
        members = {group: np.flatnonzero(own == part) for group, own in island.items()}
        shifts = [group.parameter_place("omega_shift_rad_s") + own for group, own in members.items()]
        for group in two_sided:
            instance, far = far_side_of(group, matrix)
            instance, first = np.unique(instance, return_index=True)
            shifts.append(group.parameter_place("far_omega_shift_rad_s") + instance[far[first] == part])
        followers.append(np.concatenate(shifts))
        if part in free:
            ports = [
                g.slots(own, port) for g, own in members.items() if g.responds for port in range(g.ports)
            ]
            slots.append(np.concatenate(ports))
            forming = {
                group: members[group][group.switched_on[members[group]]]
                for group in grid_forming_groups(groups)
            }
            grid_forming.append(np.concatenate([group.slots(own, 0) for group, own in forming.items()]))
            gains.append(_gain(forming))
            w.anderson.unknowns[k] = np.median(w.memory[followers[-1]])
    kept = w.memory[np.concatenate([np.zeros(0, int), *followers])]
    for group in island:
        group.parameter("omega_shift_rad_s")[:] = group.parameter("far_omega_shift_rad_s")[:] = 0.0
    w.memory[np.concatenate([np.zeros(0, int), *followers])] = kept

    w.islands.gain, w.islands.source = gains, [pinned.get(part, -1) for part in parts]
    w.islands.follower_start, w.islands.followers = _packed(followers)
    w.islands.slot_start, w.islands.slots = _packed(slots)
    w.islands.forming_start, w.islands.forming_slots = _packed(grid_forming)


def _gain(grid_forming: Mapping[DeviceGroup, Indices]) -> float:
    """The change of frequency that undoes a radian of turning in a solve."""
    stiff_kva = yielding_kva = 0.0
    for group, own in grid_forming.items():
        x, p = group.as_arguments()
        stiff_kva += (p.instance_kva * abs(group.admittance_pu))[own].sum()
        yielding_kva += (p.instance_kva / np.maximum(group.equations.droop(0.0, x, p, 0j), 1e-6))[own].sum()
    return stiff_kva / yielding_kva


def _packed(lists: Sequence[Indices]) -> tuple[Indices, Indices]:
    return np.cumsum([0, *map(len, lists)]), np.concatenate([np.zeros(0, int), *lists])
