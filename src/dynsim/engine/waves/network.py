"""The instantaneous network: entering it from a phasor solution, following changes, and leaving it."""

from collections.abc import Collection, Sequence

import numpy as np

from dynsim.base.arrays import Indices, Phasors
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.network.admittance_matrix import AdmittanceMatrix
from dynsim.engine.network.branches import Branches
from dynsim.engine.storage.workspace import Workspace
from dynsim.engine.waves.compiled.loop import wave_loop
from dynsim.engine.waves.devices import WaveDevices
from dynsim.engine.waves.elements import ElementCircuit, joined_circuits
from dynsim.engine.waves.tables import lay_out_circuit, start_fundamentals, summed, wave
from dynsim.network.circuit import Element
from dynsim.network.poles import conductor_count

MOST_CYCLES_TO_ZERO = 10  # a pole whose current has no zero by then opens regardless
_KEPT = ("admittance", "conductance", "volts", "amps", "state", "earlier_state")


class WaveNetwork:
    def __init__(
        self,
        w: Workspace,
        groups: Sequence[DeviceGroup],
        elements: Sequence[Element],
        matrix: AdmittanceMatrix,
        branches: Branches,
    ) -> None:
        self._w, self._groups, self._matrix, self._branches = w, groups, matrix, branches
        fixed = [element for element in elements if element.closed and element not in branches.closed]
        self._fixed = ElementCircuit(fixed, [element.admittance for element in fixed])
        self._changing = {element: self._circuit_of(element) for element in branches.closed}
        self._node_turn = np.ones(matrix.size, complex)
        for source in (element for element in elements if element.kind == "source"):
            size, y = conductor_count(source), source.admittance
            self._node_turn[source.nodes[size:]] = -np.diag(y[:, size:]) / np.diag(y)[: source.phases]
        sensed = (element for *_, owners, _ in branches.through.values() for element in owners)
        metered = dict.fromkeys((*self._changing, *sensed))
        self._fixed.merge_capacitors(np.array([element in metered for element in fixed], bool))
        firsts = matrix.size + np.cumsum([0] + [conductor_count(element) for element in metered])
        self._first_value, self._first_leg_value = (
            dict(zip(metered, firsts.tolist(), strict=False)),
            firsts[-1],
        )
        self._opening: list[tuple[Element, int]] = []
        loop, tasks = wave_loop()
        self.loop, w.waves.task_address = loop.call, tasks.address

    def _circuit_of(self, element: Element) -> ElementCircuit:
        opened = np.flatnonzero(~self._branches.conducting(element)[: conductor_count(element)])
        return ElementCircuit([element], [self._branches.when_closed(element)], opened.tolist())

    def misfits(self) -> dict[Element, float]:
        """Of each element, the share of its admittance that no passive circuit has."""
        changing = list(self._changing)
        closed = ElementCircuit(changing, [self._branches.when_closed(element) for element in changing])
        return {
            e: m for one in (self._fixed, closed) for e, m in zip(one.elements, one.modes.misfit, strict=True)
        }

    def enter(self) -> tuple[Phasors, Phasors]:
        """In the periodic steady state of the present phasors. Gives the branches' voltages and currents."""
        w, branches, place = self._w, self._w.branches, self._matrix.pattern.place
        for element in self._branches.take_changed():
            self._changing[element] = self._circuit_of(element)
        self.devices = devices = WaveDevices(w, self._groups, self._fixed.circuit)
        self._lay_out_meters()
        devices.lay_out(self._node_turn, w.waves.meters_end)
        self._lay_out()
        circuit, count = self._circuit, len(self._circuit.admittance)
        branches.admittance = circuit.admittance.copy()
        for name in _KEPT[1:]:
            setattr(branches, name, np.zeros(count))
        for group in self._groups:
            devices.follow(group)

        node_volts = np.empty(self._matrix.size, complex)
        node_volts[place] = w.node_volts[place] * self._node_turn
        volts = summed(circuit.branch, circuit.sense * node_volts[place[circuit.node]], count)
        amps = branches.admittance * volts
        amps[: len(branches.fading)] += devices.steady_amps(self._matrix.stamped)
        y = branches.admittance
        states = np.where(y.imag > 0, volts - (y / (abs(y) ** 2 + 1e-300)).real * amps, amps)
        branches.volts, branches.amps = wave(w, volts), wave(w, amps)
        branches.state, branches.earlier_state = wave(w, states), wave(w, states, w.waves.longest_step_s)
        metered = summed(
            w.waves.meter_value, w.waves.meter_weight * amps[w.waves.meter_branch], w.waves.meters_end
        )
        start_fundamentals(w, np.r_[node_volts, metered[len(place) :], devices.steady_drops(volts)])
        w.waves.pivots = np.zeros(len(place))
        w.waves.lower, w.waves.upper = np.zeros((2, len(w.lu.sweep)))
        w.waves.step_s, w.waves.restart = w.waves.longest_step_s, False
        self._follow_topology()
        return volts, amps

    def leave(self) -> None:
        """The arrays go, so that snapshots stay small."""
        w = self._w
        for struct, field in w.saved_fields:
            if struct in (w.waves, w.branches, w.terminals, w.fundamentals) and field.name in struct.objects:
                setattr(struct, field.name, [])
        w.ports.amps[:] = 0

    def _lay_out_meters(self) -> None:
        """The legs of devices whose terminals are recorded, and the values that the ports' wires sense."""
        w, fundamentals = self._w, self._w.fundamentals
        recorded = {
            g.type for g in self._groups if g.struct.observe or g.struct.observe_waves or g.adjustable
        }
        first, self._leg_meters = self._first_leg_value, []
        currents: list[tuple[np.ndarray, ...]] = [(*np.zeros((2, 0), int), *np.zeros((2, 0), complex))]
        for legs in (legs for legs in self.devices.all if legs.group.type in recorded):
            values = first + np.arange(len(legs.axis))
            first += len(values)
            for own in (self.devices.legs, self.devices.shunts):
                self._leg_meters += [(values, own[legs], np.ones(len(values)))] if legs in own else []
            slots, weights, instant = legs.measured()
            leg, _ = used = np.nonzero(weights)
            currents.append((slots[used], values[leg], weights[used], instant[used]))
        w.waves.nodes, w.waves.meters_end = self._matrix.size, first
        (
            fundamentals.current_slot,
            fundamentals.current_value,
            fundamentals.current_weight,
            fundamentals.instant_weight,
        ) = map(np.concatenate, zip(*currents, strict=True))
        fundamentals.models_amps = np.zeros(len(fundamentals.current_slot), complex)

        value, weight = w.ports.wire_node.astype(int), w.ports.wire_sense.copy()
        for group, wires, scale, elements, rows in self._branches.through.values():
            wires = group.struct.block_wire[0] + wires
            value[wires] = np.array([self._first_value[element] for element in elements], int) + rows
            pairs = w.ports.wire_slot[wires].astype(int) * first + value[wires]
            weight[wires] = 0
            weight[wires[np.unique(pairs, return_index=True)[1]]] = scale
        fundamentals.wire_value, fundamentals.wire_weight = value, weight

    def _lay_out(self) -> None:
        w, of_elements = self._w, [self._fixed, *self._changing.values()]
        self._circuit, starts = joined_circuits(
            [*self.devices.circuits, *(one.circuit for one in of_elements)]
        )
        starts = starts[len(self.devices.circuits) :]
        self._span = {e: np.arange(*starts[k : k + 2]) for k, e in enumerate(self._changing, 1)}
        self._first_changing = starts[1]
        lay_out_circuit(w, self._circuit, self._matrix.pattern)

        meters: list[tuple[np.ndarray, ...]] = list(self._leg_meters)
        for one, start in zip(of_elements, starts, strict=False):
            first = np.array([self._first_value.get(element, 0) for element in one.elements], int)
            modes = one.modes
            used = first[modes.element] > 0
            meters.append(
                (
                    (first[modes.element] + modes.conductor)[used],
                    start + modes.branch[used],
                    modes.weight[used],
                )
            )
        w.waves.meter_value, w.waves.meter_branch, w.waves.meter_weight = map(
            np.concatenate, zip(*meters, strict=True)
        )

    def follow(self, groups: Collection[DeviceGroup]) -> None:
        """After those groups, or any elements, have changed."""
        w = self._w
        circuits = {element: self._circuit_of(element) for element in self._branches.take_changed()}
        circuits = {e: new for e, new in circuits.items() if not _is_same(new, self._changing[e])}
        if rewired := bool(groups) and self.devices.are_rewired():
            self.devices.rewire()
        if moved := rewired or bool(circuits):
            self._replace(circuits)
        for group in groups:
            moved |= self.devices.follow(group)
        if moved:
            self._lay_out_meters()
        if self._follow_topology() or moved:
            w.waves.stale = w.waves.restart = True

    def _replace(self, circuits: dict[Element, ElementCircuit]) -> None:
        w, branches, old, old_span = self._w, self._w.branches, dict(self._changing), self._span
        kept = {name: getattr(branches, name) for name in _KEPT}
        self._changing |= circuits
        self._lay_out()
        origin = [np.arange(self._first_changing)]
        origin += [
            np.zeros(len(self._span[e]), int) if e in circuits else old_span[e] for e in self._changing
        ]
        for name, values in kept.items():
            setattr(branches, name, values[np.concatenate(origin)])
        for element, new in circuits.items():
            own, span = new.circuit, self._span[element]
            volts = np.bincount(
                own.branch, own.sense * w.waves.values[self._matrix.pattern.place[own.node]], len(span)
            )
            branches.admittance[span] = own.admittance
            branches.state[span] = new.states_after(old[element], kept["state"][old_span[element]], volts)

    def _follow_topology(self) -> bool:
        """Dead parts lose their energy at once. Says whether any node has died or come alive."""
        w, matrix, circuit = self._w, self._matrix, self._circuit
        live = np.empty(matrix.size)
        live[matrix.pattern.place] = matrix.live
        changed = not np.array_equal(live, w.waves.live)
        if changed:
            dead = np.bincount(circuit.branch, matrix.live[circuit.node], len(circuit.admittance)) == 0
            w.branches.state[dead] = w.branches.earlier_state[dead] = 0.0
        w.waves.live, w.waves.islanded = live, matrix.has_backfed
        if (opening := self._branches.opening) != self._opening:
            before = dict(zip(self._opening, w.waves.current_before.tolist(), strict=True))
            values: Indices = np.array([self._first_value[element] + k for element, k in opening], int)
            cycle_s = 2 * np.pi / w.waves.omega_rad_s
            w.waves.opening, w.waves.at_zero = values, np.zeros(len(values), int)
            w.waves.current_before = [
                before.get(pole, now) for pole, now in zip(opening, w.waves.values[values], strict=True)
            ]
            w.waves.deadline_s, self._opening = w.clock.t + MOST_CYCLES_TO_ZERO * cycle_s, opening
        return changed

    def poles_at_zero(self) -> list[tuple[Element, int]]:
        return [
            pole for pole, there in zip(self._opening, self._w.waves.at_zero.tolist(), strict=True) if there
        ]


def _is_same(one: ElementCircuit, other: ElementCircuit) -> bool:
    return one.opened == other.opened and np.array_equal(one.admittances, other.admittances)
