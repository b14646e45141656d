"""A scenario on the engine: its operating point, and its course through time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.collector import collector_paused
from dynsim.base.errors import SimulationError, listing
from dynsim.base.times import NEVER, SAME_TIME_S
from dynsim.case.events import Action
from dynsim.case.scenario import Scenario
from dynsim.engine.assembly import Blueprint, Failure
from dynsim.engine.plant import Plant
from dynsim.engine.settling import HuntingWatch, find_operating_point
from dynsim.engine.units import Units
from dynsim.engine.workspace import DONE, PAUSED, SAMPLE, STOPPED
from dynsim.simulation import failures
from dynsim.simulation.compliance.assessment import ComplianceObserver
from dynsim.simulation.model_warnings import ModelWarnings
from dynsim.simulation.supervision import Supervision
from dynsim.simulation.tally import Tally
from dynsim.simulation.terminals import Locator, terminal_voltages
from dynsim.simulation.ups import UpsAccount
from dynsim.simulation.windows import Windows

UNIT_STEPS_AT_ONCE = 2_000_000  # about a tenth of a second, so that progress and Ctrl-C stay prompt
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
        self.plant = plant = Plant(_blueprint(scenario))
        # The journal lists the changes made so far: an action's number, or a supervisor's with its order.
        self.notes: dict[str, Any] = {"actions_done": 0, "journal": [], "switched_s": 0.0}
        plant.supervise = self.supervision = Supervision(
            plant, scenario.supervisors, lambda: self.notes["journal"]
        )
        for edit in scenario.edits:
            self._apply(edit)
        try:
            find_operating_point(plant)
        except Failure:
            raise SimulationError(failures.no_operating_point(plant, scenario)) from None
        failures.check_equilibrium(plant, scenario)
        failures.warn_of_collapse(plant, scenario)
        self.notes["journal"] = []

        self.stopped, self._begun, self._live = False, False, plant.grid.live
        self.controls, self.ups = HuntingWatch(plant), UpsAccount(plant)
        origin, locator = scenario.case._origin, Locator(plant, scenario)
        self.tally = Tally(plant, locator, origin, scenario.run.mode == "quasi_static")
        self.warnings = ModelWarnings(plant, locator, origin)
        self.windows = Windows(plant, scenario)
        self.observers: list[Observer] = []
        if scenario.limits:
            self.observers.append(ComplianceObserver(scenario, lambda: self.controls.operations))
        self.log: list[tuple[float, str, str]] = []  # the caller takes entries out
        plant.moved, plant.log, plant.status_changed = self.controls.note, self._log, self._note_status
        self.warnings.look()
        self._watch_terminals()
        self.hold_samples(1)

    @property
    def noting(self) -> dict[str, Any]:
        """The parts whose `notes`, which are plain data, a checkpoint keeps."""
        parts = ("supervision", "controls", "ups", "tally", "warnings", "windows")
        return {"course": self} | {name: getattr(self, name) for name in parts}

    def _log(self, time_s: float, target: str, what: str) -> None:
        self.log.append((time_s, target, what))
        self.notes["switched_s"] = time_s

    def _note_status(self, units: Units, name: str, status: float) -> None:
        self.ups.note(units, name, status)
        self.tally.note(name, units.equations.status(status))

    def _watch_terminals(self) -> None:
        network, w = self.scenario.network, self.plant.w
        self.watched, _ = terminal_voltages(self.plant, self.scenario)
        w.watched = self.plant.grid.pattern.place[self.watched]
        w.watched_scale, w.lowest_squared = network.base_volts[network.node_bus[self.watched]] ** -2, NEVER

    def hold_samples(self, rows: int) -> None:
        """Make room for so many samples between two calls of `take_samples`."""
        w = self.plant.w
        w.samples, self._other_samples = np.zeros((2, rows * w.series_start[-1]))
        w.sample_times_s = np.zeros(rows)

    def take_samples(self) -> tuple[Reals, list[Reals]]:
        """Times, and a [time, name] block for each recorded probe. They last until the next call but one."""
        w = self.plant.w
        rows, room, starts = w.sample_rows, len(w.sample_times_s), w.series_start.tolist()
        w.sample_rows = 0
        blocks = [
            w.samples[a * room : a * room + (b - a) * rows].reshape(rows, b - a) for a, b in pairwise(starts)
        ]
        w.samples, self._other_samples = self._other_samples, w.samples
        times = w.sample_times_s[:rows].copy()
        for every_s in filter(None, (w.dense_every_s, w.every_s)):
            on_grid = np.round(times / every_s) * every_s
            times = np.where(abs(on_grid - times) < SAME_TIME_S, np.round(on_grid, 12), times)
        recorded = len(self.scenario.recorded)
        for observer in self.observers if rows else ():
            observer.add(times, blocks[recorded:])
        return times, blocks[:recorded]

    @property
    def samples_are_full(self) -> bool:
        return self.plant.w.sample_rows == len(self.plant.w.sample_times_s)

    def begin(self) -> None:
        """Enter the run's mode, unless that has been done or a checkpoint has been taken up."""
        if not self._begun:
            self._begun = True
            self.windows.begin()

    def course(self, as_far_as_s: float = NEVER) -> Iterator[bool]:
        """Run to the end, with frequent pauses. In each, the caller takes the samples if they are full.

        Each pause says whether the run has more to do. One that ends early goes on with the next call.
        """
        plant, actions = self.plant, self.scenario.actions
        end_s = min(self.scenario.run.duration, as_far_as_s)
        self.begin()
        at_once = UNIT_STEPS_AT_ONCE // (20 + sum(units.count for units in plant.groups))
        try:
            while not self.stopped:
                done = self.notes["actions_done"]
                due_s = actions[done].at_s if done < len(actions) else NEVER
                until_s = min(due_s, end_s, self.windows.look_s)
                outcome = plant.advance(until_s, at_once // (SLOW_STEP_COST if plant.w.slow else 1) + 1)
                if outcome == DONE and due_s <= plant.t + 1e-9:
                    self._act()
                elif outcome == DONE and plant.t >= end_s:
                    break
                elif outcome == DONE:
                    self.windows.look()
                self.stopped = outcome == STOPPED
                if outcome != PAUSED:
                    self.warnings.look()
                if plant.grid.live is not self._live:
                    self._note_supply()
                if not self.stopped:
                    yield True
        except Failure as failure:
            raise SimulationError(failures.diverged(plant, self.scenario, failure)) from None
        driven = any(units.all_profiles for units in plant.groups)
        if plant.t >= self.scenario.run.duration and not (plant.w.slow or driven):
            self.warnings.check_settled(plant.t - self.notes["switched_s"])
        if self.samples_are_full:
            yield False
        plant.ask(SAMPLE)
        yield False

    def _act(self) -> None:
        plant, actions, notes = self.plant, self.scenario.actions, self.notes
        self.ups.measure_sharing()
        self.tally.note_event()
        plant.disturbed()
        while (number := notes["actions_done"]) < len(actions) and actions[number].at_s <= plant.t + 1e-9:
            plant.log(plant.t, actions[number].target, actions[number].what)
            self._apply(actions[number])
            notes["journal"].append([number])
            notes["actions_done"] += 1
        plant.resolve()
        if plant.w.slow:
            self.warnings.check_synchronism()

    def _apply(self, action: Action) -> None:
        plant = self.plant
        for element in action.elements:
            plant.close(element, action.closed)
        for type, name in action.devices:
            plant.connect(type, name, action.closed)
        for batch in action.batches:
            plant.replace(batch, action.given)

    def repeat_changes(self) -> None:
        """Make the journal's changes again, on a simulation that has just been built."""
        for entry in self.notes["journal"]:
            if len(entry) == 1:
                self._apply(self.scenario.actions[entry[0]])
            else:
                self.supervision.repeat(*entry)

    def take_up(self, solve: bool) -> None:
        """Go on from states that have been put in place."""
        self._begun = True
        self.plant.equilibrium_lost = self.windows.lose_equilibrium
        self.plant.adopt_states(solve)
        self.windows.listen()
        self._live = self.plant.grid.live
        self.ups.find_islands()

    def _note_supply(self) -> None:
        network, plant, live = self.scenario.network, self.plant, self.plant.grid.live
        for changed, what in ((self._live & ~live, "went dead"), (live & ~self._live, "went live")):
            buses = np.unique(network.node_bus[changed[: len(network.node_bus)]])
            if len(buses):
                plant.log(plant.t, listing((network.buses[bus] for bus in buses), 3), what)
        self._live = live
        self.ups.look()


def _blueprint(scenario: Scenario) -> Blueprint:
    run, actions = scenario.run, scenario.edits + scenario.actions
    orders = [order for supervisor in scenario.supervisors for order in supervisor.orders.values()]
    return Blueprint(
        scenario.node_bus,
        scenario.elements,
        scenario.batches,
        settings={
            "step_s": run.step,
            "slow_step_s": run.slow_step,
            "tolerance_pu": run.network_tolerance_pu,
            "slow_tolerance_pu": run.tolerance_pu or 1e-6,
            "every_s": scenario.every_s,
            "dense_every_s": scenario.dense_every_s,
        },
        changing=[element for action in actions for element in action.elements],
        faults=[element for element in scenario.elements if element.kind in ("event", "fault")],
        later=[b for action in actions for b in action.batches]
        + [b for order in orders for b in order.batches],
        recorded=[*scenario.recorded, *scenario.watched],
        stops=scenario.stops,
        threads=run.threads,
        start_s=run.start,
    )
