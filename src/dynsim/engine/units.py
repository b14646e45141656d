"""The storage of all units that share one model's kernels."""

import numpy as np

from dynsim.base.arrays import Flags, Indices, Phasors, Reals
from dynsim.base.profile import Profile
from dynsim.engine.compiling.cache import Compiled
from dynsim.engine.compiling.reach import reads_argument
from dynsim.engine.kernels import kernel, rows_of_states, signal_rows, state_rows
from dynsim.engine.parameter_rows import SET_BY_ENGINE, ParameterRows, edition_of, mentioned
from dynsim.engine.workspace import LANES, VECTOR, Group
from dynsim.modelling.batch import Batch, Wiring


class Units:
    """Every device that ever uses these equations has a seat here from the start.

    An event that changes a device thus never changes the size of anything, or the pattern of the matrix.
    """

    def __init__(self, batches: list[tuple[Batch, ParameterRows]]) -> None:
        first, self.rows = batches[0]
        self.type, self.equations, self.has_terminal = first.type, first.equations, first.has_terminal
        self.state_row, self.signal_row = (
            state_rows(self.equations),
            signal_rows(self.equations, self.has_terminal),
        )
        self.ports, self._edition = len(self.equations.ports), edition_of(self.equations)

        self.seat: dict[str, range] = {}  # the units of each device
        self.names: list[str] = []  # of each unit's device
        wirings = [self._seat(batch) for batch, _ in batches]
        self.count = len(self.names)
        self.blocks = -(-self.count // LANES)
        self.as_listed: Indices = np.arange(self.count)  # the units in the case's order
        self._wire(Wiring(*(np.concatenate(column) for column in zip(*wirings, strict=True))))

        self.profiles = {key: np.full(self.count, None, object) for key in self.rows.profiles}
        self.all_profiles: list[Profile] = [
            profile
            for _, rows in batches
            for given in rows.profiles.values()
            for profile in dict.fromkeys(np.ravel(np.asarray(given, object)))
            if profile is not None
        ]
        followed = [self.rows.first_row[key] for key in (*SET_BY_ENGINE, *self.profiles)]
        self._varies = [
            row in followed or any(np.any(rows.rows[row] != np.ravel(value)[0]) for _, rows in batches)
            for row, value in enumerate(self.rows.rows)
        ]
        self.has_admittance = self.has_terminal and any(np.any(b.keys.admittance_pu) for b, _ in batches)
        current = self.equations.current
        self.is_algebraic = current is not None and (reads_argument(current, 3) or bool(self.all_profiles))
        self.responds = current is not None and (self.is_algebraic or bool(self.equations.states))
        self.group = Group(
            unsteady=np.ones(self.blocks),
            units=self.count,
            lanes=-(-self.count // VECTOR) * VECTOR,
            blocks=self.blocks,
        )

    def _seat(self, batch: Batch) -> Wiring:
        """Seat a batch's new devices, and give their wiring."""
        before = len(self.names)
        for name in batch.names:
            if name not in self.seat:
                self.seat[name] = range(len(self.names), len(self.names) + batch.units_each)
                self.names += [name] * batch.units_each
        unit = self.units_of(batch.names)[batch.wiring.unit]
        return batch.wiring._replace(unit=unit).taken(unit >= before)

    def _wire(self, wiring: Wiring) -> None:
        self.wiring = wiring.taken(np.lexsort((wiring.port, wiring.unit)))
        self._first_wire = np.searchsorted(self.wiring.unit, np.arange(self.count))

    def seat_by(self, node_district: Indices) -> None:
        """Before they move in, seat the devices of a district together."""
        district = np.zeros(self.count, np.int64)
        np.maximum.at(district, self.wiring.unit, node_district[self.wiring.node])
        order = np.argsort(district[[self.seat[name].start for name in self.names]], kind="stable")
        self.as_listed = np.argsort(order)
        new = self.as_listed.tolist()
        self.seat = {name: range(new[old[0]], new[old[-1]] + 1) for name, old in self.seat.items()}
        self.names = [self.names[unit] for unit in order.tolist()]
        self._wire(self.wiring._replace(unit=self.as_listed[self.wiring.unit]))

    def units_of(self, names: list[str]) -> Indices:
        return np.array([unit for name in names for unit in self.seat[name]], np.int64)

    @property
    def memory_size(self) -> int:
        rows = sum(self._varies) + rows_of_states(self.equations) + len(self.signal_row)
        return LANES * (self.blocks * rows + self._varies.count(False))

    def move_in(self, memory: Reals, start: int) -> None:
        """Take `memory_size` numbers of `memory`, from `start` on."""
        group, self.memory = self.group, memory
        starts = start + np.cumsum([0] + [LANES * (self.blocks if varies else 1) for varies in self._varies])
        group.parameters, group.row_start = memory, starts[:-1]
        group.row_stride = LANES * np.array(self._varies, np.int64)
        for row, value in enumerate(self.rows.rows):  # spare lanes compute with the first unit's values
            memory[starts[row] : starts[row + 1]] = np.ravel(value)[0]
        for flag in ("connected", "energised"):
            memory[starts[self.rows.first_row[flag]] : starts[self.rows.first_row[flag] + 1]] = 0.0

        group.state_rows, group.continuous = rows_of_states(self.equations), len(self.equations.continuous)
        self._states_at = int(starts[-1])
        self._signals_at = self._states_at + self.blocks * group.state_rows * LANES
        group.states = memory[self._states_at : self._signals_at]
        group.signals = memory[self._signals_at : start + self.memory_size]
        everyone = np.arange(self.count)
        self._row_zero = self._states_at + everyone // LANES * group.state_rows * LANES + everyone % LANES

    def kernel(self, name: str) -> Compiled:
        return kernel(self.equations, self.rows.layout, name, self.type, self._edition)

    def compile(self, *kernels: str) -> None:
        for name in kernels:
            setattr(self.group, name, self.kernel(name).address)

    def reads(self, parameter: str) -> bool:
        return parameter in mentioned(self.equations, self._edition)

    def write(self, batch: Batch, rows: ParameterRows) -> tuple[Indices, Indices]:
        """Give a batch's units their parameters and wiring. Returns the units and the wires."""
        units = self.units_of(batch.names)
        for row, value in enumerate(rows.rows):
            if self._varies[row] and row >= len(SET_BY_ENGINE):
                self.memory[self.group.row_start[row] + units] = value
        for key, given in rows.profiles.items():
            self.profiles[key][units] = given
        order = np.lexsort((batch.wiring.port, batch.wiring.unit))
        unit = batch.wiring.unit[order]
        wires = np.empty(len(unit), np.int64)
        wires[order] = self._first_wire[units[unit]] + np.arange(len(unit)) - np.searchsorted(unit, unit)
        self.wiring.sense[wires], self.wiring.draw[wires] = batch.wiring.sense, batch.wiring.draw
        return units, wires

    def parameter_place(self, name: str) -> int:
        return int(self.group.row_start[self.rows.first_row[name]])

    def parameter(self, name: str, part: int = 0) -> Reals:
        """A parameter of every unit; a writable view where it varies."""
        row = self.rows.first_row[name] + part
        start = self.group.row_start[row]
        if self._varies[row]:
            return self.memory[start : start + self.count]
        return np.broadcast_to(self.memory[start], self.count)

    def state_places(self, name: str, bank: int = 0) -> Indices:
        """Where a state lies in memory: bank 0 now, 1 at the step's start, 2 its rate there."""
        first = 0 if bank == 0 else len(self.state_row) + (bank - 1) * self.group.continuous
        return self._row_zero + (first + self.state_row[name]) * LANES

    def state(self, name: str, bank: int = 0) -> Reals:
        return self.memory[self.state_places(name, bank)]

    def places(self, name: str, units: Indices) -> Indices | None:
        """Where a signal or a state of those units lies in memory."""
        if name in self.signal_row:
            rows = units // LANES * len(self.signal_row) + self.signal_row[name]
            return self._signals_at + rows * LANES + units % LANES
        return self.state_places(name)[units] if name in self.state_row else None

    def slots(self, units: Indices, ports: Indices | int) -> Indices:
        return self.group.first_slot + (units // LANES * self.ports + ports) * LANES + units % LANES

    @property
    def due_s(self) -> Reals:
        """When each unit expects to switch next."""
        return self.memory[self._row_zero + (self.group.state_rows - 1) * LANES]

    @property
    def switched_on(self) -> Flags:
        connected = self.parameter("connected") != 0
        return connected & (self.state("status") > 0) if "status" in self.equations.discrete else connected

    @property
    def admittance_pu(self) -> Phasors:
        """What each unit puts into the matrix now."""
        return (self.parameter("admittance_pu") + 1j * self.parameter("admittance_pu", 1)) * self.switched_on

    def wire_pairs(self) -> tuple[Indices, Indices]:
        """The pairs of wires, one drawing and one sensing, between which its admittance acts."""
        port = self.wiring.unit * self.ports + self.wiring.port
        first, end = np.searchsorted(port, port), np.searchsorted(port, port, "right")
        count = (end - first) * (self.wiring.draw != 0)
        drawing = np.repeat(np.arange(len(port)), count)
        return drawing, first[drawing] + np.arange(len(drawing)) - np.repeat(np.cumsum(count) - count, count)
