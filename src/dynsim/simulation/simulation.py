"""A scenario on the engine: its operating point, and its course through time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import SimulationError, listing
from dynsim.base.times import NEVER
from dynsim.case.events import Action
from dynsim.case.scenario import Scenario
from dynsim.engine.plant import Blueprint, Failure, Plant
from dynsim.engine.settling import HuntingWatch, find_operating_point
from dynsim.engine.workspace import DONE, SAMPLE, STOPPED
from dynsim.simulation import failures
from dynsim.simulation.supervision import Supervision
from dynsim.simulation.terminals import terminal_voltages
from dynsim.simulation.ups import UpsAccount

UNIT_STEPS_AT_ONCE = 2_000_000  # about a tenth of a second, so that progress and Ctrl-C stay prompt


class Simulation:
    """Building one finds the operating point."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        run, actions = scenario.run, scenario.edits + scenario.actions
        orders = [order for supervisor in scenario.supervisors for order in supervisor.orders.values()]
        blueprint = Blueprint(
            scenario.node_bus,
            scenario.elements,
            scenario.batches,
            changing=[element for action in actions for element in action.elements],
            later=[batch for action in actions for batch in action.batches]
            + [batch for order in orders for batch in order.batches],
            recorded=scenario.recorded,
            stops=scenario.stops,
            start_s=run.start,
        )
        self.plant = plant = Plant(blueprint, run.step, run.network_tolerance_pu)
        plant.w.every_s = scenario.every_s
        plant.supervise = self.supervision = Supervision(plant, scenario.supervisors)
        self.stopped = False
        self._next_action = 0
        self._steps_at_once = UNIT_STEPS_AT_ONCE // (20 + sum(units.count for units in plant.groups)) + 1
        for edit in scenario.edits:
            self._apply(edit)
        try:
            find_operating_point(plant)
        except Failure:
            raise SimulationError(failures.no_operating_point(plant, scenario)) from None
        failures.check_equilibrium(plant, scenario)
        failures.warn_of_collapse(plant, scenario)
        self.controls = HuntingWatch(plant)
        plant.moved = self.controls.note
        self.ups = UpsAccount(plant)
        self._live = plant.grid.live
        self._watch_terminals()
        self.hold_samples(1)

    def _watch_terminals(self) -> None:
        network, w = self.scenario.network, self.plant.w
        self.watched, _ = terminal_voltages(self.plant, self.scenario)
        w.watched = self.plant.grid.pattern.place[self.watched]
        w.watched_scale, w.lowest_squared = network.base_volts[network.node_bus[self.watched]] ** -2, NEVER

    def hold_samples(self, rows: int) -> None:
        """Make room for so many samples between two calls of `take_samples`."""
        w = self.plant.w
        w.samples, w.sample_times_s = np.zeros(rows * w.series_start[-1]), np.zeros(rows)

    def take_samples(self) -> tuple[Reals, list[Reals]]:
        """Times, and a [time, name] block for each probe. They are valid until the run goes on."""
        w = self.plant.w
        rows, room, starts = w.sample_rows, len(w.sample_times_s), w.series_start.tolist()
        w.sample_rows = 0
        blocks = [
            w.samples[a * room : a * room + (b - a) * rows].reshape(rows, b - a) for a, b in pairwise(starts)
        ]
        times = w.sample_times_s[:rows]
        on_grid = np.round(times / w.every_s) * w.every_s
        return np.where(abs(on_grid - times) < 1e-8, np.round(on_grid, 12), times), blocks

    @property
    def samples_are_full(self) -> bool:
        return self.plant.w.sample_rows == len(self.plant.w.sample_times_s)

    def course(self) -> Iterator[None]:
        """Run to the end, with frequent pauses. In each, the caller takes the samples if they are full."""
        plant, actions, end_s = self.plant, self.scenario.actions, self.scenario.run.duration
        try:
            while not self.stopped:
                due_s = actions[self._next_action].at_s if self._next_action < len(actions) else NEVER
                outcome = plant.advance(min(due_s, end_s), self._steps_at_once)
                if outcome == DONE and due_s > plant.t + 1e-9:
                    break
                if outcome == DONE:
                    self.ups.measure_sharing()
                    self._act()
                self.stopped = outcome == STOPPED
                if plant.grid.live is not self._live:
                    self._note_supply()
                    self.ups.look()
                yield
        except Failure as failure:
            raise SimulationError(failures.diverged(plant, self.scenario, failure)) from None
        self.plant.ask(SAMPLE)
        yield

    def _act(self) -> None:
        plant, actions = self.plant, self.scenario.actions
        while self._next_action < len(actions) and actions[self._next_action].at_s <= plant.t + 1e-9:
            self._apply(actions[self._next_action])
            self._next_action += 1
        plant.resolve()

    def _apply(self, action: Action) -> None:
        plant = self.plant
        plant.log(plant.t, action.target, action.what)
        for element in action.elements:
            plant.close(element, action.closed)
        for type, name in action.devices:
            plant.connect(type, name, action.closed)
        for batch in action.batches:
            plant.replace(batch, action.given)

    def _note_supply(self) -> None:
        network, live = self.scenario.network, self.plant.grid.live
        for changed, what in ((self._live & ~live, "dead"), (live & ~self._live, "live")):
            buses = np.unique(network.node_bus[changed[: len(network.node_bus)]])
            if len(buses):
                self.plant.log(
                    self.plant.t, listing((network.buses[bus] for bus in buses), 3), f"went {what}"
                )
        self._live = live
