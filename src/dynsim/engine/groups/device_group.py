"""The storage of all instances that share one model's kernels."""

from collections.abc import Callable, Container, Iterable
from typing import Any

import numpy as np

from dynsim.base.arrays import Flags, Indices, Phasors, Reals
from dynsim.base.profile import Profile
from dynsim.engine.codegen.cache import Compiled
from dynsim.engine.groups.kernels import OWN_DUE, kernel, rows_of_states, signal_rows, state_rows
from dynsim.engine.groups.parameter_rows import SET_BY_ENGINE, ParameterRows, edition_of, mentioned
from dynsim.engine.storage.workspace import LANES, VECTOR, Group
from dynsim.modelling.batch import Batch, Wiring
from dynsim.modelling.dependency_graph import reads_argument
from dynsim.modelling.sequences import SEQUENCE_NAMES, phases_of

AT_LIMIT = 0.9999
COLLAPSED_PU = 0.1  # under this voltage a converter's limit may be less than its key says


class _Fields:
    """Attributes that are read when they are asked for."""

    def __init__(self, names: Container[str], read: Callable[[str], Reals]) -> None:
        self._names, self._read = names, read

    def __getattr__(self, name: str) -> Reals:
        if name not in self._names:
            raise AttributeError(name)
        return self._read(name)


class DeviceGroup:
    """Every device that ever uses these equations has its place here from the start.

    An event that changes a device thus never changes the size of anything, or the pattern of the matrix.
    An `adjustable` group has room for each instance's own value of every parameter, but its kernels read a
    shared value until the instances differ.
    """

    def __init__(self, batches: list[tuple[Batch, ParameterRows]], adjustable: bool = False) -> None:
        first, self.rows = batches[0]
        self.type, self.equations, self.has_terminal = first.type, first.equations, first.has_terminal
        self.state_row, self.signal_row = (
            state_rows(self.equations),
            signal_rows(self.equations, self.has_terminal),
        )
        self.ports, self._edition = len(self.equations.ports), edition_of(self.equations)
        self._keys = first.keys.readable if self._edition else ()

        self.instances_of: dict[str, range] = {}  # the instances of each device
        self.names: list[str] = []  # of each instance's device
        wirings = [self._add(b) for b, _ in batches if not all(map(self.instances_of.__contains__, b.names))]
        self.count = len(self.names)
        self.blocks = -(-self.count // LANES)
        self.as_listed: Indices = np.arange(self.count)  # the instances in the case's order
        self._wire(Wiring(*(np.concatenate(column) for column in zip(*wirings, strict=True))))

        self.profiles = {key: np.full(self.count, None, object) for key in self.rows.profiles}
        wholes = list(dict.fromkeys(rows.whole or rows for _, rows in batches))
        self.all_profiles: list[Profile] = [
            profile
            for rows in wholes
            for given in rows.profiles.values()
            for profile in dict.fromkeys(np.ravel(np.asarray(given, object)))
            if profile is not None
        ]
        changing = {name for batch, _ in batches for name in batch.changing if name in self.rows.first_row}
        followed = [self.rows.first_row[key] for key in (*SET_BY_ENGINE, *self.profiles, *changing)]
        self._differs = [
            row in followed or any(np.any(rows.rows[row] != np.ravel(value)[0]) for rows in wholes)
            for row, value in enumerate(self.rows.rows)
        ]
        self.adjustable, self._varies = adjustable, [adjustable or differs for differs in self._differs]
        self._key_rows = [
            row for row, varies in enumerate(self._varies) if varies and row >= len(SET_BY_ENGINE)
        ]
        sources = dict.fromkeys(batch.part_of[0] if batch.part_of else batch for batch, _ in batches)
        self.has_admittance = self.has_terminal and any(np.any(b.keys.admittance_pu) for b in sources)
        current = self.equations.current
        declared = self.equations.algebraic  # a model that predates the field leaves it to be inferred
        self.follows_voltage = reads_argument(current, 3) if current and declared is None else declared
        self.is_algebraic = current is not None and bool(self.follows_voltage or self.all_profiles)
        self.responds = current is not None and (self.is_algebraic or bool(self.equations.states))
        self.struct = Group(
            unsteady=np.ones(self.blocks),
            instances=self.count,
            lanes=-(-self.count // VECTOR) * VECTOR,
            blocks=self.blocks,
            has_own_due=self.equations.own_due is not None,
            signal_rows=len(self.signal_row),
            own_due_row=self.signal_row.get(OWN_DUE, 0),
            has_terminal=self.has_terminal,
            senses_waves=self.equations.on_waves == "meter",
        )

    def _add(self, batch: Batch) -> Wiring:
        """Add a batch's new devices, and give their wiring."""
        before = len(self.names)
        for name in batch.names:
            if name not in self.instances_of:
                self.instances_of[name] = range(len(self.names), len(self.names) + batch.instances_each)
                self.names += [name] * batch.instances_each
        instance = self.indices_of(batch.names)[batch.wiring.instance]
        return batch.wiring._replace(instance=instance).taken(instance >= before)

    def _wire(self, wiring: Wiring) -> None:
        self.wiring = wiring.taken(np.lexsort((wiring.port, wiring.instance)))
        self._first_wire = np.searchsorted(self.wiring.instance, np.arange(self.count))

    def sort_by(self, node_partition: Indices) -> None:
        """Before they are placed in memory, put the devices of a partition together."""
        partition = np.zeros(self.count, np.int64)
        np.maximum.at(partition, self.wiring.instance, node_partition[self.wiring.node])
        order = np.argsort(partition[[self.instances_of[name].start for name in self.names]], kind="stable")
        self.as_listed = np.argsort(order)
        new = self.as_listed.tolist()
        self.instances_of = {
            name: range(new[old[0]], new[old[-1]] + 1) for name, old in self.instances_of.items()
        }
        self.names = [self.names[instance] for instance in order.tolist()]
        self._wire(self.wiring._replace(instance=self.as_listed[self.wiring.instance]))

    def indices_of(self, names: list[str]) -> Indices:
        return np.array([instance for name in names for instance in self.instances_of[name]], np.int64)

    @property
    def memory_size(self) -> int:
        rows = sum(self._varies) + rows_of_states(self.equations) + len(self.signal_row)
        return LANES * (self.blocks * rows + self._varies.count(False))

    def place_in(self, memory: Reals, start: int) -> None:
        """Take `memory_size` numbers of `memory`, from `start` on."""
        struct, self.memory = self.struct, memory
        starts = start + np.cumsum([0] + [LANES * (self.blocks if varies else 1) for varies in self._varies])
        self.row_start: list[int] = starts[:-1].tolist()  # of each parameter row
        self._row_values = [
            memory[first : first + self.count]
            if varies
            else np.broadcast_to(memory[first : first + 1], self.count)
            for first, varies in zip(self.row_start, self._varies, strict=True)
        ]
        struct.parameters = np.transpose([self._addresses(row) for row in range(len(self.row_start))])
        for row, value in enumerate(self.rows.rows):  # spare lanes compute with the first instance's values
            memory[starts[row] : starts[row + 1]] = np.ravel(value)[0]
        for flag in ("connected", "energised"):
            memory[starts[self.rows.first_row[flag]] : starts[self.rows.first_row[flag] + 1]] = 0.0

        struct.state_rows, struct.continuous = rows_of_states(self.equations), len(self.equations.continuous)
        self._states_at = int(starts[-1])
        self._signals_at = self._states_at + self.blocks * struct.state_rows * LANES
        struct.states = memory[self._states_at : self._signals_at]
        struct.signals = memory[self._signals_at : start + self.memory_size]
        everyone = np.arange(self.count)
        self._row_zero = self._states_at + everyone // LANES * struct.state_rows * LANES + everyone % LANES

    def _addresses(self, row: int) -> Indices:
        """Of a parameter row, in each block."""
        places = self.row_start[row] + LANES * self._differs[row] * np.arange(self.blocks)
        return self.memory.ctypes.data + self.memory.itemsize * places

    def kernel(self, name: str) -> Compiled:
        return kernel(self.equations, self.rows.layout, name, self.type, self._edition, self._keys)

    def compile(self, *kernels: str) -> None:
        for name in kernels:
            setattr(self.struct, name, self.kernel(name).address)

    def reads(self, parameter: str) -> bool:
        return parameter in mentioned(self.equations, self._edition)

    def write(self, instances: Indices, rows: ParameterRows) -> None:
        """Give those instances their parameters."""
        for row in self._key_rows:
            self.write_row(row, instances, rows.rows[row])
        for key, given in rows.profiles.items():
            self.profiles[key][instances] = given

    def write_row(self, row: int, instances: Indices, values: Any) -> None:
        own = self._row_values[row]
        if not self._differs[row] and np.count_nonzero(values != own[0]):
            self._differs[row] = True
            self.struct.parameters[row :: len(self.row_start)] = self._addresses(row)
        own[instances] = values

    def wires_of(self, instances: Indices, wiring: Wiring) -> Indices:
        """Where the wires of a batch with those instances lie in the group's."""
        order = np.lexsort((wiring.port, wiring.instance))
        instance, wires = wiring.instance[order], np.empty(len(order), np.int64)
        wires[order] = (
            self._first_wire[instances[instance]] + np.arange(len(order)) - instance.searchsorted(instance)
        )
        return wires

    def rows_of(self, name: str, value: Any) -> tuple[Any, ...]:
        """A parameter's value, as the rows that it takes."""
        if (name, "complex") in self.rows.layout:
            return np.real(value), np.imag(value)
        return value if isinstance(value, tuple) else (value,)

    def parameter_place(self, name: str) -> int:
        return self.row_start[self.rows.first_row[name]]

    def parameter(self, name: str, part: int = 0) -> Reals:
        """A parameter of every instance; a writable view where it varies."""
        return self._row_values[self.rows.first_row[name] + part]

    def state_places(self, name: str, bank: int = 0) -> Indices:
        """Where a state lies in memory: bank 0 now, 1 at the step's start, 2 its rate there."""
        first = 0 if bank == 0 else len(self.state_row) + (bank - 1) * self.struct.continuous
        return self._row_zero + (first + self.state_row[name]) * LANES

    def state(self, name: str, bank: int = 0) -> Reals:
        return self.memory[self.state_places(name, bank)]

    @property
    def continuous_states(self) -> Reals:
        """A writable view of their present values, block by block."""
        return self.struct.states.reshape(self.blocks, -1)[:, : self.struct.continuous * LANES]

    def set_state(self, name: str, instances: Any, values: Any) -> None:
        self.memory[self.state_places(name)[instances]] = values

    def as_arguments(self, instances: Indices | slice = slice(None)) -> tuple[Any, Any]:
        """`x` and `p` for the model's equations, with an array in place of each number."""
        return (
            _Fields(self.state_row, lambda name: self.memory[self.state_places(name)[instances]]),
            _Fields(self.rows.first_row, lambda name: self.parameter(name)[instances]),
        )

    def sampled(self, signal: str) -> Reals:
        """A signal of every instance, as it was at the last sample."""
        return self.memory[self.places(signal, np.arange(self.count))]

    def places(self, name: str, instances: Indices) -> Indices | None:
        """Where a signal or a state of those instances lies in memory."""
        if name in self.signal_row:
            rows = instances // LANES * len(self.signal_row) + self.signal_row[name]
            return self._signals_at + rows * LANES + instances % LANES
        return self.state_places(name)[instances] if name in self.state_row else None

    def slots(self, instances: Indices, ports: Indices | int) -> Indices:
        return self.struct.first_slot + (instances // LANES * self.ports + ports) * LANES + instances % LANES

    @property
    def due_s(self) -> Reals:
        """When each instance expects to switch next."""
        due_s = self.memory[self._row_zero + (self.struct.state_rows - 1) * LANES]
        return np.minimum(due_s, self.sampled(OWN_DUE)) if self.equations.own_due else due_s

    @property
    def switched_on(self) -> Flags:
        connected = self.parameter("connected") != 0
        return connected & (self.state("status") > 0) if "status" in self.equations.discrete else connected

    @property
    def admittance_pu(self) -> Phasors:
        """What each instance puts into the matrix now."""
        return (self.parameter("admittance_pu") + 1j * self.parameter("admittance_pu", 1)) * self.switched_on

    def _at_port(self, phasors: Phasors, port: int) -> Phasors:
        return phasors[self.slots(np.arange(self.count), port) - self.struct.first_slot]

    @property
    def v_pu(self) -> Reals:
        """At each instance's first port."""
        return np.abs(self._at_port(self.struct.volts, 0))

    @property
    def share_of_limit(self) -> Reals:
        """Each instance's greatest line current over its limit; 0 where it is off, or has no limit."""
        if self.equations.i_max_key is None:
            return np.zeros(self.count)
        drawn: dict[str, Any] = dict.fromkeys(SEQUENCE_NAMES, 0j)
        for port, name in enumerate(self.equations.ports):
            volts, amps = self._at_port(self.struct.volts, port), self._at_port(self.struct.amps, port)
            drawn[name] = amps + self.admittance_pu * volts
        # On their own base, a delta's line currents have the negative sequence reversed.
        negative: Any = np.where(self.parameter("in_delta"), -drawn["negative"], drawn["negative"])
        greatest = np.abs(phases_of((drawn["positive"], negative, drawn["zero"]))).max(axis=0)
        return greatest * self.switched_on / self.parameter(self.equations.i_max_key)

    @property
    def is_overloaded(self) -> bool:
        """Whether the equilibrium that was last sought is beyond some instance's limits."""
        state = self.equations.unreachable_state
        return bool((self.share_of_limit > 1).any() or (state and self.state(state)[self.switched_on].any()))

    @property
    def at_current_limit(self) -> Flags:
        share = self.share_of_limit
        return (share >= AT_LIMIT) | (share > 0) & (self.v_pu < COLLAPSED_PU)

    def wire_pairs(self) -> tuple[Indices, Indices]:
        """The pairs of wires, one drawing and one sensing, between which its admittance acts."""
        port = self.wiring.instance * self.ports + self.wiring.port
        first, end = np.searchsorted(port, port), np.searchsorted(port, port, "right")
        count = (end - first) * (self.wiring.draw != 0)
        drawing = np.repeat(np.arange(len(port)), count)
        return drawing, first[drawing] + np.arange(len(drawing)) - np.repeat(np.cumsum(count) - count, count)


def addresses(groups: Iterable[DeviceGroup]) -> list[int]:
    return [group.struct.address for group in groups]
