"""When the controllers sample, and when their outputs arrive."""

import heapq
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from dynsim.base.errors import InputError, SimulationError
from dynsim.base.times import NEVER, spoken
from dynsim.case.controllers.reader import Controller
from dynsim.simulation.controllers.plain_state import CannotKeep
from dynsim.simulation.controllers.python_body import BodyFailure
from dynsim.simulation.controllers.wired import Outputs, WiredController
from dynsim.simulation.stepping.reading import Reader
from dynsim.simulation.stepping.setting import Adjusted, Setter


class Controlled(Adjusted, Protocol):
    """The simulation."""

    def nudge(self) -> None: ...
    def settle(self) -> None: ...


def _slack_s(time_s: float) -> float:
    """Times this close are one."""
    return 1e-9 + 1e-15 * time_s


class SampledControllers:
    """At one instant, outputs that are due arrive first. Then all sample, and undelayed outputs arrive."""

    def __init__(self, simulation: Controlled) -> None:
        self._wired: list[WiredController] = []
        for controller in simulation.scenario.controllers:
            self._wired.append(WiredController(controller, self._wired[-1].end if self._wired else 0))
        # Heaps of a time, a controller's number and the count of its sample.
        self._samples: list[tuple[float, int, int]] = [(0.0, k, 0) for k in range(len(self._wired))]
        self._sent: list[tuple[float, int, int, Outputs]] = []
        self._arrived: list[Outputs] = [{} for _ in self._wired]  # the latest of each output
        self._cut_off = [False] * len(self._wired)
        self.attach(simulation)

    def attach(self, simulation: Controlled) -> None:
        """To this simulation, or to another that takes its place."""
        self._simulation, scenario = simulation, simulation.scenario
        controllers = [one.controller for one in self._wired]
        if patterns := [channel for one in controllers for channel in one.keys.inputs.values()]:
            self._read: Any = Reader(simulation.system, scenario, patterns, scenario.case._origin)
        else:
            self._read = lambda: np.zeros(0)
        self._setters = [
            {
                output: (key, Setter(simulation, devices, [key], one.where))
                for output, devices in one.targets.items()
                for _, key in [one.target_and_key(output)]
            }
            for one in controllers
        ]

    def due_s(self, before_s: float) -> float:
        """When `act` wants to be called. What is due at a pause waits, for the changes made in it."""
        due_s = min(
            self._samples[0][0] if self._samples else NEVER, self._sent[0][0] if self._sent else NEVER
        )
        return due_s if due_s < before_s - _slack_s(before_s) else NEVER

    def act(self) -> None:
        now_s = self._simulation.system.t
        now_s += _slack_s(now_s)
        self._deliver(now_s)
        if self._samples[0][0] > now_s:
            return
        read = self._read()
        while self._samples[0][0] <= now_s:
            time_s, number, count = self._samples[0]
            wired = self._wired[number]
            keys = wired.controller.keys
            with self._blamed(wired.controller):
                outputs = wired.step(time_s, read)
            heapq.heapreplace(self._samples, ((count + 1) * keys.period, number, count + 1))
            if outputs:
                heapq.heappush(self._sent, (time_s + keys.delay, number, count, outputs))
        self._deliver(now_s)

    def _deliver(self, now_s: float) -> None:
        simulation, arriving = self._simulation, []
        while self._sent and self._sent[0][0] <= now_s:
            _, number, _, outputs = heapq.heappop(self._sent)
            if self._link_is_up(number, now_s):
                arriving.append((number, outputs))
        if not arriving:
            return
        if any(self._disturbs(*one) for one in arriving):
            simulation.disturb()
        simulation.nudge()
        for number, outputs in arriving:
            with self._blamed(self._wired[number].controller):
                for output, value in outputs.items():
                    key, setter = self._setters[number][output]
                    setter({key: value}, logged=False)
            self._arrived[number] = self._arrived[number] | outputs
        simulation.settle()

    def _link_is_up(self, number: int, now_s: float) -> bool:
        controller, system = self._wired[number].controller, self._simulation.system
        is_down = any(from_s <= now_s < to_s for from_s, to_s in controller.outages_s)
        if is_down != self._cut_off[number]:
            self._cut_off[number] = is_down
            system.log(system.t, f"controller.{controller.name}", "link lost" if is_down else "link back")
        return not is_down

    def _disturbs(self, number: int, outputs: Outputs) -> bool:
        most, before = self._wired[number].controller.keys.disturbs_above, self._arrived[number]
        return most is not None and any(
            np.max(abs(np.subtract(value, before.get(name, np.inf)))) > most
            for name, value in outputs.items()
        )

    @contextmanager
    def _blamed(self, controller: Controller) -> Iterator[None]:
        try:
            yield
        except (BodyFailure, InputError) as failure:
            cause = str(failure).removeprefix(f"{controller.where}: ")
            raise SimulationError(
                f"{controller.where}: it failed at t = {spoken(self._simulation.system.t)}. {cause}"
            ) from failure

    def state(self) -> dict[str, Any]:
        """Plain data. Raises `CannotKeep`."""
        bodies = []
        for wired in self._wired:
            try:
                bodies.append(wired.body.state())
            except (CannotKeep, BodyFailure) as cause:
                raise CannotKeep(
                    f"{wired.controller.where}: its state cannot be kept: {str(cause).rstrip('.')}."
                ) from None
        lists = {name: list(getattr(self, f"_{name}")) for name in ("samples", "sent", "arrived", "cut_off")}
        return lists | {"bodies": bodies}

    def restore(self, state: dict[str, Any]) -> None:
        self._samples, self._sent = ([tuple(one) for one in state[name]] for name in ("samples", "sent"))
        self._arrived, self._cut_off = list(state["arrived"]), list(state["cut_off"])
        for wired, kept in zip(self._wired, state["bodies"], strict=True):
            with self._blamed(wired.controller):
                wired.body.restore(kept)
