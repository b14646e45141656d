"""The network's matrix: assembled from elements and devices, with its dead parts found."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dynsim.base.arrays import Flags, Indices, Phasors, Reals
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.network.ordering import pattern_of
from dynsim.engine.parallel.scheduler import LEAST_BLOCKS
from dynsim.engine.storage.workspace import FLAG, Workspace
from dynsim.network.circuit import EARTH, Element


class AdmittanceMatrix:
    """Only the `changing` elements may be given another admittance later.

    `for_waves`, every node is solved for, and every device and element has room for a full matrix.
    Otherwise a node with nothing but meters on it is solved for only when they are read.
    """

    def __init__(
        self,
        node_bus: Indices,
        elements: Sequence[Element],
        changing: Collection[Element],
        groups: Sequence[DeviceGroup],
        for_waves: bool = False,
        kept_nodes: Sequence[int] = (),
    ) -> None:
        self.size, self._groups, self._for_waves = len(node_bus), groups, for_waves
        self.stamped: dict[DeviceGroup, Phasors] = {}  # the admittances that are in it
        fixed_rows, fixed_columns, fixed_values = _entries(
            [e for e in elements if e.closed and e not in changing]
        )

        self._list_changing_entries(changing)
        needed = np.full(self.size, for_waves)
        for group in groups:
            needed[group.wiring.node] |= group.has_terminal or bool(group.equations.states)
        needed[np.asarray(kept_nodes, int)] = True
        rows, columns, _ = (
            _entries(elements, with_zeros=True) if for_waves else (fixed_rows, fixed_columns, 0)
        )
        self.pattern = pattern_of(np.r_[rows, self._rows], np.r_[columns, self._columns], node_bus, needed)
        # A thread then finds most of its devices' nodes in its own partitions.
        if large := [group for group in groups if group.blocks >= LEAST_BLOCKS]:
            for group in large:
                group.sort_by(self.pattern.node_partition)
            self._list_changing_entries(changing)

        self._fixed = np.zeros(self.size + 2 * len(self.pattern.rows), complex)
        np.add.at(self._fixed, self.pattern.slots(fixed_rows, fixed_columns), fixed_values)
        self._slots = self.pattern.slots(self._rows, self._columns)
        self._matrix = self._fixed.copy()
        self._assembled: Phasors | None = None  # the `_values` in it; None if all must be factorised again
        self._column = np.minimum(self.pattern.place[self._rows], self.pattern.place[self._columns])

        # What fixed elements join stays joined, so only links between such pieces can kill or feed a node.
        self._piece = _components(self.size, fixed_rows, fixed_columns)
        self._links = np.flatnonzero(self._piece[self._rows] != self._piece[self._columns])
        self._topology = self._islands_topology = b"unknown"
        self._feeding: dict[DeviceGroup, bytes] = {}  # which wires of the voltage sources did, at last
        self.island: Indices = self._piece  # of each node, its connected part
        self.live: Flags = np.zeros(self.size, bool)
        self.backfed: Flags = self.live  # live, but with no voltage source
        self.has_backfed = False

    def _list_changing_entries(self, changing: Collection[Element]) -> None:
        """Those of the changing elements, then those of the devices."""
        rows, columns, count = [np.zeros(0, int)], [np.zeros(0, int)], 0
        self._span: dict[Element | DeviceGroup, tuple[slice, tuple[Indices, Indices]]] = {}
        parts: list[Element | DeviceGroup] = [
            *changing,
            *(
                group
                for group in self._groups
                if group.has_admittance or (self._for_waves and group.has_terminal)
            ),
        ]
        for part in parts:
            i: Indices
            j: Indices
            if isinstance(part, Element):
                nodes, off_earth = part.nodes, part.nodes != EARTH
                i, j = np.nonzero(off_earth[:, None] & off_earth)
            else:
                nodes, (i, j) = part.wiring.node, part.wire_pairs()
            self._span[part] = slice(count, count + len(i)), (i, j)
            rows.append(nodes[i])
            columns.append(nodes[j])
            count += len(i)
        self._rows, self._columns = np.concatenate(rows), np.concatenate(columns)
        self._values = np.zeros(count, complex)
        for element in changing:
            self.set_element(element, element.admittance * element.closed)

    def attach(self, w: Workspace) -> None:
        pattern = self.pattern
        w.lu.first_solved, w.lu.column_start, w.lu.rows = pattern.kept, pattern.column_start, pattern.rows
        w.lu.sweep, w.lu.sweep_rows = pattern.sweep, pattern.rows[pattern.sweep]
        w.lu.sweep_columns = pattern.columns[pattern.sweep]
        w.lu.partition_start, w.lu.sweep_start = pattern.partition_start, pattern.sweep_start
        w.lu.sweep_lower, w.lu.sweep_upper = np.zeros((2, len(pattern.sweep)), complex)
        w.lu.matrix, w.lu.pivots = self._matrix, np.zeros(self.size, complex)
        w.lu.lower, w.lu.upper = np.zeros((2, len(pattern.rows)), complex)
        w.lu.stale, w.lu.live, w.lu.altered = np.zeros((3, self.size), FLAG)
        wired = np.concatenate([np.zeros(0, int), *(group.wiring.node for group in self._groups)])
        w.lu.passive, w.lu.metered = np.arange(pattern.kept)[::-1], pattern.passive_behind(wired)[::-1]

    def set_element(self, element: Element, admittance: Phasors) -> None:
        span, entries = self._span[element]
        self._values[span] = admittance[entries]

    def stamp_devices(self, group: DeviceGroup) -> None:
        if group.has_admittance:
            span, (drawing, sensing) = self._span[group]
            wiring, self.stamped[group] = group.wiring, group.admittance_pu
            self._values[span] = (
                wiring.draw[drawing] * self.stamped[group][wiring.instance[drawing]] * wiring.sense[sensing]
            )
        if group.equations.forms:
            # Any key of a grid-forming source can change how its island's frequency is sought.
            before, self._feeding[group] = self._feeding.get(group), _feeding_wires(group).tobytes()
            if before != self._feeding[group] or not group.equations.sets_frequency:
                self._topology = b"unknown"

    def find_live_nodes(self, backfed_nodes: Callable[[], Indices]) -> bool:
        """A node is live if it has a path to a voltage source, or to a device that backfeeds.

        Says whether anything may have changed.
        """
        conducting = self._values[self._links] != 0
        if conducting.tobytes() == self._topology and not self.has_backfed:
            return False
        self._topology = conducting.tobytes()
        if self._topology != self._islands_topology:  # a change of a source leaves the parts as they are
            self._islands_topology, links, piece = self._topology, self._links[conducting], self._piece
            parts = _components(piece.max() + 1, piece[self._rows[links]], piece[self._columns[links]])
            self.island = parts[piece]
        fed = np.zeros(self.size, bool)
        for group in self._groups:
            if group.equations.forms:
                fed[self.island[group.wiring.node[_feeding_wires(group)]]] = True
        formed = fed[self.island]
        fed[self.island[backfed_nodes()]] = True
        self.live = fed[self.island]
        self.backfed = self.live & ~formed
        self.has_backfed = bool(self.backfed.any())
        self._assembled = None
        return True

    def assemble(self, w: Workspace, shunts: Iterable[tuple[Indices, Phasors]]) -> None:
        """Put the present matrix where the loop factorises it, and say which columns have changed.

        `shunts` are nodes of unintentional islands, and further siemens from those to earth.
        """
        if self._assembled is None or self._for_waves:
            self._matrix[:], w.lu.stale[:], w.lu.live[self.pattern.place] = self._fixed, True, self.live
            np.add.at(self._matrix, self._slots, self._values)
        else:
            w.lu.stale[self._column[self._values != self._assembled]] = True
            entries = w.lu.stale[self._column].nonzero()[0]
            slots = self._slots[entries]
            self._matrix[slots] = self._fixed[slots]
            np.add.at(self._matrix, slots, self._values[entries])
        self._assembled = self._values.copy()
        for nodes, siemens in shunts:
            np.add.at(self._matrix, self.pattern.place[nodes], siemens)
            self._assembled = None

    def mismatch(self, w: Workspace) -> tuple[Reals, Reals]:
        """Of each node: the amperes by which Y V = I fails, and the size of its terms. Y is unaltered."""
        pattern, values = self.pattern, self._fixed.copy()
        np.add.at(values, self._slots, self._values)
        nodes, ports = np.arange(self.size), w.ports
        rows = np.r_[nodes, pattern.rows, pattern.columns, ports.wire_node]
        terms = np.r_[
            values * w.node_volts[np.r_[nodes, pattern.columns, pattern.rows]],
            ports.wire_draw * ports.amps_solved[ports.wire_slot],
        ]
        amperes = np.hypot(np.bincount(rows, terms.real), np.bincount(rows, terms.imag))
        size = np.bincount(rows, abs(terms)).astype(float)
        return amperes[pattern.place] * self.live, size[pattern.place]


def _feeding_wires(group: DeviceGroup) -> Flags:
    return group.switched_on[group.wiring.instance] & (group.wiring.draw != 0)


def _entries(elements: Sequence[Element], with_zeros: bool = False) -> tuple[Indices, Indices, Phasors]:
    by_size = defaultdict(list)
    for element in elements:
        by_size[len(element.nodes)].append(element)
    rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0, complex)]
    for alike in by_size.values():
        nodes, admittance = (
            np.array([e.nodes for e in alike], np.int64),
            np.array([e.admittance for e in alike]),
        )
        k, i, j = np.nonzero(
            ((admittance != 0) | with_zeros) & (nodes[:, :, None] != EARTH) & (nodes[:, None, :] != EARTH)
        )
        rows.append(nodes[k, i])
        columns.append(nodes[k, j])
        values.append(admittance[k, i, j])
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(values)


def _components(size: int, rows: Indices, columns: Indices) -> Indices:
    graph = coo_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))
    return connected_components(graph, directed=False)[1]
