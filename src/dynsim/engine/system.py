"""An assembly that can be advanced through time, and that answers every switching."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynsim.base.arrays import Flags, Phasors
from dynsim.base.times import NEVER
from dynsim.engine.assembly import Failure, SystemDescription
from dynsim.engine.equilibria import Equilibria
from dynsim.engine.groups.device_group import DeviceGroup, addresses
from dynsim.engine.network.backfeed import overdriven_nodes
from dynsim.engine.network.islands import grid_forming_groups
from dynsim.engine.storage.snapshot import Snapshot, restore, snapshot
from dynsim.engine.storage.workspace import (
    ADVANCE,
    DONE,
    LINEAR,
    MOVED_ALONE,
    PAUSED,
    PLAN,
    SAMPLE,
    SOLVE_NETWORK,
    SWITCH,
    SWITCHED,
)
from dynsim.engine.waves.tables import wave

MOST_SWITCHINGS = 20  # at one instant
LEAST_PEAK_VOLTS = 100.0  # so that a neutral's small voltage does not count as distorted
ISLAND_LOOK_S = 0.01  # how often an unintentional island is checked for life


class Counts(NamedTuple):
    steps: int
    halved_steps: int
    solves: int
    inexact_solves: int
    altered_pivots: int  # the most in any factorisation


class System(Equilibria):
    def __init__(self, description: SystemDescription) -> None:
        super().__init__(description)
        self.supervise: Callable[[], None] = lambda: None  # may change devices after others have switched
        self.disturbed: Callable[[], None] = lambda: None  # may end the quasi-static steps
        self.equilibrium_lost: Callable[[], None] = lambda: None  # must end them, or the run fails
        self.status_changed: Callable[[DeviceGroup, str, float], None] = lambda group, name, status: None
        self.chatters: Callable[[], None] = lambda: None  # the last device in the log does
        # Of unintentional islands: one needs dynamic steps; they may have changed; these nodes' collapses.
        self.island_formed: Callable[[], None] = lambda: None
        self.islands_changed: Callable[[Phasors], None] = lambda volts_before: None
        self.island_collapses: Callable[[Flags], None] = lambda nodes: None
        self._unresolved_s = -NEVER

    @property
    def present_step_s(self) -> float:
        """The dynamic step, as often as it is halved now."""
        return self.w.clock.step_s / 2**self.w.clock.halvings

    @property
    def counts(self) -> Counts:
        return Counts(*(getattr(self.w.counts, name) for name in Counts._fields))

    @property
    def stop_met(self) -> int:
        """Which stop condition ended the run."""
        return self.w.stops.met

    def sample(self) -> None:
        """Into `samples`, now."""
        self.ask(SAMPLE)

    def snapshot(self) -> Snapshot:
        return snapshot(self.w)

    def restore(self, saved: Snapshot) -> None:
        """Go back to a snapshot, since which nothing has switched."""
        restore(self.w, saved)

    def fits(self, saved: Snapshot) -> bool:
        return saved["memory"].shape == self.w.memory.shape

    def resume(self, saved: Snapshot, exactly: bool) -> None:
        """From a snapshot of another process. Unless `exactly`, the states have been put in place by name."""
        restore(self.w, saved, numbers_only=True)
        on_waves = self.on_waves
        self._note_waves(False)
        if exactly:
            self.w.memory[:] = saved["memory"]
        self._adopt_states()
        if exactly:
            if on_waves:
                self.enter_waves()
                self.w.waves.stale = True
            restore(self.w, saved)
        else:
            self.w.stops.since_s[:] = saved["stop_since_s"]
            self.set_quasi_static(self.is_quasi_static)
            self.resolve()
            if on_waves:
                self.enter_waves()

    def restore_voltages(self) -> None:
        """After a failed step, to the last that were sound."""
        self.w.extrapolation.solution[:] = self.w.extrapolation.anchor

    def start(self) -> None:
        """Bring network and devices to equilibrium, with the controls where they stand."""
        self._refresh()
        switching = self.w.groups.switching
        # Voltage sources come on first, and give the others a first guess of their voltage.
        for groups in (grid_forming_groups(self.groups), self._status):
            self.w.groups.switching = addresses(group for group in groups if group.equations.discrete)
            self.ask(SWITCH)
            self._note_switching()
            self._refresh()
            self.solve_linear()
        self.w.groups.switching = switching
        self.resolve(at_start=True)

    def solve_linear(self) -> None:
        """With every device but the voltage sources taken as its admittance."""
        self.w.ports.amps[:] = self.w.ports.volts[:] = 0
        drawing = self.w.groups.drawing
        self.w.groups.drawing = addresses(group for group in self.groups if group.equations.forms)
        self.ask(LINEAR)
        self.w.groups.drawing = drawing

    def set_quasi_static(self, quasi_static: bool) -> None:
        """Take quasi-static steps from here, or dynamic ones."""
        self.w.clock.quasi_static, self.w.clock.last_step_s, self.w.clock.halvings = quasi_static, 0.0, 0
        for group in self.groups:
            group.parameter("in_equilibrium")[:] = quasi_static
        self.ask(PLAN)

    def enter_waves(self) -> None:
        """Go on in instantaneous waves, from the periodic steady state of the present phasors."""
        assert self.waves
        port_volts = self.w.ports.volts.copy()
        self._add_ripple(1)
        volts, amps = self.waves.enter()
        self._note_waves(True)
        self.ask(SOLVE_NETWORK)
        self.waves.devices.start_terminals(port_volts, volts, amps)
        self.ask(SOLVE_NETWORK)

    def leave_waves(self) -> None:
        """Go on in dynamic steps of phasors."""
        assert self.waves
        self._add_ripple(-1)
        self._note_waves(False)
        self.waves.leave()
        self._matrix_changed = True
        self.resolve()

    @property
    def distortion(self) -> float:
        """On waves: how far the furthest node is from its fundamental now, over that fundamental's peak."""
        phasors = self.w.node_volts
        peak = np.sqrt(2) * abs(phasors)
        errors = abs(self.w.waves.values[: len(peak)] - wave(self.w, phasors))
        return float((errors / np.maximum(peak, LEAST_PEAK_VOLTS)).max())

    def _note_waves(self, on_waves: bool) -> None:
        self.w.waves.active = self.w.step.measured = self.branches.waits_for_zero = on_waves
        for group in self.groups:
            group.parameter("on_waves")[:] = on_waves

    def _add_ripple(self, sign: int) -> None:
        for group in (group for group in self.groups if group.equations.ripple):
            assert group.equations.ripple
            for state, offset in group.equations.ripple(self.t, *group.as_arguments(), group.v_pu).items():
                group.set_state(state, slice(None), group.state(state) + sign * offset * group.switched_on)

    def resolve(self, at_start: bool = False) -> None:
        """After any change: solve the network again, until no device wants to switch."""
        for round in range(MOST_SWITCHINGS):
            self._note_switching()
            if self._solve_islands():
                if round < MOST_SWITCHINGS - 1 and self.ask(SWITCH) == DONE and not self._island_dies():
                    return
                continue
            if self.is_quasi_static and not self.find_equilibrium():
                self._lose_equilibrium()
                continue
            if at_start:
                self._initialise()
            elif not self.is_quasi_static:
                self._solve(SOLVE_NETWORK)
            if round < MOST_SWITCHINGS - 1 and (
                self.ask(SWITCH) == DONE or (self.is_quasi_static and self._only_timers_changed())
            ):
                return
        # What still chatters at a second attempt must let time pass before it switches again.
        if self._unresolved_s == self.t:
            self.w.clock.must_step = True
            self.chatters()
        self._unresolved_s = self.t

    def resolve_parameters(self) -> bool:
        """The short way after nothing but `set_parameter`. Unless it says yes, `resolve` must follow."""
        if self._stale or self._matrix_changed or self.matrix.has_backfed or self.is_quasi_static:
            return False
        self.supervise()
        self._solve(SOLVE_NETWORK)
        return self.ask(SWITCH) == DONE

    def _solve_islands(self) -> bool:
        """Refresh the matrix. If it has or had unintentional islands, solve it too, and say so."""
        had_islands = self.matrix.has_backfed
        self._matrix_changed |= had_islands
        self._refresh()
        if not (had_islands or self.matrix.has_backfed):
            return False
        self.island_formed()
        before, volts_before = snapshot(self.w), self.w.node_volts[self.matrix.pattern.place]
        try:
            self._solve(SOLVE_NETWORK)
            overdriven = np.isin(self.matrix.island, self.matrix.island[overdriven_nodes(self.groups)])
        except Failure:
            if not self.matrix.has_backfed:
                raise
            overdriven = self.backfed
        if (overdriven & self.backfed).any():
            restore(self.w, before)
            self._collapse(overdriven & self.backfed)
            self._solve(SOLVE_NETWORK)
        self.islands_changed(volts_before)
        return True

    def _collapse(self, nodes: Flags) -> None:
        self.island_collapses(nodes)
        self._collapsed[:], self._matrix_changed = nodes, True
        self._refresh()
        self._collapsed[:] = False

    def _island_dies(self) -> bool:
        island = self.matrix.island
        return not np.isin(island[self.backfed], island[self._backfed_nodes()]).all()

    def _lose_equilibrium(self) -> None:
        self.equilibrium_lost()
        if self.is_quasi_static:
            raise Failure(in_device=False)

    def advance(self, until_s: float, steps: int) -> int:
        """Towards `until_s`, by at most so many steps. Gives DONE, PAUSED, SWITCHED or STOPPED."""
        islanded = self.matrix.has_backfed
        look_s = ISLAND_LOOK_S * (math.floor(self.t / ISLAND_LOOK_S + 1e-4) + 1) if islanded else NEVER
        self.w.clock.until_s, self.w.clock.budget = until_s if until_s < look_s + 1e-6 else look_s, steps
        try:
            outcome = self.ask(ADVANCE)
            if islanded and outcome == DONE and self.t < until_s:
                outcome = SWITCHED if self._island_dies() else PAUSED
            elif outcome == SWITCHED and self.is_quasi_static and self._only_timers_changed():
                return PAUSED
        except Failure as failure:
            if not islanded and (
                failure.in_device or self.on_waves or not (self.is_quasi_static or self._sharp_jumps())
            ):
                raise
            if islanded:
                self._undo_step()
                self._collapse(self.backfed)
                self._solve(SOLVE_NETWORK)
                self.islands_changed(self.w.node_volts[self.matrix.pattern.place])
            elif self._sharp_jumps():
                self._widen_jumps()
            else:
                self._lose_equilibrium()
            self.w.clock.halvings, outcome = 0, SWITCHED
        if outcome == MOVED_ALONE:
            outcome = SWITCHED if self._note_moves() else PAUSED
        if outcome == SWITCHED:
            for pole in self.waves.poles_at_zero() if self.waves else ():
                self.branches.interrupt(*pole)
                self._matrix_changed = True
            self.resolve()
        return outcome

    def _only_timers_changed(self) -> bool:
        """Those of controls. The equilibrium then stands."""
        if self.w.clock.devices_switched:
            return False
        self._states_set = False
        self._note_switching()
        return not (self._stale or self._states_set or self._refresh()) and self.ask(SWITCH) == DONE

    def _undo_step(self) -> None:
        for group in self.groups:
            for name in group.equations.continuous:
                group.set_state(name, slice(None), group.state(name, bank=1))
                self.w.memory[group.state_places(name, bank=2)] = 0.0
        self.restore_voltages()

    def _adopt_states(self) -> None:
        """Take the states in memory as the present ones, with nothing to log."""
        for group, known in self._status.items():
            known[:] = group.state("status")
        list(self.branches.follow_controls(self.w.memory))
        self._stale, self._matrix_changed = set(self.groups), True
        self._refresh()

    def share_until(self, time_s: float) -> None:
        """No shared step goes beyond this."""
        self.w.clock.share_until_s = time_s

    def _note_moves(self) -> bool:
        """Of a shared step. Says whether any was a disturbance."""
        disturbed = False
        for group in (group for group in self._status if group.struct.moves):
            times_s, instances, values = group.struct.moves_log[: 3 * group.struct.moves].reshape(-1, 3).T
            group.struct.moves, homes = 0, self._group_of[group.type]
            statuses = {value: group.equations.status(value) for value in set(values.tolist())}
            self._status[group][instances.astype(int)] = values
            for time_s, instance, value in zip(
                times_s.tolist(), instances.tolist(), values.tolist(), strict=True
            ):
                name, status = group.names[int(instance)], statuses[value]
                if homes[name] is group:
                    self.log(time_s, name, status.text)
                    if status.kind != "normal":
                        disturbed = True
                        self.disturbed()
                        self.status_changed(group, name, value)
        self.supervise()
        return disturbed or bool(self._stale)

    def _note_switching(self) -> None:
        for group, known in self._status.items():
            status = group.state("status")
            if status.tobytes() == known.tobytes():
                continue
            changed = (status != known) & ~(np.isnan(known) & (status == 0))
            if not changed.any():
                continue
            for instance in group.as_listed[changed[group.as_listed]].tolist():
                name = group.names[instance]
                if instance == group.instances_of[name].start and self.group_of(group.type, name) is group:
                    text, kind, _ = group.equations.status(status[instance])
                    if group.equations.forms or not group.has_terminal or kind != "normal":
                        self.disturbed()
                    self.log(self.t, name, text)
                    self.status_changed(group, name, status[instance])
            known[:] = status
            self._stale.add(group)
        self.supervise()
