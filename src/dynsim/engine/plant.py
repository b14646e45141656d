"""An assembly that can be brought to its operating point and advanced through time."""

from collections.abc import Callable

import numpy as np

from dynsim.engine import layout
from dynsim.engine.assembly import Assembly, Blueprint, Failure
from dynsim.engine.islands import free_formers
from dynsim.engine.loading import share_of_limit
from dynsim.engine.snapshot import restore, snapshot
from dynsim.engine.units import Units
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
JUMP_WIDTH_PU = 0.01


class Plant(Assembly):
    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__(blueprint)
        self.supervise: Callable[[], None] = lambda: None  # may change devices after others have switched
        self.disturbed: Callable[[], None] = lambda: None  # may end the quasi-static steps
        self.equilibrium_lost: Callable[[], None] = lambda: None  # must end them, or the run fails
        self.status_changed: Callable[[Units, str, float], None] = lambda units, name, status: None
        self.started_at_rest = True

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
            if self.w.slow and not self.settles():
                self._lose_equilibrium()
                continue
            if settle:
                self._settle_for_start()
            elif not self.w.slow:
                self._solve(BALANCE)
            # What still chatters in the last round must let time pass before it switches again.
            if round == MOST_SWITCHINGS - 1 or self.ask(SWITCH) == DONE:
                return

    def _solve(self, request: int) -> None:
        """Where a jump in some current leaves no solution, the jumps become steep ramps from then on."""
        before = snapshot(self.w) if self._sharp_jumps() else None
        try:
            self.ask(request)
        except Failure:
            if before is None:
                raise
            restore(self.w, before)
            self._widen_jumps()
            self.ask(request)

    def _sharp_jumps(self) -> list[Units]:
        return [u for u in self.groups if u.equations.jumps and not u.parameter("jump_width_pu")[0]]

    def _widen_jumps(self) -> None:
        for units in self._sharp_jumps():
            units.parameter("jump_width_pu")[:] = JUMP_WIDTH_PU

    def settles(self) -> bool:
        """Move to the equilibrium. If there is none within the voltage sources' limits, nothing changes."""
        before, formers = snapshot(self.w), free_formers(self.groups)
        try:
            for units in formers:
                units.parameter("in_equilibrium")[:] = True
            if formers:
                self._solve(BALANCE)  # an island that has just been started has no voltages to begin from
            self._solve(SETTLE)
        except Failure:
            found = False
        else:
            found = not self._formers_overloaded()
        if not found:
            restore(self.w, before)
        for units in formers:
            units.parameter("in_equilibrium")[:] = self.w.slow
        return found

    def _formers_overloaded(self) -> bool:
        return any((share_of_limit(self.w, units) > 1).any() for units in free_formers(self.groups))

    def _settle_for_start(self) -> None:
        if not any(units.switched_on.any() for units in free_formers(self.groups)):
            self._solve(SETTLE)
            self.started_at_rest = True
            return
        before = snapshot(self.w)
        try:
            self._solve(SETTLE)
            self.started_at_rest = not self._formers_overloaded()
        except Failure:
            restore(self.w, before)
            self.started_at_rest = False
        if not self.started_at_rest:
            self._settle_around_formers()

    def _settle_around_formers(self) -> None:
        """At their limit the voltage sources keep no common frequency, so their angles are held."""
        w, formers = self.w, free_formers(self.groups)
        kernels, former_start = [units.group.steady for units in formers], w.island_former_start
        w.island_former_start = np.zeros_like(former_start)
        for units in formers:
            units.group.steady, units.parameter("settling")[:] = 0, False
        try:
            self._solve(BALANCE)
            before = snapshot(w)
            try:
                self._solve(SETTLE)
            except Failure:
                restore(w, before)
        finally:
            w.island_former_start = former_start
            for units, kernel in zip(formers, kernels, strict=True):
                units.group.steady, units.parameter("settling")[:] = kernel, True

    def _lose_equilibrium(self) -> None:
        self.equilibrium_lost()
        if self.w.slow:
            raise Failure(NETWORK_FAILED)

    def advance(self, until_s: float, steps: int) -> int:
        """Towards `until_s`, by at most so many steps. Gives DONE, PAUSED, SWITCHED or STOPPED."""
        self.w.until_s, self.w.budget = until_s, steps
        try:
            outcome = self.ask(ADVANCE)
        except Failure as failure:
            if failure.args[0] != NETWORK_FAILED or not (self.w.slow or self._sharp_jumps()):
                raise
            if self._sharp_jumps():
                self._widen_jumps()
            else:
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
            for unit in units.as_listed[changed[units.as_listed]].tolist():
                name = units.names[unit]
                if unit == units.seat[name].start and self.group_of(units.type, name) is units:
                    text, kind, _ = units.equations.status(status[unit])
                    if units.equations.forms or not units.has_terminal or kind != "normal":
                        self.disturbed()
                    self.log(self.t, name, text)
                    self.status_changed(units, name, status[unit])
            known[:] = status
            self._stale.add(units)
        self.supervise()
