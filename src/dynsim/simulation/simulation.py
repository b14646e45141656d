"""A scenario on the engine: its operating point, and its run through time."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, Protocol

from dynsim.base.arrays import Reals
from dynsim.base.errors import SimulationError, listing
from dynsim.base.garbage_collection import collector_paused
from dynsim.base.memento import Memento
from dynsim.base.profile import Profile
from dynsim.base.times import NEVER
from dynsim.case.events import Action, EventReader
from dynsim.case.scenario import Scenario
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.engine import (
    DONE,
    PAUSED,
    STOPPED,
    DeviceGroup,
    Failure,
    HuntingMonitor,
    System,
    find_operating_point,
    transfer,
)
from dynsim.modelling import Equations
from dynsim.modelling.batch import Batch
from dynsim.network.circuit import Element, Network
from dynsim.simulation import failures
from dynsim.simulation.charge_points import ChargePoints
from dynsim.simulation.compliance.assessment import ComplianceObserver
from dynsim.simulation.controllers.sampling import SampledControllers
from dynsim.simulation.dynamic_windows import DynamicWindows
from dynsim.simulation.monitors.model_warnings import ModelWarnings
from dynsim.simulation.monitors.protection import ProtectionMonitor
from dynsim.simulation.monitors.trip_counter import TripCounter
from dynsim.simulation.monitors.unintentional_islands import IslandMonitor
from dynsim.simulation.monitors.ups import UpsMonitor
from dynsim.simulation.stepping.agenda import Agenda
from dynsim.simulation.stepping.layout import LayoutError, description_of
from dynsim.simulation.stepping.present_keys import Change, PresentKeys
from dynsim.simulation.stepping.reading import Reader
from dynsim.simulation.stepping.setting import Setter
from dynsim.simulation.supervision import Supervision
from dynsim.simulation.terminals import Locator, buses_or_nodes, terminal_voltages
from dynsim.simulation.wave_checks import warn_of_active_elements

DEVICE_STEPS_AT_ONCE = 2_000_000  # about a tenth of a second, so that progress and Ctrl-C stay prompt
SLOW_STEP_COST = 10  # in dynamic steps
_CONSTANT_TYPES = (Scenario, EventReader, Action, DeviceSet, Batch, Equations, Profile, Network, Element)


class Observer(Protocol):
    """Running statistics of the scenario's `watched` probes."""

    state: dict[str, Any]  # arrays, which a checkpoint keeps

    def add(self, time: Reals, blocks: list[Reals]) -> None: ...
    def figures(self) -> dict[str, Any]: ...


class Simulation:
    """Building one finds the operating point. One that will `take_over` is given the other's controllers."""

    @collector_paused()
    def __init__(self, scenario: Scenario, controllers: SampledControllers | None = None) -> None:
        self.scenario = scenario
        self.system = system = System(description_of(scenario))
        # The journal lists the changes made so far: an action's number, or a supervisor's with its order.
        self.notes: dict[str, Any] = {"actions_done": 0, "journal": [], "switched_s": 0.0}
        self.supervision = Supervision(system, scenario, lambda: self.notes["journal"])
        self.charge_points = [ChargePoints(system, log, scenario.batches) for log in scenario.session_logs]
        self.protection = ProtectionMonitor(system, scenario)
        self.keys = PresentKeys(system, scenario)
        self.agenda = Agenda(system, scenario, self.keys)
        self.prepared: dict[Any, Any] = {}  # a stepped run's readers and setters
        self._rearranged = True  # whether more than plain parameters has changed since it last settled
        system.supervise = self._supervise
        for edit in scenario.edits:
            self._apply(edit, self.keys.changes_by(edit))
        try:
            find_operating_point(system)
        except Failure:
            raise SimulationError(failures.no_operating_point(system, scenario)) from None
        failures.check_equilibrium(system, scenario)
        failures.check_currents(system, scenario)
        failures.warn_of_collapse(system, scenario)
        warn_of_active_elements(system, scenario)
        self.protection.begin()
        self.notes["journal"] = []

        self.stopped, self.has_begun, self._live = False, False, system.live
        self._unsettled = False
        self._steps_at_once = DEVICE_STEPS_AT_ONCE // (20 + sum(group.count for group in system.groups))
        self.controls, self.ups = HuntingMonitor(system), UpsMonitor(system)
        origin, locator = scenario.case._origin, Locator(system, scenario)
        self.trip_counter = TripCounter(system, locator, origin, scenario.run.mode == "quasi_static")
        self.warnings = ModelWarnings(system, locator, origin)
        self.islands = IslandMonitor(system, scenario.network, origin)
        system.islands_changed, system.island_collapses = self.islands.note, self.islands.note_collapse
        self.windows = DynamicWindows(system, scenario)
        self.observers: list[Observer] = []
        if scenario.limits:
            self.observers.append(ComplianceObserver(scenario, lambda: self.controls.operations))
        self.log: list[tuple[float, str, str]] = []  # the caller takes entries out
        system.moved, system.log, system.status_changed = self.controls.note, self._log, self._note_status
        self._last_logged = ""
        system.chatters = lambda: self.warnings.note_chatter(self._last_logged)
        self.warnings.look()
        network, (nodes, _) = scenario.network, terminal_voltages(system, scenario)
        self.extremes = system.watch_voltages(nodes, network.base_volts[network.node_bus[nodes]])
        self.controllers = controllers or SampledControllers(self)

    @property
    def noting(self) -> dict[str, Any]:
        """The parts whose `notes`, which are plain data, a checkpoint keeps; by their names there."""
        parts = {
            name: getattr(self, name)
            for name in ("supervision", "controls", "ups", "warnings", "windows", "islands")
        }
        return parts | {"course": self, "tally": self.trip_counter, "protection": self.protection}

    @property
    def arrays(self) -> list[dict[str, Any]]:
        """Those that a checkpoint keeps beside the notes."""
        return [one.state for one in self.observers] + [one.state for one in self.charge_points]

    def _supervise(self) -> None:
        self.supervision()
        self.protection.look()
        for points in self.charge_points:
            points.look()
        if self.charge_points:
            self.system.share_until(min(points.next_arrival_s for points in self.charge_points))

    def _log(self, time_s: float, target: str, what: str) -> None:
        self.log.append((time_s, target, what))
        self.notes["switched_s"], self._last_logged = time_s, target

    def _note_status(self, group: DeviceGroup, name: str, status: float) -> None:
        self.ups.note(group, name, status)
        self.trip_counter.note(name, group.equations.status(status))

    def take_samples(self) -> tuple[Reals, list[Reals]]:
        """Times, and a [time, name] block for each recorded probe. They last until the next call but one."""
        times, blocks = self.system.samples.take()
        recorded = len(self.scenario.recorded)
        for observer in self.observers if len(times) else ():
            observer.add(times, blocks[recorded:])
        return times, blocks[:recorded]

    def begin(self) -> None:
        """Enter the run's mode, unless that has been done or a checkpoint has been restored."""
        if not self.has_begun:
            self.has_begun = True
            self.windows.begin()

    def run_until(self, as_far_as_s: float = NEVER) -> Iterator[bool]:
        """Run to the end, with frequent pauses. In each, the caller takes the samples if they are full.

        Each pause says whether the run has more to do. One that ends early goes on with the next call.
        """
        yield from self.steps_until(as_far_as_s)
        yield from self.finish()

    def steps_until(self, as_far_as_s: float) -> Iterator[bool]:
        """The same, without a last sample."""
        system, at_once = self.system, self._steps_at_once
        end_s = min(self.scenario.run.duration, as_far_as_s)
        self.begin()
        if self.agenda.pending:
            self.act()
        self.settle()
        try:
            while not self.stopped:
                due_s, control_s = self._due_s, self.controllers.due_s(end_s)
                until_s = min(due_s, control_s, end_s, self.windows.look_s)
                logged = len(self.log)
                outcome = system.advance(
                    until_s, at_once // (SLOW_STEP_COST if system.is_quasi_static else 1) + 1
                )
                if len(self.log) > logged + 1:  # a shared step's entries come device by device
                    self.log[logged:] = sorted(self.log[logged:], key=itemgetter(0))
                if outcome == DONE and due_s <= system.t + 1e-9:
                    self.act()
                    self.settle()
                elif outcome == DONE and control_s <= system.t + 1e-9:
                    self.controllers.act()
                elif outcome == DONE and system.t >= end_s:
                    break
                elif outcome == DONE:
                    self.windows.look()
                self.stopped = outcome == STOPPED
                if outcome != PAUSED:
                    self.warnings.look()
                if system.live is not self._live:
                    self._note_supply()
                if not self.stopped:
                    yield True
        except Failure as failure:
            raise SimulationError(failures.diverged(system, self.scenario, failure)) from None

    def finish(self) -> Iterator[bool]:
        """Take a sample now."""
        system = self.system
        driven = self.scenario.controllers or any(group.all_profiles for group in system.groups)
        if system.t >= self.scenario.run.duration and not (
            system.is_quasi_static or system.on_waves or driven
        ):
            self.warnings.check_settled(system.t - self.notes["switched_s"])
        if system.samples.is_full:
            yield False
        system.sample()
        yield False

    @property
    def _planned_s(self) -> float:
        actions, done = self.scenario.actions, self.notes["actions_done"]
        return actions[done].at_s if done < len(actions) else NEVER

    @property
    def _due_s(self) -> float:
        """When the next event is, of the case's or of those that have been added."""
        return min(self._planned_s, self.agenda.pending[0].at_s) if self.agenda.pending else self._planned_s

    @property
    def is_due(self) -> bool:
        return self._due_s <= self.system.t + 1e-9

    @property
    def has_changes(self) -> bool:
        """Whether the present values have yet to answer something."""
        return self._unsettled or self.is_due

    def act(self) -> None:
        """Carry out the events that are due; the case's come first."""
        system, added = self.system, self.agenda.pending
        self.agenda.check_room()
        while self.is_due:
            number, planned = self.notes["actions_done"], self._planned_s <= system.t + 1e-9
            written = self.scenario.actions[number] if planned else added.pop(0)
            action = self.agenda.as_things_stand(written)
            changes = self.keys.changes_by(action)
            try:
                self.keys.check_room(changes, action.where, of_event=True)
            except LayoutError:
                added[:0] = [] if planned else [written]
                raise
            self.disturb()
            system.log(system.t, action.target, action.what)
            self.protection.note_event(action)
            self._apply(action, changes)
            if planned:
                self.notes["journal"].append([number])
                self.notes["actions_done"] += 1

    def reader(self, patterns: Sequence[str], where: str) -> Reader:
        """Of an adjustable scenario. See `Scenario.with_access`."""
        return Reader(self.system, self.scenario, patterns, where)

    def setter(self, targets: Sequence[str], keys: Sequence[str], where: str) -> Setter:
        """Of an adjustable scenario. Call `settle` after the last change at one instant."""
        return Setter(self, targets, keys, where)

    def disturb(self) -> None:
        """Before a change."""
        if not self._unsettled:
            self._unsettled = True
            self.ups.measure_sharing()
            self.trip_counter.note_event()
            self.system.disturbed()

    def nudge(self) -> None:
        """Before a change that is no disturbance, as a step of a profile is none."""
        self._unsettled = True

    def settle(self) -> None:
        """Let the network and the devices answer the changes made at this instant, if there are any."""
        if not self._unsettled:
            return
        system, self._unsettled = self.system, False
        try:
            if not self._rearranged and system.resolve_parameters():
                return
            system.resolve()
        except Failure as failure:
            raise SimulationError(failures.diverged(system, self.scenario, failure)) from None
        self._rearranged = False
        if system.is_quasi_static:
            self.warnings.check_synchronism()
        self.warnings.look()
        if system.live is not self._live:
            self._note_supply()

    def _apply(self, action: Action, changes: Sequence[Change]) -> None:
        system, self._rearranged = self.system, True
        for element in action.elements:
            system.close(element, action.closed)
        for poles in action.poles:
            system.close_poles(*poles)
        for state in action.states:
            system.set_state(*state)
        for type, name in action.devices:
            system.connect(type, name, action.closed)
        self.make(changes, action.given)

    def make(self, changes: Sequence[Change], given: Sequence[str]) -> None:
        for cohort, batch in changes:
            self._rearranged = True
            self.system.replace(batch, given)
            self.keys.note(cohort)
            for points in self.charge_points:
                points.adopt(batch, given)

    def repeat_changes(self) -> None:
        """Make the journal's changes again, on a simulation that has just been built."""
        for entry in self.notes["journal"]:
            if len(entry) == 1:
                action = self.scenario.actions[entry[0]]
                self._apply(action, self.keys.changes_by(action))
            else:
                self.supervision.repeat(*entry)

    def restore(self, saved: Mapping[str, Any], exactly: bool) -> None:
        """Go on from a checkpoint, whose notes and states have been put in place."""
        self.has_begun = True
        self.protection.adopt()
        for points in self.charge_points:
            points.reload()
            self.system.share_until(min(one.next_arrival_s for one in self.charge_points))
        self.system.equilibrium_lost = self.windows.lose_equilibrium
        self.system.resume(saved, exactly)
        self.windows.listen()
        self._live = self.system.live
        self.islands.begin()
        self.ups.find_islands()

    def memento(self) -> Memento:
        """Of all that changes in a run, but for the controllers. The samples must have been taken."""
        return Memento(self, _CONSTANT_TYPES, [*self.system.constants, self.controllers])

    def take_over(self, old: "Simulation") -> None:
        """Go on from where another is, whose scenario this one's has grown from."""
        transfer(old.system, self.system)
        for name, part in self.noting.items():
            part.notes = copy.deepcopy(old.noting[name].notes)
        for arrays, before in zip(self.arrays, old.arrays, strict=True):
            for name, values in before.items():
                arrays[name][...] = values
        for points, earlier in zip(self.charge_points, old.charge_points, strict=True):
            points.take_over(earlier)
        self.keys.adopt(old.keys)
        self.agenda.adopt(old.agenda)
        self.controllers.attach(self)
        self.log, self.has_begun, self._live = [], True, old._live
        self.stopped, self._unsettled = old.stopped, old._unsettled
        self.protection.adopt()
        self.windows.listen()
        self.islands.begin()
        self.ups.find_islands()

    def _note_supply(self) -> None:
        network, system, live = self.scenario.network, self.system, self.system.live
        for changed, what in ((self._live & ~live, "went dead"), (live & ~self._live, "went live")):
            if changed[: len(network.node_bus)].any():
                system.log(system.t, listing(buses_or_nodes(changed, network), 3), what)
        self._live = live
        self.ups.look()
