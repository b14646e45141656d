"""The order in which nodes are eliminated, and the pattern of the factors. Both hold for a whole run."""

import heapq
from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np

from dynsim.base.arrays import Flags, Indices
from dynsim.engine.network.partitions import partition_count, partitions_of


@dataclass(frozen=True)
class Pattern:
    """The strict lower triangle, by columns; the upper one mirrors it."""

    place: Indices  # of each node in the order
    kept: int  # the place of the first node that is solved for
    column_start: Indices
    rows: Indices
    columns: Indices
    sweep: Indices  # the solved nodes' entries, in the order of the forward substitution
    partition_start: Indices  # each partition's first place, the separator's, and its end
    sweep_start: Indices  # the same in `sweep`, where an entry belongs to its row's partition

    @property
    def node_partition(self) -> Indices:
        """-1 for a node that is not solved for."""
        return np.searchsorted(self.partition_start, self.place, "right") - 1

    def passive_behind(self, nodes: Indices) -> Indices:
        """The places of those of `nodes` that are not solved for, and of all such that they follow from."""
        start, rows = self.column_start.tolist(), self.rows.tolist()
        wanted = np.bincount(self.place[nodes], minlength=len(self.place)).astype(bool).tolist()
        for k in range(self.kept):
            if wanted[k] and start[k] < start[k + 1]:
                wanted[rows[start[k]]] = True  # its parent in the elimination tree
        return np.flatnonzero(wanted[: self.kept])

    def slots(self, row_nodes: Indices, column_nodes: Indices) -> Indices:
        """Where entries of the matrix lie in `[diagonal, lower, upper]`."""
        size, i, j = len(self.place), self.place[row_nodes], self.place[column_nodes]
        entry = np.searchsorted(self.columns * size + self.rows, np.minimum(i, j) * size + np.maximum(i, j))
        return np.where(i == j, i, size + entry + len(self.rows) * (i < j))


def pattern_of(rows: Indices, columns: Indices, node_bus: Indices, needed: Flags) -> Pattern:
    """Buses with no `needed` node go first wherever that adds no entries, and no step solves for them."""
    size = len(node_bus)
    needed_buses = np.bincount(node_bus, needed) > 0
    passive, solved = _bus_order(node_bus[rows], node_bus[columns], np.bincount(node_bus), needed_buses)
    bus_place = np.argsort(passive + solved)
    place = np.argsort(np.argsort(bus_place[node_bus], kind="stable"))
    kept = int((bus_place[node_bus] < len(passive)).sum())

    below, parent, height = _fill(place[rows], place[columns], size, kept)
    parent = np.maximum(parent[kept:] - kept, -1)
    # Devices are mostly listed in the order of their nodes, and then stay on their partition's core.
    partition = np.r_[np.full(kept, -1), partitions_of(parent, np.argsort(place)[kept:])]
    in_order = np.lexsort((height, partition))
    renumbered, height, partition = np.argsort(in_order), height[in_order], partition[in_order]
    columns = renumbered[np.repeat(np.arange(size), [len(column) for column in below])]
    rows = renumbered[np.fromiter(chain.from_iterable(below), np.int64)]
    order = np.lexsort((rows, columns))
    rows, columns = rows[order], columns[order]
    start = np.searchsorted(columns, np.arange(size + 1))
    # Columns of one height in the elimination tree do not wait for each other, but a column's entries do.
    # So those columns take turns, an entry each, and the processor overlaps them.
    turn = np.arange(len(columns)) - start[columns]
    sweep = np.lexsort((turn, height[columns], partition[rows], columns >= kept))[start[kept] :]
    edges = np.arange(partition_count(size - kept) + 2)
    starts = np.searchsorted(partition, edges), np.searchsorted(partition[rows[sweep]], edges)
    return Pattern(renumbered[place], kept, start, rows, columns, sweep, *starts)


def _pairs(a: Indices, b: Indices, size: int) -> zip:
    """Each pair of different numbers once, the smaller first."""
    low, high = np.divmod(np.unique((np.minimum(a, b) * size + np.maximum(a, b))[a != b]), size)
    return zip(low.tolist(), high.tolist(), strict=True)


def _bus_order(a: Indices, b: Indices, nodes: Indices, needed: Flags) -> tuple[list[int], list[int]]:
    """Minimum degree, twice: the buses that can go for good, then the rest.

    Of equals, the one with the fewest nodes behind it goes first, so a feeder's middle is the tree's root.
    """
    width = nodes.tolist()
    neighbours: list[set[int]] = [set() for _ in width]
    for one, other in _pairs(a, b, len(width)):
        neighbours[one].add(other)
        neighbours[other].add(one)

    def adds_no_entries(bus: int) -> bool:
        added = sum(
            width[i] * width[j] for i, j in combinations(neighbours[bus], 2) if j not in neighbours[i]
        )
        return added <= width[bus] * (sum(width[i] for i in neighbours[bus]) + width[bus] / 2)

    def eliminate(candidates: set[int], only_if_free: bool) -> list[int]:
        queue = sorted((len(neighbours[bus]), 0, bus) for bus in candidates)
        order, behind = [], [0] * len(width)
        while queue:
            degree, _, bus = heapq.heappop(queue)
            around = neighbours[bus]
            if bus not in candidates or degree != len(around):
                continue
            if only_if_free and degree > 1 and (degree > 8 or not adds_no_entries(bus)):
                continue
            order.append(bus)
            candidates.remove(bus)
            for other in around:
                neighbours[other] |= around
                neighbours[other] -= {bus, other}
                behind[other] += (behind[bus] + width[bus]) // degree
                heapq.heappush(queue, (len(neighbours[other]), behind[other], other))
        return order

    passive = eliminate(set(np.flatnonzero(~needed).tolist()), only_if_free=True)
    return passive, eliminate(set(range(len(width))) - set(passive), only_if_free=False)


def _fill(rows: Indices, columns: Indices, size: int, kept: int) -> tuple[list[set[int]], Indices, Indices]:
    """Each column's entries below the diagonal, and its parent and height in its part's elimination tree."""
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in _pairs(rows, columns, size):
        below[column].add(row)
    parents, height = [-1] * size, [0] * size
    for column, entries in enumerate(below):
        if entries:
            parents[column] = parent = min(entries)
            below[parent] |= entries
            below[parent].discard(parent)
            if column >= kept or parent < kept:
                height[parent] = max(height[parent], height[column] + 1)
    return below, np.array(parents, np.int64), np.array(height)
