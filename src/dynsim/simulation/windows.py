"""Dynamic windows in the slow modes: when one may end, and whether an equilibrium can be trusted."""

from typing import Any

import numpy as np

from dynsim.base.errors import SimulationError, warn
from dynsim.base.times import HOUR_S, NEVER, spoken
from dynsim.case.scenario import Scenario
from dynsim.engine.plant import Plant
from dynsim.engine.snapshot import restore, snapshot
from dynsim.engine.stability import Mode, unstable_mode
from dynsim.simulation.failures import flipping
from dynsim.simulation.terminals import Locator

FIRST_LOOK_S = 0.25
STABILITY_LOOKS = 4  # in a run, beside those at its start and at each window's end
QUICK_STATES = 400  # beyond this, only the automatic mode pays for looking at stability


class Windows:
    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self._plant, self._run, self._origin = plant, scenario.run, scenario.case._origin
        self._scenario = scenario
        self._between_looks_s = max(self._run.duration / STABILITY_LOOKS, HOUR_S)
        # Plain data, which a checkpoint keeps.
        self.notes: dict[str, Any] = {"windows": [], "look_s": NEVER, "quiet_since_s": 0.0, "warned": False}

    @property
    def look_s(self) -> float:
        """When `look` wants to be called."""
        return self.notes["look_s"]

    def begin(self) -> None:
        plant, mode = self._plant, self._run.mode
        plant.go_slow(mode != "dynamic")
        self.listen()
        if not plant.started_at_rest:
            if mode != "dynamic":
                self.open()
        elif mode == "auto":
            self.look()
        elif sum(units.count * len(units.equations.continuous) for units in plant.groups) <= QUICK_STATES:
            self._is_unstable()

    def listen(self) -> None:
        self._plant.equilibrium_lost = self.lose_equilibrium
        if self._run.mode == "auto":
            self._plant.disturbed = self.open

    def lose_equilibrium(self) -> None:
        """Both slow modes then take dynamic steps, until there is one again."""
        if self._run.mode == "quasi_static" and not self.notes["windows"]:
            warn(
                f"{self._origin}: at t = {spoken(self._plant.t)} there is no steady state within the "
                "converters' limits, so the run takes dynamic steps until there is one again."
            )
        self.open()

    def open(self) -> None:
        """Something has disturbed the network."""
        plant, notes = self._plant, self.notes
        if plant.w.slow:
            plant.go_slow(False)
            plant.log(plant.t, "run", "dynamic window opens")
            notes["windows"].append([plant.t, None])
        notes["quiet_since_s"], notes["look_s"] = plant.t, plant.t + FIRST_LOOK_S

    def look(self) -> None:
        plant, notes = self._plant, self.notes
        if plant.w.slow:
            notes["look_s"] = plant.t + self._between_looks_s
            if self._is_unstable():
                self.open()
            return
        quiet_s = plant.t - notes["quiet_since_s"]
        notes["look_s"] = plant.t + max(FIRST_LOOK_S, quiet_s / 8)
        quasi_static = self._run.mode == "quasi_static"
        if not quasi_static and any(
            np.isin(u.state("status"), u.equations.transient).any()
            for u in plant.groups
            if u.equations.transient
        ):
            return
        before = snapshot(plant.w)
        distance = self._settle()
        overdue = quiet_s >= self._run.longest_window
        if quasi_static and overdue and distance == NEVER:
            raise SimulationError(
                f"{self._origin}: at t = {spoken(plant.t)} there has been no steady state for "
                f"{spoken(quiet_s)}; the mode auto follows that. {flipping(plant, self._scenario)}".rstrip()
            )
        settled = distance < NEVER if overdue or quasi_static else distance <= self._run.settled_pu
        if not settled or (not quasi_static and self._is_unstable()):
            restore(plant.w, before)
            return
        unsettled = f", unsettled by {distance:.1g} pu" if distance > self._run.settled_pu else ""
        plant.log(plant.t, "run", f"dynamic window closes{unsettled}")
        notes["windows"][-1][1] = plant.t
        notes["look_s"] = NEVER if quasi_static else plant.t + self._between_looks_s
        plant.go_slow(True)
        plant.resolve()

    def _settle(self) -> float:
        """Move to the equilibrium, and say how far the furthest state had to go."""
        plant = self._plant
        fast = [
            (units, name, units.state(name))
            for units in plant.groups
            for name in units.equations.continuous
            if name not in units.equations.angles and units.has_terminal
        ]
        volts = plant.w.unknowns.copy()
        if not plant.settles():
            return NEVER
        moves = [abs(plant.w.unknowns - volts)[len(plant.w.island_gain) :]]
        for units, name, was in fast:
            moving = units.switched_on & (units.parameter("energised") != 0) | units.equations.coasts
            moves.append((abs(units.state(name) - was) / (1 + abs(was)))[moving & ~np.isnan(was)])
        return float(np.concatenate(moves).max(initial=0.0))

    def _is_unstable(self) -> bool:
        mode = unstable_mode(self._plant)
        if mode and not self.notes["warned"]:
            self.notes["warned"] = True
            self._plant.log(self._plant.t, mode.device, "unstable equilibrium")
            where = Locator(self._plant, self._scenario).sentence(mode.device)
            warn(f"{self._origin}: at t = {spoken(self._plant.t)} {instability(mode)}{where}")
        return mode is not None


def instability(mode: Mode) -> str:
    return (
        f"the operating point is unstable: the mode {mode} doubles every "
        f"{np.log(2) / mode.eigenvalue.real:.3g} s. Check that device's gains against the strength of the "
        "network; `dynsim modes` shows more."
    )
