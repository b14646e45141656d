"""Dynamic windows in the slow modes: when one may end, and whether an equilibrium can be trusted."""

from typing import Any

import numpy as np

from dynsim.base.errors import SimulationError, warn
from dynsim.base.times import HOUR_S, NEVER, spoken
from dynsim.case.scenario import Scenario
from dynsim.engine import Mode, System, unstable_mode
from dynsim.simulation.failures import flipping
from dynsim.simulation.terminals import Locator

FIRST_LOOK_S = 0.25
CALM_WAVES = 0.02  # of its fundamental: how far any device's voltage may be from a sine wave
LONGEST_WAVES_S = 5.0
STABILITY_LOOKS = 4  # in a run, beside those at its start and at each window's end
QUICK_STATES = 400  # beyond this, only the automatic mode pays for looking at stability


class DynamicWindows:
    def __init__(self, system: System, scenario: Scenario) -> None:
        self._system, self._run, self._origin = system, scenario.run, scenario.case._origin
        self._scenario = scenario
        self._between_looks_s = max(self._run.duration / STABILITY_LOOKS, HOUR_S)
        # Plain data, which a checkpoint keeps.
        self.notes: dict[str, Any] = {"windows": [], "look_s": NEVER, "quiet_since_s": 0.0, "warned": False}

    @property
    def look_s(self) -> float:
        """When `look` wants to be called."""
        return self.notes["look_s"]

    def begin(self) -> None:
        system, mode = self._system, self._run.mode
        system.set_quasi_static(self._run.is_slow)
        self.listen()
        if not system.started_at_rest:
            if self._run.is_slow:
                self.open()
        elif mode == "auto":
            self.look()
        elif sum(group.count * len(group.equations.continuous) for group in system.groups) <= QUICK_STATES:
            self._is_unstable()
        if mode == "emt":
            system.enter_waves()

    def listen(self) -> None:
        self._system.equilibrium_lost = self.lose_equilibrium
        if self._run.is_slow:
            self._system.island_formed = self.open
        if self._run.mode == "auto":
            self._system.disturbed = self.open

    def lose_equilibrium(self) -> None:
        """Both slow modes then take dynamic steps, until there is one again."""
        if self._run.mode == "quasi_static" and not self.notes["windows"]:
            warn(
                f"{self._origin}: at t = {spoken(self._system.t)} there is no steady state within the "
                "converters' limits, so the run takes dynamic steps until there is one again."
            )
        self.open()

    def open(self) -> None:
        """Something has disturbed the network."""
        system, notes = self._system, self.notes
        if system.is_quasi_static:
            system.set_quasi_static(False)
            system.log(system.t, "run", "dynamic window opens")
            notes["windows"].append([system.t, None])
        if self._run.uses_waves and not system.on_waves:
            system.enter_waves()
        notes["quiet_since_s"], notes["look_s"] = system.t, system.t + FIRST_LOOK_S

    def look(self) -> None:
        system, notes = self._system, self.notes
        if system.is_quasi_static:
            notes["look_s"] = system.t + self._between_looks_s
            if self._is_unstable():
                self.open()
            return
        quiet_s = system.t - notes["quiet_since_s"]
        notes["look_s"] = system.t + max(FIRST_LOOK_S, quiet_s / 8)
        quasi_static = self._run.mode == "quasi_static"
        if system.backfed.any():
            notes["quiet_since_s"] = system.t
            return
        if system.on_waves:
            self._look_at_waves(quiet_s)
            return
        if not quasi_static and any(
            np.isin(g.state("status"), g.equations.transient).any()
            for g in system.groups
            if g.equations.transient
        ):
            return
        before = system.snapshot()
        distance = system.distance_to_equilibrium()
        overdue = quiet_s >= self._run.longest_window
        if quasi_static and overdue and distance == NEVER:
            raise SimulationError(
                f"{self._origin}: at t = {spoken(system.t)} there has been no steady state for "
                f"{spoken(quiet_s)}; the mode auto follows that. {flipping(system, self._scenario)}".rstrip()
            )
        settled = distance < NEVER if overdue or quasi_static else distance <= self._run.settled_pu
        if not settled or (not quasi_static and self._is_unstable()):
            system.restore(before)
            return
        unsettled = f", unsettled by {distance:.1g} pu" if distance > self._run.settled_pu else ""
        system.log(system.t, "run", f"dynamic window closes{unsettled}")
        notes["windows"][-1][1] = system.t
        notes["look_s"] = NEVER if quasi_static else system.t + self._between_looks_s
        system.set_quasi_static(True)
        system.resolve()

    def _look_at_waves(self, quiet_s: float) -> None:
        """Once the circuit's own transients are over, the window goes on in phasors."""
        system = self._system
        if not system.branches.opening and (system.distortion < CALM_WAVES or quiet_s >= LONGEST_WAVES_S):
            system.log(system.t, "run", "dynamic window goes on in phasors")
            system.leave_waves()

    def _is_unstable(self) -> bool:
        mode = unstable_mode(self._system)
        if mode and not self.notes["warned"]:
            self.notes["warned"] = True
            self._system.log(self._system.t, mode.device, "unstable equilibrium")
            where = Locator(self._system, self._scenario).sentence(mode.device)
            warn(f"{self._origin}: at t = {spoken(self._system.t)} {instability(mode)}{where}")
        return mode is not None


def instability(mode: Mode) -> str:
    return (
        f"the operating point is unstable: the mode {mode} doubles every "
        f"{np.log(2) / mode.eigenvalue.real:.3g} s. Check that device's gains against the strength of the "
        "network; `dynsim modes` shows more."
    )
