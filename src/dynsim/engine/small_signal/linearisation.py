"""A system's equations to first order, by central differences through its models' kernels."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dynsim.base.arrays import Flags, Indices, Phasors, Reals
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.storage.workspace import Step, Workspace
from dynsim.engine.system import System

NUDGE = 4e-6  # relative to 1 + the value; near the cube root of the rounding error
INSTANT_S = 1e-4  # the trial step that shows which states a limit holds


@dataclass(frozen=True)
class Linearisation:
    """`[x', 0] = jacobian @ [x, V]`: the states, then the scaled real and imaginary part of each node."""

    jacobian: sparse.csc_array
    states: list[tuple[str, str]]  # device and state
    node_scale: Reals  # volts for 1 of each kept node's unknown; its equation is amperes times the same

    @property
    def order(self) -> int:
        return len(self.states)


def linearise(system: System) -> Linearisation:
    """At the present state, which is left as it was. The frame turns with each island's frequency."""
    w = system.w
    states: list[tuple[str, str]] = []
    parts = []
    for group in system.groups:
        if group.has_terminal and (group.equations.continuous or group.is_algebraic):  # meters only listen
            names = [name for name in group.equations.continuous if name not in group.equations.slow]
            blocks, free = _Sampler(system, group, names).differentiate()
            listed, state = np.nonzero(free[group.as_listed])
            instance, number = group.as_listed[listed], np.full(free.shape, -1)
            number[instance, state] = len(states) + np.arange(len(instance))
            states += [
                (group.names[g], names[k]) for g, k in zip(instance.tolist(), state.tolist(), strict=True)
            ]
            parts.append((group, blocks, number))

    order = len(states)
    size = order + 2 * len(w.ports.volts)
    own = sparse.csr_array((size, size))  # from states and port voltages to rates and port currents
    for group, blocks, number in parts:
        ports = order + 2 * _slots(group)[:, :, None] + np.arange(2)
        own += _scattered(blocks, np.hstack([number, ports.reshape(group.count, -1)]), size)

    (admittance, draw, sense), node_scale = _network(w)
    same = sparse.eye_array(order)
    jacobian = sparse.block_diag([same, draw]) @ own @ sparse.block_diag([same, sense])
    jacobian += sparse.block_diag([sparse.csr_array((order, order)), admittance])
    return Linearisation(sparse.csc_array(jacobian), states, node_scale)


class _Sampler:
    """A group's rates and currents as a function of its states and voltages, a row for each instance."""

    def __init__(self, system: System, group: DeviceGroup, names: list[str]) -> None:
        self._w, self._group, self._names, self._slots = system.w, group, names, _slots(group)
        self._step = Step(t=system.t, t_next=system.t, now=INSTANT_S)
        self._state_places, self._rate_places = (
            np.array([group.state_places(name, bank) for name in names], int).reshape(-1, group.count).T
            for bank in (0, 2)
        )

    def differentiate(self) -> tuple[Reals, Flags]:
        """Each instance's Jacobian, and which of its states are free to move."""
        struct = self._group.struct
        saved = [(array, array.copy()) for array in (struct.states, struct.volts, struct.amps)]
        try:
            point = np.hstack([self._w.memory[self._state_places], _parts(self._w.ports.volts[self._slots])])
            pressing = self._pressing(point)
            # A held state follows its limit, so keep the differences on the far side of that corner.
            point[:, : len(self._names)] *= 1 + 10 * NUDGE * pressing * np.sign(point[:, : len(self._names)])
            blocks = np.stack([self._slope(point, k) for k in range(point.shape[1])], axis=2)
        finally:
            for array, values in saved:
                array[:] = values
        on = self._group.switched_on & (self._group.parameter("energised") != 0)
        blocks[~on] = 0.0
        self._turn_frame(blocks)
        return blocks, _without_inert(blocks, on[:, None] & (pressing == 0))

    def _sweep(self, name: str) -> None:
        group = self._group
        group.kernel(name).call(group.struct.address, self._step.address, 0, group.struct.blocks)

    def _at(self, point: Reals) -> Reals:
        w, count = self._w, len(self._names)
        w.memory[self._state_places] = point[:, :count]
        w.ports.volts[self._slots] = point[:, count::2] + 1j * point[:, count + 1 :: 2]
        if self._group.equations.current:
            self._sweep("respond")
        amps = _parts(w.ports.amps[self._slots])
        if count:
            self._sweep("predict")  # it leaves the rates, and moves the states on by an instant
        return np.hstack([w.memory[self._rate_places], amps])

    def _slope(self, point: Reals, column: int) -> Reals:
        nudge = np.zeros_like(point)
        nudge[:, column] = NUDGE * (1 + abs(point[:, column]))
        return (self._at(point + nudge) - self._at(point - nudge)) / (2 * nudge[:, [column]])

    def _pressing(self, point: Reals) -> Reals:
        """The sign of the rate of each state that a limit holds; otherwise 0."""
        x, rates = point[:, : len(self._names)], self._at(point)[:, : len(self._names)]
        wanted, moved = INSTANT_S * abs(rates), abs(self._w.memory[self._state_places] - x)
        return np.sign(rates) * ((wanted > 1e-10 * (1 + abs(x))) & (moved < wanted / 2))

    def _turn_frame(self, blocks: Reals) -> None:
        """z' loses jωz. An angle's rate loses only the constant ω."""
        shift_rad_s = self._group.parameter("omega_shift_rad_s")
        for pair in self._group.equations.phasors:
            real, imaginary = map(self._names.index, pair)
            blocks[:, real, imaginary] += shift_rad_s
            blocks[:, imaginary, real] -= shift_rad_s


def _without_inert(blocks: Reals, free: Flags) -> Flags:
    """A state is inert if no voltage and no free state moves it."""
    count = free.shape[1]
    by_state, by_voltage = blocks[:, :count, :count] != 0, blocks[:, :count, count:].any(axis=2)
    while True:
        driven = free & (by_voltage | (by_state & free[:, None, :]).any(axis=2))
        if (driven == free).all():
            return free
        free = driven


def _slots(group: DeviceGroup) -> Indices:
    return group.slots(np.arange(group.count)[:, None], np.arange(group.ports))


def _parts(phasors: Phasors) -> Reals:
    return np.ascontiguousarray(phasors).view(float)


def _scattered(blocks: Reals, number: Indices, size: int) -> sparse.csr_array:
    """The blocks in one matrix, without the rows and columns numbered -1."""
    instance, i, j = np.nonzero((blocks != 0) & (number[:, :, None] >= 0) & (number[:, None, :] >= 0))
    return sparse.csr_array(
        (blocks[instance, i, j], (number[instance, i], number[instance, j])), (size, size)
    )


def _network(w: Workspace) -> tuple[list[sparse.csr_array], Reals]:
    """In real form: Y, what takes the ports' currents to the nodes, and the nodes' voltages to the ports.

    Y is the product of the loop's factors, where passive buses are gone and floating sections are earthed.
    Each node is scaled to a pivot of size 1, which evens out the voltage levels.
    """
    inverse = w.lu.pivots[w.lu.first_solved :]
    size, live = len(inverse), inverse != 0
    wires = w.ports.wire_node >= w.lu.first_solved  # the others are meters'
    slots = w.ports.wire_slot[wires]
    rows, columns, nodes = (
        places.astype(int) - w.lu.first_solved
        for places in (w.lu.sweep_rows, w.lu.sweep_columns, w.ports.wire_node[wires])
    )
    lower = sparse.eye_array(size) + sparse.csr_array((w.lu.sweep_lower, (rows, columns)), (size, size))
    upper = sparse.eye_array(size) + sparse.csr_array((w.lu.sweep_upper, (columns, rows)), (size, size))
    pivots = 1 / np.where(live, inverse, 1.0)
    scale = sparse.diags_array(abs(pivots) ** -0.5)
    draw = sparse.csr_array(
        (w.ports.wire_draw[wires] * live[nodes], (nodes, slots)), (size, len(w.ports.volts))
    )
    sense = sparse.csr_array(
        (w.ports.wire_sense[wires] * live[nodes], (slots, nodes)), (len(w.ports.volts), size)
    )
    admittance = scale @ sparse.diags_array(pivots) @ lower @ upper @ scale
    return [_real_form(matrix) for matrix in (admittance, scale @ draw, sense @ scale)], scale.diagonal()


def _real_form(matrix: sparse.csr_array) -> sparse.csr_array:
    times_j = np.array([[0.0, -1.0], [1.0, 0.0]])
    return sparse.kron(matrix.real, np.eye(2), "csr") + sparse.kron(matrix.imag, times_j, "csr")
