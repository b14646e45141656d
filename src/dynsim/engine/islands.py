"""The frequency of each connected part of the network, in equilibrium.

A grid source dictates it. Without one it is an unknown, found with the voltages: at the wrong frequency the
voltage sources' droops give too much or too little power, and each solve turns all the island's voltages.
"""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from dynsim.base.arrays import Flags, Indices
from dynsim.engine.grid import Grid
from dynsim.engine.units import Units
from dynsim.engine.workspace import Workspace


def free_formers(groups: Sequence[Units]) -> list[Units]:
    return [units for units in groups if units.equations.forms and not units.equations.sets_frequency]


def islands_of(units: Units, grid: Grid) -> Indices:
    """The connected part that each unit draws from, or for a meter that its first port senses."""
    island = np.full(units.count, -1)
    drawing = units.wiring.draw != 0 if units.has_terminal else units.wiring.port == 0
    island[units.wiring.unit[drawing]] = grid.island[units.wiring.node[drawing]]
    return island


def far_side_of(units: Units, grid: Grid) -> tuple[Indices, Indices]:
    """Each wire of a control's ports that are named like its last: the unit, and its connected part."""
    names, wiring = units.equations.ports, units.wiring
    far = wiring.port >= names.index(names[-1])
    return wiring.unit[far], grid.island[wiring.node[far]]


def islanded(units: Units, groups: Sequence[Units], grid: Grid) -> Flags:
    """Which units are on, in a part of the network with no grid source."""
    supplied = [islands_of(u, grid)[u.switched_on] for u in groups if u.equations.sets_frequency]
    return units.switched_on & ~np.isin(islands_of(units, grid), np.concatenate([[], *supplied]))


def link_frequencies(w: Workspace, groups: Sequence[Units], grid: Grid) -> None:
    """Tell the loop which parts are off the nominal frequency, and what is in each."""
    turning = [units for units in groups if units.equations.sets_frequency in units.state_row]
    if not turning and not free_formers(groups):
        return
    two_sided = [units for units in groups if units.reads("far_omega_shift_rad_s")]
    island = {
        units: islands_of(units, grid)
        for units in groups
        if units.has_terminal or units.equations.angles or units in two_sided
    }
    pinned: dict[int, int] = {}  # where in memory a part's frequency is; −1 for the nominal one
    for units in (units for units in groups if units.equations.sets_frequency):
        on = np.flatnonzero(units.switched_on)
        places = units.places(units.equations.sets_frequency or "", on)
        for part, place in zip(
            island[units][on].tolist(), on * 0 - 1 if places is None else places, strict=True
        ):
            pinned[part] = max(pinned.get(part, -1), int(place))
    formed = {part for units in free_formers(groups) for part in island[units][units.switched_on].tolist()}
    free = sorted(formed - set(pinned))
    parts = free + [part for part, place in pinned.items() if place >= 0]

    followers, slots, formers, gains = [], [], [], []
    for k, part in enumerate(parts):
        members = {units: np.flatnonzero(own == part) for units, own in island.items()}
        shifts = [units.parameter_place("omega_shift_rad_s") + own for units, own in members.items()]
        for units in two_sided:
            unit, far = far_side_of(units, grid)
            unit, first = np.unique(unit, return_index=True)
            shifts.append(units.parameter_place("far_omega_shift_rad_s") + unit[far[first] == part])
        followers.append(np.concatenate(shifts))
        if part in free:
            ports = [
                u.slots(own, port) for u, own in members.items() if u.responds for port in range(u.ports)
            ]
            slots.append(np.concatenate(ports))
            forming = {
                units: members[units][units.switched_on[members[units]]] for units in free_formers(groups)
            }
            formers.append(np.concatenate([units.slots(own, 0) for units, own in forming.items()]))
            gains.append(_gain(forming))
            w.unknowns[k] = np.median(w.memory[followers[-1]])
    kept = w.memory[np.concatenate([np.zeros(0, int), *followers])]
    for units in island:
        units.parameter("omega_shift_rad_s")[:] = units.parameter("far_omega_shift_rad_s")[:] = 0.0
    w.memory[np.concatenate([np.zeros(0, int), *followers])] = kept

    w.island_gain, w.island_source = gains, [pinned.get(part, -1) for part in parts]
    w.island_follower_start, w.island_followers = _packed(followers)
    w.island_slot_start, w.island_slots = _packed(slots)
    w.island_former_start, w.island_formers = _packed(formers)


def _gain(formers: Mapping[Units, Indices]) -> float:
    """The change of frequency that undoes a radian of turning in a solve."""
    stiff_kva = yielding_kva = 0.0
    for units, own in formers.items():
        x = SimpleNamespace(**{name: units.state(name) for name in units.state_row})
        p = SimpleNamespace(**{name: units.parameter(name) for name in units.rows.first_row})
        stiff_kva += (p.unit_kva * abs(units.admittance_pu))[own].sum()
        yielding_kva += (p.unit_kva / np.maximum(units.equations.droop(0.0, x, p, 0j), 1e-6))[own].sum()
    return stiff_kva / yielding_kva


def _packed(lists: Sequence[Indices]) -> tuple[Indices, Indices]:
    return np.cumsum([0, *map(len, lists)]), np.concatenate([np.zeros(0, int), *lists])
