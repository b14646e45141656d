"""An assembly that can be brought to its operating point and advanced through time."""

from collections.abc import Callable, Mapping

import numpy as np

from dynsim.engine import layout
from dynsim.engine.assembly import Assembly, Blueprint, Failure
from dynsim.engine.islands import collapse_island, free_formers
from dynsim.engine.snapshot import restore, snapshot
from dynsim.engine.workspace import (
    ADVANCE,
    BALANCE,
    DONE,
    LINEAR,
    NETWORK_FAILED,
    PLAN,
    SETTLE,
    SWITCH,
    SWITCHED,
)

MOST_SWITCHINGS = 20  # at one instant
CEASING = ("ceased", "momentary cessation")
DISTURBING = ("tripped", "stalled", *CEASING)  # as is any change of a voltage source or a transfer switch


class Plant(Assembly):
    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__(blueprint)
        self.supervise: Callable[[], None] = lambda: None  # may change devices after others have switched
        self.disturbed: Callable[[], None] = lambda: None  # may end the quasi-static steps

    def start(self) -> None:
        """Bring network and devices to equilibrium, with the controls where they stand."""
        self._refresh()
        switching = self.w.switching
        # Voltage sources come on first, and give the others a first guess of their voltage.
        for groups in (free_formers(self.groups), self._status):
            self.w.switching = layout.addresses(units for units in groups if units.equations.discrete)
            self.ask(SWITCH)
            self._note_switching()
            self._refresh()
            self.solve_linear()
        self.w.switching = switching
        self.resolve(settle=True)

    def solve_linear(self) -> None:
        """With every device but the voltage sources taken as its admittance."""
        self.w.amps[:] = self.w.volts[:] = 0
        drawing = self.w.drawing
        self.w.drawing = layout.addresses(units for units in self.groups if units.equations.forms)
        self.ask(LINEAR)
        self.w.drawing = drawing

    def go_slow(self, slow: bool) -> None:
        """Take quasi-static steps from here, or dynamic ones."""
        self.w.slow, self.w.last_step_s, self.w.cuts = slow, 0.0, 0
        for units in self.groups:
            units.parameter("in_equilibrium")[:] = slow
        self.ask(PLAN)

    def resolve(self, settle: bool = False) -> None:
        """After any change: solve the network again, until no device wants to switch."""
        for round in range(MOST_SWITCHINGS):
            self._note_switching()
            self._refresh()
            if not self.w.slow:
                self.ask(SETTLE if settle else BALANCE)
            elif not self._settles():
                continue
            # What still chatters in the last round must let time pass before it switches again.
            if round == MOST_SWITCHINGS - 1 or self.ask(SWITCH) == DONE:
                return

    def _settles(self) -> bool:
        before = snapshot(self.w) if free_formers(self.groups) else None
        try:
            if before:
                self.ask(BALANCE)  # an island that has just been started has no voltages to begin from
            self.ask(SETTLE)
        except Failure:
            if before is None:
                raise
            restore(self.w, before)
            self._lose_equilibrium()
            return False
        return True

    def _lose_equilibrium(self) -> None:
        """There is none. Go on dynamically where that is allowed; otherwise an island collapses."""
        self.disturbed()
        if self.w.slow:
            self.ask(BALANCE)
            if not collapse_island(self.w, self.groups, self.grid):
                raise Failure(NETWORK_FAILED)

    def advance(self, until_s: float, steps: int) -> int:
        """Towards `until_s`, by at most so many steps. Gives DONE, PAUSED, SWITCHED or STOPPED."""
        self.w.until_s, self.w.budget = until_s, steps
        try:
            outcome = self.ask(ADVANCE)
        except Failure as failure:
            if not self.w.slow or failure.args[0] != NETWORK_FAILED:
                raise
            self._lose_equilibrium()
            self.w.cuts, outcome = 0, SWITCHED
        if outcome == SWITCHED:
            self.resolve()
        return outcome

    def adopt_states(self, solve: bool) -> None:
        """Take the states in memory as the present ones, with nothing to log."""
        for units, known in self._status.items():
            known[:] = units.state("status")
        list(self.branches.follow_controls(self.w.memory))
        self._stale, self._matrix_changed = set(self.groups), True
        self._refresh()
        if solve:
            self.go_slow(bool(self.w.slow))
            self.resolve()

    def _note_switching(self) -> None:
        for units, known in self._status.items():
            status = units.state("status")
            changed = (status != known) & ~(np.isnan(known) & (status == 0))
            if not changed.any():
                continue
            phrases: Mapping[float, str] = units.equations.statuses
            for unit in units.as_listed[changed[units.as_listed]].tolist():
                name = units.names[unit]
                if unit == units.seat[name].start and self.group_of(units.type, name) is units:
                    what = phrases.get(status[unit], f"status {status[unit]:g}")
                    if units.equations.forms or not units.has_terminal or what.startswith(DISTURBING):
                        self.disturbed()
                    self.log(self.t, name, what)
            known[:] = status
            self._stale.add(units)
        self.supervise()
