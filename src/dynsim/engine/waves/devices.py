"""The devices on the instantaneous network: their legs' admittances, and their terminals."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dynsim.base.arrays import Indices, Phasors
from dynsim.engine.groups.device_group import DeviceGroup, addresses
from dynsim.engine.groups.kernels import THEVENIN
from dynsim.engine.storage.waves import NONE, QUADRATURE
from dynsim.engine.storage.workspace import Workspace
from dynsim.engine.waves.elements import Circuit
from dynsim.engine.waves.legs import KINDS, ROOT_2, Legs
from dynsim.engine.waves.snubbers import fit_snubbers
from dynsim.engine.waves.tables import wave

PEAK_MARGIN = 1.02  # so that a sine wave at the current limit is not clipped
LEAST_PROBE_PU = 0.5
LOAD_X_OVER_R = 10.0


def _joined(parts: Any, kind: Any = float) -> Any:
    return np.concatenate([np.zeros(0, kind), *map(np.ravel, parts)])


class WaveDevices:
    """Their legs are the first branches, group after group; the legs' second branches follow."""

    def __init__(self, w: Workspace, groups: Sequence[DeviceGroup], elements: Circuit) -> None:
        self._w = w
        self.all = sorted(
            (Legs(g) for g in groups if g.has_terminal), key=lambda legs: KINDS.index(legs.kind)
        )
        fit_snubbers(self.all, elements, len(w.node_volts), w.waves.omega_rad_s * w.waves.longest_step_s)
        self._of_group = {legs.group: legs for legs in self.all}
        shunted = [legs for legs in self.all if legs.has_shunts]
        self.circuits: list[Circuit] = [legs.circuit for legs in (*self.all, *shunted)]
        starts = np.cumsum([0] + [len(one.admittance) for one in self.circuits]).tolist()
        own = [np.arange(start, end) for start, end in pairwise(starts)]
        self.legs: dict[Legs, Indices] = dict(zip(self.all, own, strict=False))
        self.shunts: dict[Legs, Indices] = dict(zip(shunted, own[len(self.all) :], strict=True))
        self.machines = [legs for legs in self.all if legs.kind == "machine"]
        self._terminals = [legs for legs in self.all if legs.kind in ("machine", "converter")]
        firsts = np.cumsum([0] + [legs.group.count for legs in self._terminals]).tolist()
        self._terminal = {legs: slice(*firsts[k : k + 2]) for k, legs in enumerate(self._terminals)}
        self.machine_count = firsts[len(self.machines)]
        # Of each instance: what its legs were last made for, and the voltage at which a load is an impedance.
        self._made_for: dict[Legs, Phasors] = {}
        self._probe_pu: dict[Legs, Any] = {}

        fast = [legs.group for legs in self.all if legs.kind != "load"]
        w.waves.fast = addresses(group for group in fast if group.equations.states)
        w.waves.slow = addresses(
            g for g in groups if g not in fast and (g.equations.states or g.equations.current)
        )
        w.waves.machines = addresses(legs.group for legs in self.machines)
        for legs in self.machines:
            legs.group.compile("thevenin")

    def alternating(self) -> str | None:
        """A converter whose voltage has changed its sign from step to step."""
        names = (
            [name for legs in self._terminals for name in legs.group.names]
            if self._w.terminals.alternating
            else []
        )
        return names[self._w.terminals.alternating - 1] if names else None

    def are_rewired(self) -> bool:
        return any(not np.array_equal(legs.sense, legs.group.wiring.sense) for legs in self.all)

    def rewire(self) -> None:
        """After an event has set a rated voltage."""
        for legs in self.all:
            fresh = Legs(legs.group)
            legs.sense, legs.circuit = fresh.sense, fresh.circuit
        self.circuits = [legs.circuit for legs in (*self.all, *self.shunts)]

    def lay_out(self, node_turn: Phasors, first_drop: int) -> None:
        """`node_turn` is, of a source's own node, its volts at 1 pu; otherwise 1."""
        branches, terminals, machines = self._w.branches, self._w.terminals, self.machines
        count = {kind: sum(len(self.legs[legs]) for legs in self.all if legs.kind == kind) for kind in KINDS}
        total = sum(count.values())
        branches.machine_legs, branches.fast_legs = count["machine"], total - count["load"]
        branches.leg_source, branches.excess, branches.excess_amps = np.zeros((3, total), complex)
        branches.leg_weight, branches.fading = np.zeros(2 * total, complex), np.zeros(total)
        branches.leg_slot = _joined((legs.followed()[0] for legs in self.all), int)
        branches.leg_draws = _joined(np.full(len(legs.axis), legs.draws) for legs in self.all)
        self._turn = {legs: np.ones(len(legs.axis), complex) for legs in self.all}
        for legs in self.all:
            self._turn[legs][legs.circuit.branch] = node_turn[legs.circuit.node]

        terminals.machines, size = self.machine_count, sum(legs.group.count for legs in self._terminals)
        terminals.slots = _joined((legs.slots for legs in self._terminals), int)
        terminals.legs = _joined(
            (
                np.where(legs.of_instance == NONE, NONE, self.legs[legs][legs.of_instance])
                for legs in self._terminals
            ),
            int,
        )
        terminals.port, terminals.quadrature = np.zeros(size, complex), np.zeros(QUADRATURE * size)
        terminals.on = np.zeros(size, int)
        terminals.scale, terminals.peak_pu = np.ones(size), np.zeros(size)
        terminals.of_flux = _joined(np.full(legs.group.count, _has_flux(legs.group)) for legs in machines)
        terminals.thevenin_place = _joined(
            g.places(THEVENIN[0], np.arange(g.count)) for g in (m.group for m in machines)
        )
        terminals.drop_value = first_drop + 3 * np.arange(self.machine_count)
        terminals.emf = np.zeros(2 * self.machine_count, complex)
        terminals.admittance = np.zeros(self.machine_count, complex)

    def follow(self, group: DeviceGroup) -> bool:
        """After its instances have switched or changed. Says whether voltages may jump."""
        if not (legs := self._of_group.get(group)):
            return False
        branches, own, scale = self._w.branches, self.legs[legs], legs.scale
        on = group.switched_on & (group.parameter("energised") != 0)
        status = group.state("status") if legs.kind == "load" and "status" in group.state_row else on
        now = np.array([on, status, group.admittance_pu, scale[legs.of_instance[:, 0]]])
        changed = (now != self._made_for.get(legs, np.nan)).any(axis=0)[legs.instance]
        self._made_for[legs], leg_on = now, on[legs.instance]
        weights = ROOT_2 * (scale * self._turn[legs])[:, None] * legs.followed()[1]
        branches.leg_weight.reshape(-1, 2)[own] = weights
        if legs in self._terminal:
            self._follow_terminals(legs, on, now[3].real)
        if not changed.any():
            return legs.kind == "supply"
        if legs.kind == "machine":
            branches.fading[own] += branches.amps[own] * (changed & ~leg_on)
            return True

        in_matrix = group.admittance_pu * on
        y = (self._operating_admittance(legs) * on if legs.kind == "load" else in_matrix + legs.snubber_pu)[
            legs.instance
        ]
        branches.excess[own[changed]] = (in_matrix[legs.instance] - y)[changed]
        # Some of the resistance is in series with the inductor, or a direct current would stay in that.
        shunt = np.where(y.imag < 0, np.minimum(y.real, -y.imag / LOAD_X_OVER_R), 0) + 1j * y.imag
        shunt = y if legs.kind == "converter" else shunt
        parts = [
            (own, scale * (y - shunt).real),
            *([(self.shunts[legs], scale * shunt)] if legs.has_shunts else []),
        ]
        moved = False
        for all_places, admittance in parts:
            places, new = all_places[changed], admittance[changed]
            old = branches.admittance[places]
            kept = np.where(old != 0, np.minimum(abs(new) / (abs(old) + 1e-300), 1), leg_on[changed])
            branches.fading[own[changed]] += (1 - kept) * branches.amps[places]
            branches.amps[places] *= kept
            branches.state[places] *= np.where(new.imag < 0, kept, 1) * (old.imag * new.imag > 0)
            branches.admittance[places], moved = new, moved or bool((new != old).any())
        return moved

    def _follow_terminals(self, legs: Legs, on: Any, scale: Any) -> None:
        terminals, own, limit_key = self._w.terminals, self._terminal[legs], legs.group.equations.i_max_key
        terminals.on[own], terminals.scale[own] = on, scale
        if limit_key:
            terminals.peak_pu[own] = PEAK_MARGIN * ROOT_2 * legs.group.parameter(limit_key)

    def _operating_admittance(self, legs: Legs) -> Phasors:
        """A load's, at the voltage that it had when the waves began. A generator is a current alone."""
        w, group, slots = self._w, legs.group, legs.slots[:, 0]
        if not legs.draws:
            return group.admittance_pu
        present = w.ports.volts[slots]
        probe_pu = self._probe_pu.setdefault(legs, np.where(abs(present) > LEAST_PROBE_PU, abs(present), 1.0))
        w.ports.volts[slots] = probe_pu
        run_kernel(w, group, "respond")
        y = group.admittance_pu + w.ports.amps[slots] / probe_pu
        w.ports.volts[slots] = present
        run_kernel(w, group, "respond")
        return np.where(y.real < 0, 0, y)

    def steady_amps(self, stamped: dict[DeviceGroup, Phasors]) -> Phasors:
        """Of each leg, the part of its phasor current that is not its admittance times its voltage."""
        w, amps = self._w, np.zeros(len(self._w.branches.fading), complex)
        for legs, own in self.legs.items():
            slots, weights = legs.followed()
            if legs.kind == "machine":  # it may just have switched, but the network has not answered yet
                of_ports = (
                    w.ports.amps_solved[slots]
                    + stamped[legs.group][legs.instance, None] * w.ports.volts[slots]
                )
                amps[own] = legs.scale * (weights * of_ports).sum(axis=1)
            elif legs.draws:
                of_ports = w.ports.amps[slots] + w.branches.excess[own, None] * w.ports.volts[slots]
                amps[own] = legs.scale * self._turn[legs] * (weights * of_ports).sum(axis=1)
        return amps

    def steady_drops(self, volts: Phasors) -> Phasors:
        """Three for each machine: its legs' voltages less its own."""
        w, drops = self._w, np.zeros((self.machine_count, 3), complex)
        for legs in self.machines:
            run_kernel(w, legs.group, "thevenin")
            emf = legs.group.sampled(THEVENIN[0]) + 1j * legs.group.sampled(THEVENIN[1])
            own = emf[legs.instance] * np.array([1, -1j, 0])[legs.axis]
            drops[self._terminal[legs]][legs.instance, legs.axis] = volts[self.legs[legs]] - own
        return drops.ravel()

    def start_terminals(self, port_volts: Phasors, volts: Phasors, amps: Phasors) -> None:
        w, terminals = self._w, self._w.terminals
        alpha, is_machine = terminals.legs[::3], np.arange(len(terminals.port)) < terminals.machines
        terminals.port[:] = port_volts[terminals.slots[::3]]
        followed = np.where(is_machine, amps[alpha] / terminals.scale, volts[alpha])
        shift = _joined(legs.group.parameter("omega_shift_rad_s") for legs in self._terminals)
        states = wave(w, followed), wave(w, followed), wave(w, -1j * followed), w.waves.omega_rad_s + shift
        terminals.quadrature[:] = np.transpose([*states, 0 * shift]).ravel()


def _has_flux(group: DeviceGroup) -> bool:
    return (group.equations.on_waves or ("voltage" if group.equations.forms else "flux")) == "flux"


def run_kernel(w: Workspace, group: DeviceGroup, name: str) -> None:
    w.step.t = w.clock.t
    group.kernel(name).call(group.struct.address, w.step.address, 0, group.blocks)
