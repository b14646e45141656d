"""The keys that the devices have now. Only present values are kept, however often they are set."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.errors import listing
from dynsim.case.events import Action, changed
from dynsim.case.scenario import Scenario
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.engine import System
from dynsim.modelling.batch import Batch, Columns
from dynsim.modelling.roles import LoggedSessions
from dynsim.simulation.stepping.layout import LayoutError


class _Traced(dict[str, Any]):
    """Values that note which of them are read."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self.read: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self.read.add(key)
        return super().__getitem__(key)

    def __or__(self, other: Any) -> Any:
        return dict(self.items()) | other

    def items(self) -> Any:
        self.read.update(self)  # a copy cannot be followed
        return super().items()


class Cohort:
    """Devices that were last given a batch together, and the numbers that have been written to them since."""

    def __init__(self, devices: DeviceSet, frequency_hz: float, unplanned: Iterable[str] = ()) -> None:
        self.devices, self._frequency_hz = devices, frequency_hz
        self.written: dict[str, Reals] = {}  # by key, a value for each device
        self.unplanned = set(unplanned)  # keys that have been set by other means than the case's events
        self.reads: dict[str, set[str]] = {}  # of each parameter, the keys that it follows from

    @property
    def present(self) -> DeviceSet:
        return replace(self.devices, values=self.devices.values | self.written)

    @cached_property
    def batch(self) -> Batch:
        return self.devices.batch(self._frequency_hz)

    def _traced(self, work: Callable[[Any], Any], values: Mapping[str, Any]) -> tuple[Any, set[str]]:
        traced = _Traced(vars(self.batch.keys)["_values"] | values)
        return work(Columns(self.devices.declared, traced)), traced.read

    @cached_property
    def structural(self) -> set[str]:
        """The keys that take a new batch: they are states, or shape the equations, matrix or wiring."""
        devices = self.devices
        if type(devices) is not DeviceSet:
            return set(devices.values)
        read = self._traced(lambda keys: (keys.equations(), keys.base_kva, keys.admittance_pu), {})[1]
        read |= {"kv", "connected", *self.batch.equations.states, *devices.changing}
        read |= {key for key, value in devices.values.items() if np.asarray(value).dtype.kind != "f"}
        if devices.changing and (point := devices.declared.charge_point):  # sessions start from the batch
            blank = LoggedSessions._make(np.full((len(LoggedSessions._fields), self.batch.instances), np.nan))
            read |= self._traced(lambda keys: point.session_keys(blank, keys), {})[1]
            read = read.union(*(self.parameter(name)[1] for name in devices.changing))
        return read

    @cached_property
    def validated(self) -> set[str]:
        """The keys that rules and warnings look at."""
        return self._traced(lambda keys: [*keys.rules(), *keys.doubts()], {})[1]

    def parameter(self, name: str) -> tuple[Any, set[str]]:
        """Its present value for each instance, and the keys that it has been seen to follow from."""
        each = self.batch.instances_each
        written = {key: values.repeat(each) for key, values in self.written.items()}
        value, read = self._traced(lambda keys: keys.get(name), written)
        self.reads[name] = self.reads.get(name, set()) | read
        return value, self.reads[name]

    def followers(self, keys: Collection[str], parameters: Iterable[str]) -> list[str]:
        """Those of the parameters that follow from any of the keys."""
        for name in (name for name in parameters if name not in self.reads):
            self.parameter(name)
        return [name for name in parameters if not self.reads[name].isdisjoint(keys)]


class Part(NamedTuple):
    """Some of a list of devices that are in one cohort."""

    cohort: Cohort
    rows: Indices  # in the cohort
    places: Indices  # in the list


class Change(NamedTuple):
    cohort: Cohort
    batch: Batch


class PresentKeys:
    def __init__(self, system: System, scenario: Scenario) -> None:
        self._system, self._scenario, self._frequency_hz = system, scenario, scenario.network.frequency_hz
        self._homes: dict[str, tuple[Cohort, int]] = {}
        self.edition = object()  # another one whenever devices have changed their cohorts
        if scenario.adjustable:
            for devices in dict.fromkeys(some for some, _ in scenario.events.names.devices.values()):
                self.note(Cohort(devices, self._frequency_hz))

    def adopt(self, other: "PresentKeys") -> None:
        self._homes = dict(other._homes)

    def note(self, cohort: Cohort) -> None:
        if self._scenario.adjustable:
            self._homes.update((name, (cohort, row)) for row, name in enumerate(cohort.devices.names))
            self.edition = object()

    def by_name(self) -> dict[str, tuple[DeviceSet, int]]:
        present = {cohort: cohort.present for cohort in {cohort for cohort, _ in self._homes.values()}}
        return {name: (present[cohort], row) for name, (cohort, row) in self._homes.items()}

    def parts(self, names: Sequence[str]) -> list[Part]:
        members = defaultdict(list)
        for place, name in enumerate(names):
            cohort, row = self._homes[name]
            members[cohort].append((row, place))
        return [Part(cohort, *np.transpose(pairs)) for cohort, pairs in members.items()]

    def changes(self, names: Sequence[str], values: Mapping[str, Any], where: str) -> list[Change]:
        """What checked values make of those devices. An array has a value for each."""
        changes = []
        for cohort, rows, places in self.parts(names):
            own = {key: v[places] if isinstance(v, np.ndarray) else v for key, v in values.items()}
            if type(cohort.devices) is not DeviceSet and len(rows) == 1:
                own = {key: v.tolist()[0] if isinstance(v, np.ndarray) else v for key, v in own.items()}
            devices = changed(cohort.present, rows.tolist(), own, self._scenario.events.buses, where)
            new = Cohort(devices, self._frequency_hz, (*cohort.unplanned, *values))
            changes.append(Change(new, new.batch))
        return changes

    def changes_by(self, action: Action) -> list[Change]:
        """An event's batches hold for the keys that the case foresaw. Otherwise they are made anew."""
        changes = []
        for devices, batch in zip(action.sets, action.batches, strict=True):
            homes = (self._homes[name][0] for name in devices.names if self._homes)
            if action.planned and not any(cohort.unplanned for cohort in homes):
                changes.append(Change(Cohort(devices, self._frequency_hz), batch))
            else:
                values = {key: devices.values[key] for key in action.given}
                changes += self.changes(devices.names, values, action.where)
        return changes

    def check_room(self, changes: Sequence[Change], where: str, of_event: bool = False) -> None:
        if homeless := [batch for _, batch in changes if not self._system.has_room_for(batch)]:
            raise LayoutError(
                f"{where}: this gives {listing(homeless[0].names)} other equations, which only an event can.",
                batches=homeless,
                of_event=of_event,
            )

    def unplanned(self) -> Iterator[tuple[list[str], dict[str, Any]]]:
        """Devices, and the present values of the keys that a controller has set."""
        names = [name for name, (cohort, _) in self._homes.items() if cohort.unplanned]
        for cohort, rows, _ in self.parts(names):
            devices = cohort.present.taken(rows.tolist())
            values = {key: np.broadcast_to(devices.values[key], len(rows)) for key in cohort.unplanned}
            if "connected" in values:
                values["connected"] = np.array(
                    [self._system.is_connected(devices.type, n) for n in devices.names]
                )
            yield devices.names, {key: each.tolist() for key, each in values.items()}
