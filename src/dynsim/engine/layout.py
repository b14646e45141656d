"""Laying the groups, their ports and their profiles out in the workspace."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.engine.islands import free_formers
from dynsim.engine.ordering import Pattern
from dynsim.engine.secants import DEPTH, SPAN
from dynsim.engine.sharing import LEAST_BLOCKS
from dynsim.engine.units import Units
from dynsim.engine.workspace import LANES, Workspace


def aligned_zeros(size: int) -> Reals:
    """Starting on a cache line, so that no vector load spans two."""
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size]


def addresses(groups: Iterable[Units]) -> list[int]:
    return [units.group.address for units in groups]


def lay_out_memory(w: Workspace, groups: Sequence[Units], spare: int) -> int:
    """Returns where the `spare` numbers start."""
    starts = np.cumsum([0] + [units.memory_size for units in groups]).tolist()
    w.memory = aligned_zeros(starts[-1] + spare)
    for units, start in zip(groups, starts, strict=False):
        units.move_in(w.memory, start)
    return starts[-1]


def lay_out_ports(w: Workspace, groups: Sequence[Units], pattern: Pattern) -> None:
    def senses(units: Units) -> bool:
        return units.responds or bool(units.equations.states)

    place = pattern.place
    groups = sorted(groups, key=lambda units: (not units.is_algebraic, not units.responds, not senses(units)))
    for_islands = sum(units.blocks for units in free_formers(groups)) * LANES // 2
    slots = np.cumsum([for_islands] + [units.blocks * units.ports * LANES for units in groups]).tolist()
    wires = np.cumsum([0] + [len(units.wiring.node) for units in groups]).tolist()
    nodes = len(place) + -len(place) % LANES
    together = aligned_zeros(2 * (nodes + 3 * slots[-1])).view(complex)
    w.node_volts = together[nodes - len(place) : nodes]
    w.amps_solved, w.volts, w.amps = together[nodes:].reshape(3, -1)
    w.wire_sense = np.concatenate([units.wiring.sense for units in groups])
    w.wire_draw = np.concatenate([units.wiring.draw for units in groups])
    for k, units in enumerate(groups):
        group, own_slots, own_wires = units.group, slice(*slots[k : k + 2]), slice(*wires[k : k + 2])
        group.first_slot, group.block_slots = slots[k], units.ports * LANES
        group.block_wire = wires[k] + np.searchsorted(units.wiring.unit, LANES * np.arange(units.blocks + 1))
        group.volts, group.amps = w.volts[own_slots], w.amps[own_slots]
        group.drawn = group.amps[: units.slots(np.array(units.count - 1), units.ports - 1) - slots[k] + 1]
        units.wiring = units.wiring._replace(sense=w.wire_sense[own_wires], draw=w.wire_draw[own_wires])
    w.wire_slot = np.concatenate([units.slots(units.wiring.unit, units.wiring.port) for units in groups])
    wired = np.concatenate([units.wiring.node for units in groups])
    w.wire_node = place[wired]
    draws = np.repeat([bool(units.equations.current) for units in groups], np.diff(wires))
    _sort_drawing_wires(w, np.flatnonzero(draws), pattern.node_district[wired[draws]])

    w.moving = addresses(units for units in groups if units.equations.states)
    w.algebraic = addresses(units for units in groups if units.is_algebraic)
    w.drawing = addresses(units for units in groups if units.equations.current)
    w.sources = addresses(u for u in groups if u.equations.forms and u.equations.sets_frequency)
    w.sensing = addresses(filter(senses, groups))
    w.switching = addresses(units for units in groups if units.equations.discrete)
    w.has_slow_states = any(units.equations.slow for units in groups)
    w.sensing_slots = slots[len(w.sensing)]

    w.solution = together[nodes - len(place) + w.kept : nodes + slots[-1] + w.sensing_slots].view(float)
    w.solution_parts = _solution_parts(w, groups) if w.threads > 1 else [0, len(w.solution)]
    w.anchor, w.slope = np.zeros((2, len(w.solution)))
    w.unknowns = w.volts[: slots[sum(units.responds for units in groups)]].view(float)
    size, w.algebraic_unknowns = len(w.unknowns), 2 * slots[len(w.algebraic)]
    w.guess, w.residual = np.zeros((2, size))
    w.residual_changes, w.answer_changes = np.zeros((2, (DEPTH + 1) * size))
    w.products = np.zeros(2 * DEPTH * (size // SPAN + 1))
    w.gram, w.elimination = np.zeros((2, (DEPTH + 1) ** 2))


def _sort_drawing_wires(w: Workspace, wires: Indices, district: Indices) -> None:
    w.draw_wire = wires[np.argsort(district, kind="stable")]
    w.draw_slot, w.draw_node = w.wire_slot[w.draw_wire], w.wire_node[w.draw_wire]
    w.draw_weight = np.zeros(len(wires), complex)
    w.draw_start = np.searchsorted(np.sort(district), np.arange(len(w.district_start)))


def _solution_parts(w: Workspace, groups: Sequence[Units]) -> Indices:
    """Each thread gets the nodes and the ports that it has in the other jobs."""

    def cuts(items: int, least: int) -> Indices:
        turns = np.arange(w.threads + 1)
        return turns * items // w.threads if items >= least else items * (turns > 0)

    nodes, slots = int(w.district_start[-1]) - w.kept, len(w.volts)
    edges = [w.district_start[cuts(len(w.district_start) - 2, 0)] - w.kept]
    edges.append(np.where(cuts(1, 2), nodes, int(w.district_start[-2]) - w.kept))  # the trunk
    edges.append(nodes + slots + cuts(1, 2) * groups[0].group.first_slot)  # the islands' frequencies
    for units in groups:
        own = nodes + units.group.first_slot + units.group.block_slots * cuts(units.blocks, LEAST_BLOCKS)
        edges += [own, own + slots] if units.group.first_slot < w.sensing_slots else [own]
    by_thread = 2 * np.transpose(edges)
    return np.stack([by_thread[:-1], by_thread[1:]], axis=-1)


class Profiles:
    """Every profile of the run, and the parameters that follow each now."""

    def __init__(self, w: Workspace, groups: Sequence[Units], start_s: float) -> None:
        self._w, self._groups = w, groups
        self.all = list(dict.fromkeys(profile for units in groups for profile in units.all_profiles))
        w.profile_start = np.cumsum([0] + [len(profile.values) for profile in self.all])
        w.profile_cursor = w.profile_start[:-1].copy()
        w.profile_held = [profile.held for profile in self.all]
        w.profile_offset_s = [start_s * profile.on_clock for profile in self.all]
        w.profile_period_s = [profile.period_s for profile in self.all]
        w.profile_times_s = np.concatenate([[], *(profile.times_s for profile in self.all)])
        w.profile_values = np.concatenate([[], *(profile.values for profile in self.all)])

    def link(self) -> None:
        followers = defaultdict(list)
        for units in self._groups:
            for key, profiles in units.profiles.items() if units.all_profiles else ():
                for place, profile in enumerate(profiles, units.parameter_place(key)):
                    followers[profile].append(place)
        self._w.follower_start = np.cumsum([0] + [len(followers[profile]) for profile in self.all])
        self._w.followers = [place for profile in self.all for place in followers[profile]]
        self._w.profile_now = np.full(len(self.all), np.nan)
