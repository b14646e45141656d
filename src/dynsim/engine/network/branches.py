"""Elements that change in a run, the controls that drive them, and the ports that sense their currents."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import Any

import numpy as np

from dynsim.base.arrays import Flags, Indices, Phasors
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.network.admittance_matrix import AdmittanceMatrix
from dynsim.modelling.batch import Batch, Drive, Through
from dynsim.network.circuit import EARTH, Element
from dynsim.network.poles import conductor_count, with_open


class Branches:
    def __init__(self, matrix: AdmittanceMatrix, changing: Iterable[Element]) -> None:
        self._matrix = matrix
        self.closed = {element: element.closed for element in changing}
        self._when_closed = {element: element.admittance for element in self.closed}
        # Of each changing element: a group, wires in it, and the admittances' entries that they sense.
        self._sensed: dict[
            Element, dict[tuple[DeviceGroup, bytes], tuple[Indices, Indices, Indices, float]]
        ] = defaultdict(dict)
        self.drives: dict[str, tuple[Drive, int]] = {}  # by control, with where its state lies in memory
        self._driven_to: dict[str, float] = {}
        # Of each element, the conductors that are held open, each with what holds it: None for an event, or
        # the place in memory of a control's state.
        self._held_open: dict[Element, set[tuple[int, int | None]]] = defaultdict(set)
        self._poles: dict[tuple[int, int], Element] = {}  # by such a place and its conductor
        self._pole_places, self._poles_closed = np.zeros(0, int), np.zeros(0, bool)
        # Wires that sense currents: their group, places and scale, and the element and conductor of each.
        self.through: dict[Any, tuple[DeviceGroup, Indices, float, list[Element], Indices]] = {}
        # On waves, a pole that is told to open goes on conducting until its current passes zero.
        self.waits_for_zero = False
        self.opening: list[tuple[Element, int]] = []
        self._conducting = {element: self.closed_conductors(element) for element in self.closed}
        self._changed: dict[Element, None] = {}

    def closed_conductors(self, element: Element) -> Flags:
        """Of each of its conductors, terminal after terminal, whether it is joined to its node."""
        closed = np.full(len(element.nodes), self.closed.get(element, element.closed))
        for conductor, _ in self._held_open.get(element, ()):
            closed[conductor] = False
        return closed

    def opened_by_events(self) -> dict[Element, set[int]]:
        return {e: {k for k, holder in held if holder is None} for e, held in self._held_open.items()}

    def take_over(self, other: "Branches", memory: np.ndarray) -> None:
        """From a system with the same elements, or fewer. `memory` holds the controls' states already."""
        list(self.follow_controls(memory))
        self.follow_poles(memory)
        self.waits_for_zero, by_events = other.waits_for_zero, other.opened_by_events()
        for element, closed in other.closed.items():
            by_controls = {pole for pole in self._held_open[element] if pole[1] is not None}
            self._held_open[element] = by_controls | {(k, None) for k in by_events.get(element, ())}
            self.closed[element], self._conducting[element] = closed, other.conducting(element).copy()
            self._stamp(element)

    def admittance(self, element: Element) -> Phasors:
        if element not in self.closed:
            return element.admittance * element.closed
        whole, conducting = self._when_closed[element], self._conducting[element]
        opened = [conductor for conductor, conducts in enumerate(conducting.tolist()) if not conducts]
        return with_open(whole, opened) if len(opened) < len(conducting) else 0 * whole

    def when_closed(self, element: Element) -> Phasors:
        return self._when_closed[element]

    def conducting(self, element: Element) -> Flags:
        """Like `closed_conductors`, but with those that are waiting for their current zero."""
        return self._conducting[element]

    def take_changed(self) -> list[Element]:
        """Since the last call."""
        changed, self._changed = self._changed, {}
        return list(changed)

    def interrupt(self, element: Element, conductor: int) -> None:
        """An opening pole has reached its current zero."""
        self._conducting[element][conductor] = False
        self._stamp(element)

    def _follow_orders(self, element: Element) -> None:
        closed, before = self.closed_conductors(element), self._conducting[element]
        if not (self.waits_for_zero or self.opening):
            self._conducting[element] = closed
            return
        waiting = before & ~closed & (element.nodes != EARTH) & self.waits_for_zero
        if not self.closed[element]:  # it is opened at its first terminal, and the rest follows the last pole
            waiting[conductor_count(element) // element.terminals :] = False
        self._conducting[element] = closed | (
            before if waiting.any() and not self.closed[element] else waiting
        )
        if self.opening or waiting.any():
            others = [pole for pole in self.opening if pole[0] is not element]
            self.opening = others + [(element, conductor) for conductor in np.flatnonzero(waiting).tolist()]

    def attach(self, batch: Batch, group: DeviceGroup, wires: Indices) -> None:
        """`wires` are the batch's, in its group."""
        places = {state: group.state_places(state) for state in {drive.state for drive in batch.drives}}
        for name, drive in zip(batch.names, batch.drives, strict=False):
            own = places[drive.state][group.instances_of[name]].tolist()
            if not drive.poles:
                self.drives[name] = drive, own[0]
            self._poles |= dict.fromkeys(zip(cycle(own), drive.poles), drive.element)
        if added := len(self._poles) - len(self._pole_places):
            self._pole_places = np.array([place for place, _ in self._poles])
            self._poles_closed = np.r_[self._poles_closed, np.ones(added, bool)]
        for through in filter(None, (batch.through, *batch.also_through)):
            self._sense(batch, through, group, wires)

    def _sense(self, batch: Batch, through: Through, group: DeviceGroup, wires: Indices) -> None:
        elements, row, column, scale = through
        sensing = row >= 0
        wires, row, column = wires[sensing], row[sensing], column[sensing]
        owner = batch.wiring.instance[sensing] // batch.instances_each % len(elements)
        admittances = np.array([self.admittance(element) for element in elements])
        group.wiring.sense[wires] = scale * admittances[owner, row, column]
        self.through[group, wires.tobytes()] = group, wires, scale, [elements[k] for k in owner.tolist()], row
        order = np.argsort(owner, kind="stable")
        starts = np.searchsorted(owner[order], np.arange(len(elements) + 1))
        for k, element in enumerate(elements):
            if element in self.closed:
                own = order[starts[k] : starts[k + 1]]
                self._sensed[element][group, wires[own].tobytes()] = wires[own], row[own], column[own], scale

    def close(self, element: Element, closed: bool) -> None:
        self.closed[element] = closed
        self._stamp(element)

    def close_poles(
        self, element: Element, conductors: Iterable[int], closed: bool, holder: int | None = None
    ) -> None:
        """A conductor is closed once nothing holds it open."""
        held = self._held_open[element]
        (held.difference_update if closed else held.update)((conductor, holder) for conductor in conductors)
        self._stamp(element)

    def _stamp(self, element: Element) -> None:
        self._follow_orders(element)
        admittance, self._changed[element] = self.admittance(element), None
        self._matrix.set_element(element, admittance)
        for (group, _), (wires, row, column, scale) in self._sensed[element].items():
            group.wiring.sense[wires] = scale * admittance[row, column]

    def follow_controls(self, memory: np.ndarray) -> Iterator[tuple[str, float, float]]:
        """Move the elements whose controls have moved. Gives each control, and its state before and now."""
        for name, (drive, place) in self.drives.items():
            before, now = self._driven_to.get(name, np.nan), memory.item(place)
            if now != before and drive.admittance_at:
                self._driven_to[name], self._when_closed[drive.element] = now, drive.admittance_at(now)
                self._stamp(drive.element)
                yield name, before, now

    def follow_poles(self, memory: np.ndarray) -> bool:
        """Open and close the poles whose controls have. Says whether any did."""
        if not self._poles:
            return False
        before, self._poles_closed = self._poles_closed, memory[self._pole_places] != 0
        moved = np.flatnonzero(before != self._poles_closed).tolist()
        poles = list(self._poles) if moved else []
        for k in moved:
            place, conductor = poles[k]
            self.close_poles(self._poles[poles[k]], [conductor], bool(self._poles_closed[k]), place)
        return bool(moved)
