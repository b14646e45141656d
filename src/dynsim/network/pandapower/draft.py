"""A network while a net's tables are added to it. Each bus has three phases, and earth is their neutral."""

import json
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dynsim.base.arrays import Indices, Phasors
from dynsim.base.errors import listing
from dynsim.network.circuit import Element, Network
from dynsim.network.pandapower.tables import Net, Row

POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))
_PROJECTIONS = [np.outer(phases, phases.conj()) / 3 for phases in (np.ones(3), POSITIVE, POSITIVE.conj())]


def in_phases(zero: Phasors, positive: Phasors, negative: Phasors | None = None) -> Phasors:
    """The admittance among conductors, from that among terminals in each sequence."""
    sequences = (zero, positive, positive.T if negative is None else negative)
    parts = [np.kron(y, projection) for y, projection in zip(sequences, _PROJECTIONS, strict=True)]
    return np.sum(parts, axis=0)


def pi_section(series_ohm: complex, shunt_siemens: complex = 0) -> Phasors:
    return np.array([[1, -1], [-1, 1]]) / series_ohm + np.eye(2) * shunt_siemens / 2


class Draft:
    def __init__(self, net: Net) -> None:
        self.net = net
        rows = net.rows("bus")
        self.buses = [row.name for row in rows]
        self.kv = [row.positive("vn_kv") for row in rows]
        self.out_of_service = {place for place, row in enumerate(rows) if not row.in_service}
        self.elements: list[Element] = []
        self.earthed: list[int] = []  # buses at a grid, or at a winding that is solidly earthed
        drawn = {row.index: row.cells for row in net.rows("bus_geodata")}
        self._coordinates = [_coordinates(row, drawn.get(row.index, {})) for row in rows]
        self._places = {row.index: place for place, row in enumerate(rows)}
        self._taken = {f"bus.{name}".casefold() for name in self.buses}
        self._remarks: dict[str, list[str]] = defaultdict(list)

    def bus(self, row: Row, column: str = "bus") -> int:
        if (index := row.number(column)) not in self._places:
            raise row.error(
                f"{column} = {index:g}, but net.bus has no such row. Add the bus, or drop this row."
            )
        return self._places[int(index)]

    def in_use(self, table: str) -> list[Row]:
        """The rows of a table with one bus each, but for those out of service."""
        return [
            row for row in self.net.rows(table) if row.in_service and self.bus(row) not in self.out_of_service
        ]

    def add_bus(self, name: str, beside: int) -> int:
        self.buses.append(self.named("bus", name).partition(".")[2])
        self.kv.append(self.kv[beside])
        self._coordinates.append(self._coordinates[beside])
        return len(self.buses) - 1

    def named(self, kind: str, name: str) -> str:
        """Several tables may make things of one kind, so a name may be taken."""
        full, copies = f"{kind}.{name}", 1
        while full.casefold() in self._taken:
            full = f"{kind}.{name}_{(copies := copies + 1)}"
        self._taken.add(full.casefold())
        return full

    def add(
        self, kind: str, name: str, buses: list[int], admittance: Phasors, closed: bool = True
    ) -> Element:
        nodes = np.concatenate([nodes_of(bus) for bus in buses])
        self.elements.append(Element(self.named(kind, name), nodes, admittance, len(buses), 3, closed))
        return self.elements[-1]

    def unearthed(self) -> set[int]:
        """The buses from which no line or switch leads to an earthed one."""
        joins = [one for one in self.elements if one.closed and one.kind not in ("transformer", "source")]
        ends = np.array([one.nodes[[0, -1]] // 3 for one in joins], dtype=int).reshape(-1, 2).T
        graph = sparse.coo_array((np.ones(len(joins)), ends), shape=(len(self.buses),) * 2)
        part = connected_components(graph, directed=False)[1]
        return set(np.flatnonzero(~np.isin(part, part[self.earthed])).tolist())

    def warn(self, row: Row, remark: str) -> None:
        self._remarks[remark].append(str(row))

    def network(self) -> Network:
        coordinates = np.array(self._coordinates, dtype=float)
        return Network(
            origin=self.net.origin,
            frequency_hz=self.net.frequency_hz,
            buses=self.buses,
            node_bus=np.arange(len(self.buses)).repeat(3),
            node_number=np.tile([1, 2, 3], len(self.buses)),
            base_volts=1e3 * np.array(self.kv) / 3**0.5,
            elements=self.elements,
            sources=[],
            coordinates=None if np.isnan(coordinates).all() else coordinates,
        )

    def warnings(self) -> list[str]:
        return [f"{self.net.origin}: {listing(rows, 3)}: {remark}" for remark, rows in self._remarks.items()]


def nodes_of(bus: int) -> Indices:
    return 3 * bus + np.arange(3)


def _coordinates(bus: Row, drawn: dict[str, float]) -> tuple[float, float]:
    """From GeoJSON, or from the table that pandapower 2 kept. They only serve the figures."""
    try:
        x, y = json.loads(bus.cells["geo"])["coordinates"] if "geo" in bus.cells else (drawn["x"], drawn["y"])
        return float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return np.nan, np.nan
