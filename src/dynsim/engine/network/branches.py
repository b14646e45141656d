"""Elements that change in a run, the controls that drive them, and the ports that sense their currents."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from dynsim.base.arrays import Indices, Phasors
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.network.admittance_matrix import AdmittanceMatrix
from dynsim.modelling.batch import Batch, Drive
from dynsim.network.circuit import Element


class Branches:
    def __init__(self, matrix: AdmittanceMatrix, changing: Iterable[Element]) -> None:
        self._matrix = matrix
        self.closed = {element: element.closed for element in changing}
        self._when_closed = {element: element.admittance for element in self.closed}
        # Of each changing element: a group, wires in it, and the admittances' entries that they sense.
        self._sensed: dict[Element, dict[tuple[DeviceGroup, str], tuple[Indices, Indices, Indices]]] = (
            defaultdict(dict)
        )
        self.drives: dict[str, tuple[Drive, int]] = {}  # by control, with where its state lies in memory
        self._driven_to: dict[str, float] = {}

    def admittance(self, element: Element) -> Phasors:
        return self._when_closed.get(element, element.admittance) * self.closed.get(element, element.closed)

    def attach(self, batch: Batch, group: DeviceGroup, wires: Indices) -> None:
        """`wires` are the batch's, in its group."""
        for name, drive in zip(batch.names, batch.drives, strict=False):
            self.drives[name] = drive, group.state_places(drive.state)[group.instances_of[name].start]
        if batch.through is None:
            return
        elements, row, column = batch.through
        sensing = row >= 0
        wires, row, column = wires[sensing], row[sensing], column[sensing]
        owner = batch.wiring.instance[sensing] // batch.instances_each
        group.wiring.sense[wires] = np.array([self.admittance(element) for element in elements])[
            owner, row, column
        ]
        for k, element in enumerate(elements):
            if element in self.closed:
                own = owner == k
                self._sensed[element][group, batch.names[k]] = wires[own], row[own], column[own]

    def close(self, element: Element, closed: bool) -> None:
        self.closed[element] = closed
        admittance = self.admittance(element)
        self._matrix.set_element(element, admittance)
        for (group, _), (wires, row, column) in self._sensed[element].items():
            group.wiring.sense[wires] = admittance[row, column]

    def follow_controls(self, memory: np.ndarray) -> Iterator[tuple[str, float, float]]:
        """Move the elements whose controls have moved. Gives each control, and its state before and now."""
        for name, (drive, place) in self.drives.items():
            before, now = self._driven_to.get(name, np.nan), float(memory[place])
            if now != before:
                self._driven_to[name], self._when_closed[drive.element] = now, drive.admittance_at(now)
                self.close(drive.element, self.closed[drive.element])
                yield name, before, now
