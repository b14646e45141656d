"""The network with its devices, laid out in a workspace, and the changes that can be made to it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dynsim.base.arrays import Indices, Phasors
from dynsim.base.times import NEVER
from dynsim.engine import layout
from dynsim.engine.branches import Branches
from dynsim.engine.crew import Crew
from dynsim.engine.grid import Grid
from dynsim.engine.islands import far_side_of, link_frequencies
from dynsim.engine.parameter_rows import parameter_rows
from dynsim.engine.probes import Probes
from dynsim.engine.stepping import loop
from dynsim.engine.units import Units
from dynsim.engine.workspace import (
    DEVICE_FAILED,
    FACTORISE,
    NETWORK_FAILED,
    Step,
    Workspace,
)
from dynsim.modelling.batch import Batch, Probe, Stop
from dynsim.modelling.equations import unchanged
from dynsim.network.circuit import EARTH, Element


class Failure(Exception):
    """The loop gave up: DEVICE_FAILED or NETWORK_FAILED. The workspace still shows where."""


@dataclass
class Blueprint:
    node_bus: Indices
    elements: list[Element]
    batches: list[Batch]
    settings: Mapping[str, float]  # of the workspace: steps, tolerances, sampling
    changing: list[Element] = field(default_factory=list)  # those that may open, close or change
    faults: list[Element] = field(default_factory=list)  # those among the elements that are faults
    later: list[Batch] = field(default_factory=list)  # what events will make of devices
    recorded: Sequence[Probe] = ()
    stops: Sequence[Stop] = ()
    threads: int = 1
    start_s: float = 0.0  # the clock at time 0


class Assembly:
    def __init__(self, blueprint: Blueprint) -> None:
        self.log: Callable[[float, str, str], None] = lambda time_s, target, what: None
        self.moved: Callable[[str, float], None] = lambda control, change: None
        self.step = Step()
        self.w = w = Workspace(step=self.step.address, due_s=NEVER, **blueprint.settings)

        self._rows = {batch: parameter_rows(batch) for batch in (*blueprint.batches, *blueprint.later)}
        alike = defaultdict(list)
        for batch, rows in self._rows.items():
            alike[batch.type, batch.equations, rows.layout].append((batch, rows))
        self.groups = [Units(batches) for batches in alike.values()]
        self._home = {
            b: units for units, batches in zip(self.groups, alike.values(), strict=True) for b, _ in batches
        }
        self._group_of: dict[str, dict[str, Units]] = defaultdict(dict)  # by type and name

        most_blocks = max((units.blocks for units in self.groups if units.equations.continuous), default=0)
        self._crew = Crew(w, loop().call, blueprint.threads, most_blocks)

        driven = (drive.element for batch in blueprint.batches for drive in batch.drives)
        changing = dict.fromkeys((*blueprint.changing, *driven))
        self.grid = Grid(blueprint.node_bus, blueprint.elements, changing, self.groups)
        self.branches = Branches(self.grid, changing)
        self._faults = blueprint.faults
        self.grid.attach(w)
        self._probes = Probes(w, blueprint.recorded, blueprint.stops)
        self._spare = layout.lay_out_memory(w, self.groups, self._probes.spare_memory)
        layout.lay_out_ports(w, self.groups, self.grid.pattern)
        self._profiles = layout.Profiles(w, self.groups, blueprint.start_s)
        self._status = {units: np.zeros(units.count) for units in self.groups if "status" in units.state_row}

        self._stale = set(self.groups)  # whose admittances must be stamped again
        self._matrix_changed = self._reseated = self._reprofiled = True
        for batch in blueprint.batches:
            self._seat(batch)
        for units in self.groups:
            _compile(units)

    @property
    def t(self) -> float:
        return self.w.t

    def group_of(self, type: str, name: str) -> Units:
        return self._group_of[type][name]

    def node_volts(self, nodes: Indices) -> Phasors:
        """The present voltages of nodes that a device or a meter is on."""
        return self.w.node_volts[self.grid.pattern.place[nodes]]

    def _write(self, batch: Batch) -> Indices:
        seats, wires = self._home[batch].write(batch, self._rows[batch])
        self.branches.attach(batch, self._home[batch], wires)
        return seats

    def _seat(self, batch: Batch) -> None:
        units = self._home[batch]
        seats = self._write(batch)
        units.parameter("connected")[seats] = batch.keys.connected
        for state in batch.keys.declared_among(units.state_row):
            self.w.memory[units.state_places(state)[seats]] = getattr(batch.keys, state)
        self._group_of[batch.type].update(dict.fromkeys(batch.names, units))

    def replace(self, batch: Batch, given: Collection[str], keep: Collection[str] | None = None) -> None:
        """Give devices the keys of one of the `later` batches. States carry on, unless among `given`.

        With `keep`, only those pass to other equations, and the rest are as those last left them.
        """
        new = self._home[batch]
        draw_before = new.wiring.draw.copy()
        seats = self._write(batch)
        # The weights by which currents are drawn are kept with the factors.
        self._matrix_changed |= not np.array_equal(new.wiring.draw, draw_before)
        for name in batch.names:
            if self.group_of(batch.type, name) is not new:
                self._hand_over(name, self.group_of(batch.type, name), new, keep)
        for state in batch.keys.declared_among(set(given) & set(new.state_row)):
            self.w.memory[new.state_places(state)[seats]] = getattr(batch.keys, state)
        if "connected" in given:
            new.parameter("connected")[seats] = batch.keys.connected
        self._stale.add(new)
        self._reprofiled |= bool(new.all_profiles)

    def _hand_over(self, name: str, old: Units, new: Units, keep: Collection[str] | None) -> None:
        source, target, memory = old.seat[name], new.seat[name], self.w.memory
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
        self._reseated = True

    def place_of(self, type: str, name: str, state: str) -> int:
        """Where in memory a device's state is."""
        units = self.group_of(type, name)
        return units.state_places(state)[units.seat[name].start]

    def is_connected(self, type: str, name: str) -> bool:
        units = self.group_of(type, name)
        return bool(units.parameter("connected")[units.seat[name].start])

    def connect(self, type: str, name: str, connected: bool) -> None:
        units = self.group_of(type, name)
        units.parameter("connected")[units.seat[name]] = connected
        self._stale.add(units)

    def close(self, element: Element, closed: bool) -> None:
        self.branches.close(element, closed)
        self._matrix_changed = True

    def ask(self, request: int) -> int:
        answer = self._crew.serve(request)
        if answer in (DEVICE_FAILED, NETWORK_FAILED):
            raise Failure(answer)
        return answer

    def _refresh(self) -> None:
        for control, before, now in self.branches.follow_controls(self.w.memory):
            if (drive := self.branches.drives[control][0]).wait_s is not None:
                self.log(self.t, control, f"{drive.state} {now:g}")
                self.moved(control, now - before)
            self._matrix_changed = True
        if self._reseated:
            self._probes.aim(self.group_of, self._spare)
        if self._reprofiled:
            self._profiles.link()
        for units in self._stale:
            self.grid.stamp_devices(units)
            self._matrix_changed |= units.has_admittance
        if self._matrix_changed:
            if self.grid.find_live_nodes():
                self._energise()
                link_frequencies(self.w, self.groups, self.grid)
            self._tell_of_faults()
            self.grid.assemble(self.w)
            self.ask(FACTORISE)
        self._stale.clear()
        self._matrix_changed = self._reseated = self._reprofiled = False

    def faulted_parts(self) -> Indices:
        """The connected parts of the network that have a fault on."""
        nodes = [fault.nodes for fault in self._faults if self.branches.closed.get(fault, fault.closed)]
        every = np.concatenate([np.zeros(0, int), *nodes])
        return self.grid.island[every[every != EARTH]]

    def _tell_of_faults(self) -> None:
        for units in (units for units in self.groups if self._faults and units.reads("far_side_faulted")):
            unit, part = far_side_of(units, self.grid)
            faulted = np.isin(part, self.faulted_parts())
            units.parameter("far_side_faulted")[:] = np.bincount(unit, faulted, units.count) > 0

    def _energise(self) -> None:
        for units in self.groups:
            wiring = units.wiring
            dead = np.bincount(wiring.unit, ~self.grid.live[wiring.node] & (wiring.draw != 0), units.count)
            units.parameter("energised")[:] = (dead == 0) | units.equations.forms


def _compile(units: Units) -> None:
    equations = units.equations
    needed = {
        "predict": equations.states,
        "correct": equations.continuous,
        "respond": equations.current,
        "steady": equations.steady is not unchanged,
        "switch": equations.discrete,
    }
    units.compile(*(name for name, wanted in needed.items() if wanted))
