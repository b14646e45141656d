"""Laying the groups, their ports and their profiles out in the workspace."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.engine.islands import free_formers
from dynsim.engine.ordering import Pattern
from dynsim.engine.secants import DEPTH, SPAN
from dynsim.engine.sharing import LEAST_BLOCKS, piece_start
from dynsim.engine.units import Units
from dynsim.engine.workspace import LANES, Workspace

LINE_PHASORS = 4  # in a cache line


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
    before = -w.kept % LINE_PHASORS  # so that the solved nodes start on a cache line, as the ports do
    nodes = before + len(place) + -(before + len(place)) % LINE_PHASORS
    together = aligned_zeros(2 * (nodes + 3 * slots[-1])).view(complex)
    w.node_volts = together[before : before + len(place)]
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

    w.solution = together[before + w.kept : nodes + slots[-1] + w.sensing_slots].view(float)
    w.solution_parts = _solution_parts(w, groups) if w.threads > 1 else [0, len(w.solution)]
    w.anchor, w.slope = aligned_zeros(2 * len(w.solution)).reshape(2, -1)
    w.unknowns = w.volts[: slots[sum(units.responds for units in groups)]].view(float)
    size, w.algebraic_unknowns = len(w.unknowns), 2 * slots[len(w.algebraic)]
    w.guess, w.residual = aligned_zeros(2 * size).reshape(2, -1)
    w.residual_changes, w.answer_changes = aligned_zeros(2 * (DEPTH + 1) * size).reshape(2, -1)
    w.products = np.zeros(2 * DEPTH * (size // SPAN + 1))
    w.gram, w.elimination = np.zeros((2, (DEPTH + 1) ** 2))


def _sort_drawing_wires(w: Workspace, wires: Indices, district: Indices) -> None:
    w.draw_wire = wires[np.argsort(district, kind="stable")]
    w.draw_slot, w.draw_node = w.wire_slot[w.draw_wire], w.wire_node[w.draw_wire]
    w.draw_weight = np.zeros(len(wires), complex)
    w.draw_start = np.searchsorted(np.sort(district), np.arange(len(w.district_start)))


def _solution_parts(w: Workspace, groups: Sequence[Units]) -> Indices:
    """A thread gets the nodes and ports that it has in the other jobs: [thread, part, start or end]."""
    pieces = range(w.threads + 1)

    def shared(items: int) -> Indices:
        return np.array([piece_start(items, piece, w.threads) for piece in pieces])

    def whole(items: int) -> Indices:
        return np.array([items if piece else 0 for piece in pieces])

    volts_at = len(w.solution) // 2 - w.sensing_slots
    amps_at = volts_at - len(w.amps_solved)
    district_at = w.district_start - w.kept
    trunk = len(district_at) - 2
    edges = [
        district_at[shared(trunk)],
        district_at[trunk + whole(1)],
        volts_at + whole(groups[0].group.first_slot),  # the islands' frequencies
    ]
    for units in groups:
        blocks = shared(units.blocks) if units.blocks >= LEAST_BLOCKS else whole(units.blocks)
        slots = units.group.first_slot + units.group.block_slots * blocks
        edges += [amps_at + slots, volts_at + slots] if slots[0] < w.sensing_slots else [amps_at + slots]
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
