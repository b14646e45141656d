"""A scenario on the engine: its operating point, and its run through time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import SimulationError, listing
from dynsim.base.garbage_collection import collector_paused
from dynsim.base.times import NEVER
from dynsim.case.events import Action
from dynsim.case.scenario import Scenario
from dynsim.engine import (
    DONE,
    PAUSED,
    STOPPED,
    DeviceGroup,
    Failure,
    HuntingMonitor,
    Settings,
    System,
    SystemDescription,
    find_operating_point,
)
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
from dynsim.simulation.stepping.present_keys import Change, PresentKeys
from dynsim.simulation.stepping.reading import Reader
from dynsim.simulation.stepping.setting import Setter
from dynsim.simulation.supervision import Supervision
from dynsim.simulation.terminals import Locator, terminal_voltages
from dynsim.simulation.wave_checks import warn_of_active_elements

DEVICE_STEPS_AT_ONCE = 2_000_000  # about a tenth of a second, so that progress and Ctrl-C stay prompt
SLOW_STEP_COST = 10  # in dynamic steps


class Observer(Protocol):
    """Running statistics of the scenario's `watched` probes."""

    state: dict[str, Any]  # arrays, which a checkpoint keeps

    def add(self, time: Reals, blocks: list[Reals]) -> None: ...
    def figures(self) -> dict[str, Any]: ...


class Simulation:
    """Building one finds the operating point."""

    @collector_paused()
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.system = system = System(_description(scenario))
        # The journal lists the changes made so far: an action's number, or a supervisor's with its order.
        self.notes: dict[str, Any] = {"actions_done": 0, "journal": [], "switched_s": 0.0}
        self.supervision = Supervision(system, scenario, lambda: self.notes["journal"])
        self.charge_points = [ChargePoints(system, log, scenario.batches) for log in scenario.session_logs]
        self.protection = ProtectionMonitor(system, scenario)
        self.keys = PresentKeys(system, scenario)
        system.supervise = self._supervise
        for edit in scenario.edits:
            self._apply(edit)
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

        self.stopped, self._begun, self._live = False, False, system.live
        self._unsettled = False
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
        self.controllers = SampledControllers(self)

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
        if not self._begun:
            self._begun = True
            self.windows.begin()

    def run_until(self, as_far_as_s: float = NEVER) -> Iterator[bool]:
        """Run to the end, with frequent pauses. In each, the caller takes the samples if they are full.

        Each pause says whether the run has more to do. One that ends early goes on with the next call.
        """
        system, actions = self.system, self.scenario.actions
        end_s = min(self.scenario.run.duration, as_far_as_s)
        self.begin()
        self.settle()
        at_once = DEVICE_STEPS_AT_ONCE // (20 + sum(group.count for group in system.groups))
        try:
            while not self.stopped:
                done = self.notes["actions_done"]
                due_s = actions[done].at_s if done < len(actions) else NEVER
                control_s = self.controllers.due_s(end_s)
                until_s = min(due_s, control_s, end_s, self.windows.look_s)
                outcome = system.advance(
                    until_s, at_once // (SLOW_STEP_COST if system.is_quasi_static else 1) + 1
                )
                if outcome == DONE and due_s <= system.t + 1e-9:
                    self._act()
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
        driven = self.scenario.controllers or any(group.all_profiles for group in system.groups)
        if system.t >= self.scenario.run.duration and not (
            system.is_quasi_static or system.on_waves or driven
        ):
            self.warnings.check_settled(system.t - self.notes["switched_s"])
        if system.samples.is_full:
            yield False
        system.sample()
        yield False

    def _act(self) -> None:
        system, actions, notes = self.system, self.scenario.actions, self.notes
        self.disturb()
        while (number := notes["actions_done"]) < len(actions) and actions[number].at_s <= system.t + 1e-9:
            system.log(system.t, actions[number].target, actions[number].what)
            self.protection.note_event(actions[number])
            self._apply(actions[number])
            notes["journal"].append([number])
            notes["actions_done"] += 1
        self.settle()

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
            system.resolve()
        except Failure as failure:
            raise SimulationError(failures.diverged(system, self.scenario, failure)) from None
        if system.is_quasi_static:
            self.warnings.check_synchronism()
        self.warnings.look()
        if system.live is not self._live:
            self._note_supply()

    def _apply(self, action: Action) -> None:
        system = self.system
        for element in action.elements:
            system.close(element, action.closed)
        for poles in action.poles:
            system.close_poles(*poles)
        for state in action.states:
            system.set_state(*state)
        for type, name in action.devices:
            system.connect(type, name, action.closed)
        changes = self.keys.changes_by(action)
        self.keys.check_room(changes, action.where)
        self.make(changes, action.given)

    def make(self, changes: Sequence[Change], given: Sequence[str]) -> None:
        for cohort, batch in changes:
            self.system.replace(batch, given)
            self.keys.note(cohort)
            for points in self.charge_points:
                points.adopt(batch, given)

    def repeat_changes(self) -> None:
        """Make the journal's changes again, on a simulation that has just been built."""
        for entry in self.notes["journal"]:
            if len(entry) == 1:
                self._apply(self.scenario.actions[entry[0]])
            else:
                self.supervision.repeat(*entry)

    def restore(self, saved: Mapping[str, Any], exactly: bool) -> None:
        """Go on from a checkpoint, whose notes and states have been put in place."""
        self._begun = True
        self.protection.adopt()
        for points in self.charge_points:
            points.reload()
        self.system.equilibrium_lost = self.windows.lose_equilibrium
        self.system.resume(saved, exactly)
        self.windows.listen()
        self._live = self.system.live
        self.islands.begin()
        self.ups.find_islands()

    def _note_supply(self) -> None:
        network, system, live = self.scenario.network, self.system, self.system.live
        for changed, what in ((self._live & ~live, "went dead"), (live & ~self._live, "went live")):
            buses = np.unique(network.node_bus[changed[: len(network.node_bus)]])
            if len(buses):
                system.log(system.t, listing((network.buses[bus] for bus in buses), 3), what)
        self._live = live
        self.ups.look()


def _description(scenario: Scenario) -> SystemDescription:
    run, actions = scenario.run, scenario.edits + scenario.actions
    orders = [order for supervisor in scenario.supervisors for order in supervisor.orders.values()]
    return SystemDescription(
        scenario.node_bus,
        scenario.elements,
        scenario.batches,
        Settings(
            step_s=run.step,
            slow_step_s=run.slow_step,
            tolerance_pu=run.network_tolerance_pu,
            slow_tolerance_pu=run.tolerance_pu or 1e-6,
            every_s=scenario.every_s,
            dense_every_s=scenario.dense_every_s,
            frequency_hz=scenario.network.frequency_hz,
            wave_step_s=run.emt_step * run.uses_waves,
        ),
        changing=[element for action in actions for element in action.elements]
        + [element for action in actions for element, *_ in action.poles]
        + scenario.spare_elements,
        faults=[element for element in scenario.elements if element.kind == "fault"],
        later=[b for action in actions for b in action.batches]
        + [b for order in orders for b in order.batches]
        + scenario.spare_batches,
        recorded=[*scenario.recorded, *scenario.watched],
        stops=scenario.stops,
        threads=run.threads,
        start_s=run.start,
        backfeed=run.unintentional_islands,
        adjustable=scenario.adjustable,
    )
