"""The network with its devices, laid out in a workspace, and the changes that can be made to it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dynsim.base.arrays import Flags, Indices, Phasors, Reals
from dynsim.base.times import NEVER
from dynsim.engine import layout
from dynsim.engine.compilation import compile_system
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.groups.fitting import fitted
from dynsim.engine.groups.parameter_rows import ParameterRows, parameter_rows, rows_by_batch
from dynsim.engine.network.admittance_matrix import AdmittanceMatrix
from dynsim.engine.network.backfeed import backfed_nodes, stray_admittances
from dynsim.engine.network.branches import Branches
from dynsim.engine.network.islands import far_side_of, islanded, islands_of, link_frequencies
from dynsim.engine.parallel.thread_pool import ThreadPool
from dynsim.engine.recording.probes import Probes
from dynsim.engine.recording.samples import SampleBuffer, VoltageExtremes
from dynsim.engine.sharing import lay_out_sharing, sharing_groups
from dynsim.engine.solver.loop import loop
from dynsim.engine.storage.workspace import (
    DEVICE_FAILED,
    FACTORISE,
    NETWORK_FAILED,
    SAMPLE,
    Workspace,
)
from dynsim.engine.waves.network import WaveNetwork
from dynsim.modelling.batch import Batch, Probe, Stop
from dynsim.network.circuit import EARTH, Element


class Failure(Exception):
    """The loop gave up. The system still shows where, for `diagnosis`."""

    def __init__(self, in_device: bool) -> None:
        self.in_device = in_device  # otherwise the network has no solution


class Settings(NamedTuple):
    step_s: float
    slow_step_s: float
    tolerance_pu: float
    slow_tolerance_pu: float
    every_s: float  # between samples
    dense_every_s: float  # between further samples in dynamic windows; 0 for none
    frequency_hz: float = 60.0
    wave_step_s: float = 0.0  # of instantaneous waves; 0 if the run has none


@dataclass
class SystemDescription:
    node_bus: Indices
    elements: list[Element]
    batches: list[Batch]
    settings: Settings
    changing: list[Element] = field(default_factory=list)  # those that may open, close or change
    faults: list[Element] = field(default_factory=list)  # those among the elements that are faults
    later: list[Batch] = field(default_factory=list)  # what events will make of devices
    recorded: Sequence[Probe] = ()
    stops: Sequence[Stop] = ()
    kept_nodes: Sequence[int] = ()  # that are solved for in each step, although no device is on them
    threads: int = 1
    start_s: float = 0.0  # the clock at time 0
    share_steps: str = "never"  # whether many devices' own moments may share a quasi-static step
    backfeed: bool = True  # whether devices can keep a section alive that has lost its source
    adjustable: bool = False  # whether parameters may be set, and channels read, that nothing here foresees


class Assembly:
    def __init__(self, description: SystemDescription) -> None:
        self.log: Callable[[float, str, str], None] = lambda time_s, target, what: None
        self.moved: Callable[[str, float], None] = lambda control, change: None
        self.w = w = _workspace(description.settings)

        self._rows = rows_by_batch((*description.batches, *description.later))
        alike = defaultdict(list)
        for batch, rows in self._rows.items():
            alike[batch.type, batch.equations, rows.layout].append((batch, rows))
        self.groups = [DeviceGroup(batches, description.adjustable) for batches in alike.values()]
        self._home = {
            b: group for group, batches in zip(self.groups, alike.values(), strict=True) for b, _ in batches
        }
        self._group_of: dict[str, dict[str, DeviceGroup]] = defaultdict(dict)  # by type and name

        sharing = sharing_groups(self.groups, "never" if description.stops else description.share_steps)
        compile_system(self.groups, sharing, description.recorded, bool(w.waves.longest_step_s))
        most_blocks = max((group.blocks for group in self.groups if group.equations.continuous), default=0)
        self._threads = ThreadPool(w, loop().call, description.threads, most_blocks)

        driven = (drive.element for batch in description.batches for drive in batch.drives)
        changing = dict.fromkeys((*description.changing, *driven))
        self.matrix = AdmittanceMatrix(
            description.node_bus,
            description.elements,
            changing,
            self.groups,
            bool(w.waves.longest_step_s),
            description.kept_nodes,
        )
        self.branches = Branches(self.matrix, changing)
        self._faults = description.faults
        self._watching_faults = [g for g in self.groups if self._faults and g.reads("far_side_faulted")]
        self._backfeed, self._collapsed = description.backfeed, np.zeros(self.matrix.size, bool)
        self.matrix.attach(w)
        self._probes = Probes(w, description.recorded, description.stops)
        self._probes.keep_room_to_read(self.groups if description.adjustable else ())
        self.samples = SampleBuffer(w.channels)
        self._spare = layout.lay_out_memory(w, self.groups, self._probes.spare_memory)
        layout.lay_out_ports(w, self.groups, self.matrix.pattern)
        self._profiles = layout.ProfileLinks(w, self.groups, description.start_s)
        self._status = {group: np.zeros(group.count) for group in self.groups if "status" in group.state_row}

        self._stale = set(self.groups)  # whose admittances must be stamped again
        self._matrix_changed = self._regrouped = self._reprofiled = self._states_set = True
        for batch in description.batches:
            self._add(batch)
        if sharing:
            lay_out_sharing(w, self.groups, sharing, description.share_steps)
        self.waves: WaveNetwork | None = None
        if w.waves.longest_step_s:
            self.waves = WaveNetwork(w, self.groups, description.elements, self.matrix, self.branches)

    @property
    def t(self) -> float:
        return self.w.clock.t

    @property
    def on_waves(self) -> bool:
        return bool(self.w.waves.active)

    @property
    def constants(self) -> list[object]:
        """Large parts that a saved state need not keep, and those that it must not touch."""
        w = self.w
        fixed = (self.matrix.pattern, self._rows, w.profiles.times_s, w.profiles.values, w.channels.samples)
        return [*fixed, self._threads, w.threads.shared, loop()]

    def group_of(self, type: str, name: str) -> DeviceGroup:
        return self._group_of[type][name]

    def has(self, type: str, name: str) -> bool:
        return name in self._group_of.get(type, ())

    def node_volts(self, nodes: Indices) -> Phasors:
        """The present voltages of nodes that a device is on."""
        return self.w.node_volts[self.matrix.pattern.place[nodes]]

    @property
    def solved_volts(self) -> Phasors:
        """Of the nodes that are solved for, in the order of a `Linearisation`."""
        return self.w.node_volts[self.w.lu.first_solved :].copy()

    def solved_places(self, nodes: Indices) -> Indices:
        """Where kept nodes, and those that a device is on, lie in `solved_volts`."""
        return self.matrix.pattern.place[nodes].astype(int) - self.w.lu.first_solved

    @property
    def live(self) -> Flags:
        """Of each node, whether it is fed. It is a new array whenever that may have changed."""
        return self.matrix.live

    @property
    def backfed(self) -> Flags:
        """Of each node, whether it is in an unintentional island."""
        return self.matrix.backfed

    @property
    def is_solved(self) -> Flags:
        """Of each node, whether `node_volts` knows it."""
        return self.matrix.pattern.place >= self.w.lu.first_solved

    @property
    def node_part(self) -> Indices:
        """Of each node, the connected part of the network that it is in."""
        return self.matrix.island

    def parts_of(self, group: DeviceGroup) -> Indices:
        return islands_of(group, self.matrix)

    def islanded(self, group: DeviceGroup) -> Flags:
        return islanded(group, self.groups, self.matrix)

    def watch_voltages(self, nodes: Indices, base_volts: Reals) -> VoltageExtremes:
        return VoltageExtremes(self.w.extremes, nodes, self.matrix.pattern.place[nodes], base_volts)

    def has_room_for(self, batch: Batch) -> bool:
        """Always for one of the `later` batches. An adjustable system takes any other numbers too."""
        return self._home_for(batch) is not None

    def _home_for(self, batch: Batch) -> tuple[DeviceGroup, ParameterRows] | None:
        if batch in self._home:
            return self._home[batch], self._rows[batch]
        rows = parameter_rows(batch)
        return next(((group, own) for group in self.groups if (own := fitted(group, batch, rows))), None)

    def set_parameter(self, group: DeviceGroup, name: str, instances: Indices, rows: Sequence[Any]) -> None:
        """Of an adjustable system. It must be none that the matrix or the wiring depends on."""
        for row, values in enumerate(rows, group.rows.first_row[name]):
            group.write_row(row, instances, values)
        if group.equations.forms or self.on_waves:
            self._stale.add(group)

    def prepare_reading(self, probes: Sequence[Probe]) -> Indices:
        """Of an adjustable system. Gives what `read` takes."""
        entries = np.array([entry for probe in probes for entry in self._probes.entries_of(probe)], np.int64)
        if entries.max(initial=-1) >= len(self._probes.read_places):
            self._probes.aim(self.group_of, self._spare)
        return entries

    def read(self, entries: Indices) -> Reals:
        """What a sample would hold now."""
        w, probes = self.w, self._probes
        channels, recorded = w.channels, w.groups.recorded
        if others := probes.read_groups is not recorded:
            w.groups.recorded = probes.read_groups
        channels.only_observe = True
        try:
            self.ask(SAMPLE)
        finally:
            channels.only_observe = False
            if others:
                w.groups.recorded = recorded
        return w.memory[probes.read_places[entries]]

    def _write(self, batch: Batch, group: DeviceGroup, rows: ParameterRows) -> Indices:
        instances, own, new = group.indices_of(batch.names), group.wiring, batch.wiring
        group.write(instances, rows)
        wires = group.wires_of(instances, new)
        # The weights by which currents are drawn are kept with the factors.
        self._matrix_changed |= own.draw[wires].tobytes() != new.draw.tobytes()
        own.sense[wires], own.draw[wires] = new.sense, new.draw
        self.branches.attach(batch, group, wires)
        return instances

    def _add(self, batch: Batch) -> None:
        group = self._home[batch]
        instances = self._write(batch, group, self._rows[batch])
        group.parameter("connected")[instances] = batch.keys.connected
        for state in batch.keys.declared_among(group.state_row):
            group.set_state(state, instances, getattr(batch.keys, state))
        self._group_of[batch.type].update(dict.fromkeys(batch.names, group))

    def replace(self, batch: Batch, given: Collection[str], keep: Collection[str] | None = None) -> None:
        """Give devices the keys of a batch that there is room for. States carry on, unless among `given`.

        With `keep`, only those pass to other equations, and the rest are as those last left them.
        """
        home = self._home_for(batch)
        assert home
        new, instances = home[0], self._write(batch, *home)
        for name in batch.names:
            if self.group_of(batch.type, name) is not new:
                self._hand_over(name, self.group_of(batch.type, name), new, keep)
        for state in batch.keys.declared_among(new.state_row.keys() & given):
            new.set_state(state, instances, getattr(batch.keys, state))
        if "connected" in given:
            new.parameter("connected")[instances] = batch.keys.connected
        self._stale.add(new)
        self._reprofiled |= bool(new.all_profiles)

    def _hand_over(self, name: str, old: DeviceGroup, new: DeviceGroup, keep: Collection[str] | None) -> None:
        source, target, memory = old.instances_of[name], new.instances_of[name], self.w.memory
        for state in new.state_row if keep is None else keep:
            memory[new.state_places(state)[target]] = (
                old.state(state)[source] if state in old.state_row else 0.0
            )
        if old in self._status and new in self._status:
            self._status[new][target] = self._status[old][source] if keep is None else np.nan
        new.parameter("connected")[target] = old.parameter("connected")[source]
        old.parameter("connected")[source] = 0.0
        self._group_of[new.type][name] = new
        self._stale.add(old)
        self._regrouped = True

    def state_of(self, type: str, name: str, state: str) -> float:
        group = self.group_of(type, name)
        return float(group.state(state)[group.instances_of[name].start])

    def set_state(self, type: str, name: str, state: str, value: float) -> None:
        group = self.group_of(type, name)
        group.set_state(state, group.instances_of[name], value)
        self._states_set = True

    def is_connected(self, type: str, name: str) -> bool:
        group = self.group_of(type, name)
        return bool(group.parameter("connected")[group.instances_of[name].start])

    def connect(self, type: str, name: str, connected: bool) -> None:
        group = self.group_of(type, name)
        group.parameter("connected")[group.instances_of[name]] = connected
        self._stale.add(group)

    def close(self, element: Element, closed: bool) -> None:
        self.branches.close(element, closed)
        self._matrix_changed = True

    def close_poles(self, element: Element, conductors: Collection[int], closed: bool) -> None:
        self.branches.close_poles(element, conductors, closed)
        self._matrix_changed = True

    def ask(self, request: int) -> int:
        answer = self._threads.serve(request, self.waves.loop if self.waves and self.on_waves else None)
        if answer in (DEVICE_FAILED, NETWORK_FAILED):
            raise Failure(in_device=answer == DEVICE_FAILED)
        return answer

    def _refresh(self) -> bool:
        """Says whether the matrix has changed."""
        for control, before, now in self.branches.follow_controls(self.w.memory):
            if (drive := self.branches.drives[control][0]).wait_s is not None:
                self.log(self.t, control, f"{drive.state} {now:g}")
                self.moved(control, now - before)
            self._matrix_changed = True
        self._matrix_changed |= self.branches.follow_poles(self.w.memory)
        if self._regrouped:
            self._probes.aim(self.group_of, self._spare)
        if self._reprofiled:
            self._profiles.link()
        for group in self._stale:
            self.matrix.stamp_devices(group)
            self._matrix_changed |= group.has_admittance
        if self._matrix_changed:
            if self.matrix.find_live_nodes(self._backfed_nodes):
                self._energise()
                link_frequencies(self.w, self.groups, self.matrix)
            self._tell_of_faults()
        if self.waves and self.on_waves:
            self.waves.follow(self.groups if self._matrix_changed else self._stale)
        elif self._matrix_changed:
            self._factorise()
        self._stale.clear()
        changed = self._matrix_changed
        self._matrix_changed = self._regrouped = self._reprofiled = False
        return changed

    def _factorise(self) -> None:
        strays = stray_admittances(self.groups if self.matrix.has_backfed else (), self.backfed)
        self.matrix.assemble(self.w, strays)
        self.ask(FACTORISE)

    def _backfed_nodes(self) -> Indices:
        nodes = backfed_nodes(self.groups if self._backfeed else ())
        return nodes[~self._collapsed[nodes]]

    def faulted_parts(self) -> Indices:
        """The connected parts of the network that have a fault on."""
        nodes = [fault.nodes for fault in self._faults if self.branches.closed_conductors(fault).any()]
        every = np.concatenate([np.zeros(0, int), *nodes])
        return self.matrix.island[every[every != EARTH]]

    def _tell_of_faults(self) -> None:
        for group in self._watching_faults:
            instance, part = far_side_of(group, self.matrix)
            faulted = np.isin(part, self.faulted_parts())
            group.parameter("far_side_faulted")[:] = np.bincount(instance, faulted, group.count) > 0

    def _energise(self) -> None:
        for group in self.groups:
            wiring = group.wiring
            dead = np.bincount(
                wiring.instance, ~self.matrix.live[wiring.node] & (wiring.draw != 0), group.count
            )
            group.parameter("energised")[:] = (dead == 0) | group.equations.forms


def _workspace(settings: Settings) -> Workspace:
    w = Workspace(tolerance_pu=settings.tolerance_pu, slow_tolerance_pu=settings.slow_tolerance_pu)
    w.clock.step_s, w.clock.slow_step_s, w.clock.due_s = settings.step_s, settings.slow_step_s, NEVER
    w.channels.every_s, w.channels.dense_every_s = settings.every_s, settings.dense_every_s
    w.step.omega_rad_s = w.waves.omega_rad_s = 2 * np.pi * settings.frequency_hz
    w.waves.longest_step_s = settings.wave_step_s
    return w
