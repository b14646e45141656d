"""An assembly whose network can be solved, and whose equilibrium can be found."""

from typing import Any

import numpy as np

from dynsim.base.times import NEVER
from dynsim.engine.assembly import Assembly, Failure
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.network.islands import grid_forming_groups
from dynsim.engine.storage.snapshot import restore, snapshot
from dynsim.engine.storage.workspace import FIND_EQUILIBRIUM, SOLVE_NETWORK

JUMP_WIDTH_PU = 0.01
ISOCHRONOUS_GAIN = 0.5  # rad/s for a radian; an island of droops has several times as much


class Equilibria(Assembly):
    started_at_rest = True

    @property
    def is_quasi_static(self) -> bool:
        return bool(self.w.clock.quasi_static)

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

    def _sharp_jumps(self) -> list[DeviceGroup]:
        return [g for g in self.groups if g.equations.jumps and not g.parameter("jump_width_pu")[0]]

    def _widen_jumps(self) -> None:
        for group in self._sharp_jumps():
            group.parameter("jump_width_pu")[:] = JUMP_WIDTH_PU

    def find_equilibrium(self) -> bool:
        """Move to the equilibrium. If there is none within the voltage sources' limits, nothing changes."""
        if self.matrix.has_backfed:
            return False
        if not (grid_forming := grid_forming_groups(self.groups)):
            return self._find_equilibrium_on_the_grid()
        before = snapshot(self.w)
        # An isochronous island is found only from near the nominal frequency, not from its last one.
        shifts = self.w.anderson.unknowns[: len(self.w.islands.gain)]
        shifts[self.w.islands.gain < ISOCHRONOUS_GAIN] = 0.0
        try:
            for group in grid_forming:
                group.parameter("in_equilibrium")[:] = True
            self._solve(SOLVE_NETWORK)  # an island that has just been started has no voltages to begin from
            self._solve(FIND_EQUILIBRIUM)
        except Failure:
            found = False
        else:
            found = not self._grid_forming_overloaded()
        if not found:
            restore(self.w, before)
        for group in grid_forming:
            group.parameter("in_equilibrium")[:] = self.is_quasi_static
        return found

    def _find_equilibrium_on_the_grid(self) -> bool:
        """It comes after every switching, so it keeps no more than a failure would spoil."""
        w = self.w
        spoilt: list[Any] = [w.node_volts, w.ports.volts, w.ports.amps, w.ports.amps_solved]
        spoilt += [group.continuous_states for group in self.groups if group.equations.continuous]
        kept = [values.copy() for values in spoilt]
        try:
            self._solve(FIND_EQUILIBRIUM)
        except Failure:
            for values, before in zip(spoilt, kept, strict=True):
                values[:] = before
            w.anderson.secants = 0
            return False
        return True

    def distance_to_equilibrium(self) -> float:
        """Move there, and say how far the furthest state or voltage had to go. NEVER if there is none."""
        fast = [
            (group, name, group.state(name))
            for group in self.groups
            for name in group.equations.continuous
            if name not in group.equations.angles and group.has_terminal
        ]
        volts = self.w.anderson.unknowns.copy()
        if not self.find_equilibrium():
            return NEVER
        moves = [abs(self.w.anderson.unknowns - volts)[len(self.w.islands.gain) :]]
        for group, name, was in fast:
            moving = group.switched_on & (group.parameter("energised") != 0) | group.equations.coasts
            moves.append((abs(group.state(name) - was) / (1 + abs(was)))[moving & ~np.isnan(was)])
        return float(np.concatenate(moves).max(initial=0.0))

    def _grid_forming_overloaded(self) -> bool:
        return any(group.is_overloaded for group in grid_forming_groups(self.groups))

    def _initialise(self) -> None:
        if not any(group.switched_on.any() for group in grid_forming_groups(self.groups)):
            self._solve(FIND_EQUILIBRIUM)
            self.started_at_rest = True
            return
        before = snapshot(self.w)
        try:
            self._solve(FIND_EQUILIBRIUM)
            self.started_at_rest = not self._grid_forming_overloaded()
        except Failure:
            restore(self.w, before)
            self.started_at_rest = False
        if not self.started_at_rest:
            self._initialise_with_angles_held()

    def _initialise_with_angles_held(self) -> None:
        """At their limit the voltage sources keep no common frequency, so their angles are held."""
        w, grid_forming = self.w, grid_forming_groups(self.groups)
        kernels, forming_start = [group.struct.steady for group in grid_forming], w.islands.forming_start
        w.islands.forming_start = np.zeros_like(forming_start)
        for group in grid_forming:
            group.struct.steady, group.parameter("settling")[:] = 0, False
        try:
            self._solve(SOLVE_NETWORK)
            before = snapshot(w)
            try:
                self._solve(FIND_EQUILIBRIUM)
            except Failure:
                restore(w, before)
        finally:
            w.islands.forming_start = forming_start
            for group, kernel in zip(grid_forming, kernels, strict=True):
                group.struct.steady, group.parameter("settling")[:] = kernel, True
