"""Laying the groups, their ports and their profiles out in the workspace."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.engine.groups.device_group import DeviceGroup, addresses
from dynsim.engine.network.islands import grid_forming_groups
from dynsim.engine.network.ordering import Pattern
from dynsim.engine.parallel.scheduler import LEAST_BLOCKS, piece_start
from dynsim.engine.parallel.secant_tasks import DEPTH, SPAN
from dynsim.engine.storage.workspace import LANES, Workspace, aligned_zeros

LINE_PHASORS = 4  # in a cache line


def lay_out_memory(w: Workspace, groups: Sequence[DeviceGroup], spare: int) -> int:
    """Returns where the `spare` numbers start."""
    starts = np.cumsum([0] + [group.memory_size for group in groups]).tolist()
    w.memory = aligned_zeros(starts[-1] + spare)
    for group, start in zip(groups, starts, strict=False):
        group.place_in(w.memory, start)
    return starts[-1]


def lay_out_ports(w: Workspace, groups: Sequence[DeviceGroup], pattern: Pattern) -> None:
    def senses(group: DeviceGroup) -> bool:
        return group.responds or bool(group.equations.states)

    place = pattern.place
    groups = sorted(
        groups, key=lambda g: (not g.is_algebraic, not g.responds, not senses(g), not g.equations.current)
    )
    for_islands = sum(group.blocks for group in grid_forming_groups(groups)) * LANES // 2
    slots = np.cumsum([for_islands] + [group.blocks * group.ports * LANES for group in groups]).tolist()
    wires = np.cumsum([0] + [len(group.wiring.node) for group in groups]).tolist()
    # The solved nodes start on a cache line, as the ports do.
    before = -w.lu.first_solved % LINE_PHASORS
    nodes = before + len(place) + -(before + len(place)) % LINE_PHASORS
    together = aligned_zeros(2 * (nodes + 3 * slots[-1])).view(complex)
    w.node_volts = together[before : before + len(place)]
    w.ports.amps_solved, w.ports.volts, w.ports.amps = together[nodes:].reshape(3, -1)
    w.ports.wire_sense = np.concatenate([group.wiring.sense for group in groups])
    w.ports.wire_draw = np.concatenate([group.wiring.draw for group in groups])
    for k, group in enumerate(groups):
        struct, own_slots, own_wires = group.struct, slice(*slots[k : k + 2]), slice(*wires[k : k + 2])
        struct.first_slot, struct.block_slots = slots[k], group.ports * LANES
        struct.block_wire = wires[k] + np.searchsorted(
            group.wiring.instance, LANES * np.arange(group.blocks + 1)
        )
        struct.volts, struct.amps = w.ports.volts[own_slots], w.ports.amps[own_slots]
        struct.drawn = struct.amps[: group.slots(np.array(group.count - 1), group.ports - 1) - slots[k] + 1]
        group.wiring = group.wiring._replace(
            sense=w.ports.wire_sense[own_wires], draw=w.ports.wire_draw[own_wires]
        )
    w.ports.wire_slot = np.concatenate(
        [group.slots(group.wiring.instance, group.wiring.port) for group in groups]
    )
    wired = np.concatenate([group.wiring.node for group in groups])
    w.ports.wire_node = place[wired]
    draws = np.repeat([bool(group.equations.current) for group in groups], np.diff(wires))
    _sort_drawing_wires(w, np.flatnonzero(draws), pattern.node_partition[wired[draws]])

    w.groups.moving = addresses(group for group in groups if group.equations.states)
    w.groups.algebraic = addresses(group for group in groups if group.is_algebraic)
    w.groups.drawing = addresses(group for group in groups if group.equations.current)
    w.groups.sources = addresses(g for g in groups if g.equations.forms and g.equations.sets_frequency)
    w.groups.sensing = addresses(filter(senses, groups))
    w.groups.switching = addresses(group for group in groups if group.equations.discrete)
    w.groups.has_slow_states = any(group.equations.slow for group in groups)
    w.ports.sensing_slots = slots[len(w.groups.sensing)]

    w.extrapolation.solution = together[
        before + w.lu.first_solved : nodes + slots[-1] + w.ports.sensing_slots
    ].view(float)
    w.extrapolation.parts = _solution_parts(w, groups)
    w.extrapolation.anchor, w.extrapolation.slope = aligned_zeros(2 * len(w.extrapolation.solution)).reshape(
        2, -1
    )
    w.anderson.unknowns = w.ports.volts[: slots[sum(group.responds for group in groups)]].view(float)
    size, w.anderson.algebraic_unknowns = len(w.anderson.unknowns), 2 * slots[len(w.groups.algebraic)]
    w.anderson.guess, w.anderson.residual = aligned_zeros(2 * size).reshape(2, -1)
    w.anderson.residual_changes, w.anderson.answer_changes = aligned_zeros(2 * (DEPTH + 1) * size).reshape(
        2, -1
    )
    w.anderson.products = np.zeros(2 * DEPTH * (size // SPAN + 1))
    w.anderson.gram, w.anderson.elimination = np.zeros((2, (DEPTH + 1) ** 2))


def _sort_drawing_wires(w: Workspace, wires: Indices, partition: Indices) -> None:
    w.lu.draw_wire = wires[np.argsort(partition, kind="stable")]
    w.lu.draw_slot, w.lu.draw_node = w.ports.wire_slot[w.lu.draw_wire], w.ports.wire_node[w.lu.draw_wire]
    w.lu.draw_weight = np.zeros(len(wires), complex)
    w.lu.draw_start = np.searchsorted(np.sort(partition), np.arange(len(w.lu.partition_start)))


def _solution_parts(w: Workspace, groups: Sequence[DeviceGroup]) -> Indices:
    """A thread gets the nodes and ports that it has in the other jobs: [thread, part, start or end].

    The currents of groups that draw none are left out.
    """
    pieces = range(w.threads.count + 1)

    def shared(items: int) -> Indices:
        return np.array([piece_start(items, piece, w.threads.count) for piece in pieces])

    def whole(items: int) -> Indices:
        return np.array([items if piece else 0 for piece in pieces])

    volts_at = len(w.extrapolation.solution) // 2 - w.ports.sensing_slots
    amps_at = volts_at - len(w.ports.amps_solved)
    if w.threads.count == 1:  # two long parts cost a small case less than one for each group
        drawing = (g.struct.first_slot + len(g.struct.amps) for g in groups if g.equations.current)
        return 2 * np.array(
            [0, amps_at + max(drawing, default=0), volts_at, volts_at + w.ports.sensing_slots]
        )
    partition_at = w.lu.partition_start - w.lu.first_solved
    separator = len(partition_at) - 2
    edges = [
        partition_at[shared(separator)],
        partition_at[separator + whole(1)],
        volts_at + whole(groups[0].struct.first_slot),  # the islands' frequencies
    ]
    for group in groups:
        blocks = shared(group.blocks) if group.blocks >= LEAST_BLOCKS else whole(group.blocks)
        slots = group.struct.first_slot + group.struct.block_slots * blocks
        edges += [amps_at + slots] if group.equations.current else []
        edges += [volts_at + slots] if slots[0] < w.ports.sensing_slots else []
    by_thread = 2 * np.transpose(edges)
    return np.stack([by_thread[:-1], by_thread[1:]], axis=-1)


class ProfileLinks:
    """Every profile of the run, and the parameters that follow each now."""

    def __init__(self, w: Workspace, groups: Sequence[DeviceGroup], start_s: float) -> None:
        self._w, self._groups = w, groups
        self._linked: np.ndarray | None = None
        self.all = list(dict.fromkeys(profile for group in groups for profile in group.all_profiles))
        # Profiles that differ in their delay alone share their points.
        shares = [(id(one.times_s), id(one.values)) if one.delay_s else one for one in self.all]
        stored = dict(zip(shares, self.all, strict=True))
        ends = dict(
            zip(stored, np.cumsum([len(one.values) for one in stored.values()]).tolist(), strict=True)
        )
        w.profiles.first = [ends[share] - len(stored[share].values) for share in shares]
        w.profiles.last = [ends[share] - 1 for share in shares]
        w.profiles.cursor = w.profiles.first.copy()
        w.profiles.held = [profile.held for profile in self.all]
        w.profiles.offset_s = [start_s * profile.on_clock - profile.delay_s for profile in self.all]
        w.profiles.period_s = [profile.period_s for profile in self.all]
        w.profiles.times_s = np.concatenate([[], *(profile.times_s for profile in stored.values())])
        w.profiles.values = np.concatenate([[], *(profile.values for profile in stored.values())])

    def link(self) -> None:
        self._w.profiles.now = np.full(len(self.all), np.nan)
        followed = [each for group in self._groups if group.all_profiles for each in group.profiles.values()]
        before, self._linked = self._linked, np.concatenate([[None], *followed])
        if before is not None and np.array_equal(before, self._linked):  # most events set only numbers
            return
        followers = defaultdict(list)
        for group in self._groups:
            for key, profiles in group.profiles.items() if group.all_profiles else ():
                for place, profile in enumerate(profiles, group.parameter_place(key)):
                    followers[profile].append(place)
        self._w.profiles.follower_start = np.cumsum([0] + [len(followers[profile]) for profile in self.all])
        self._w.profiles.followers = [place for profile in self.all for place in followers[profile]]
