"""A case's events as what they do, in order of time."""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_args, get_origin

import numpy as np

from dynsim.base.checking import checked
from dynsim.base.errors import InputError, listing, suggestion, warn
from dynsim.base.times import DAY_S, moment, spoken
from dynsim.case.dates import seconds_of_date
from dynsim.case.fleets.keys import IDENTITY, DeviceReader
from dynsim.case.fleets.validators import check_terminals, give_warnings
from dynsim.case.names import Names, is_glob
from dynsim.case.profiles.reader import by_name
from dynsim.case.schema import EVENTS, Change, Edit, Fault, PoleSwitching, Run
from dynsim.case.wiring.device_set import DeviceSet, wiring_keys
from dynsim.case.wiring.protection import ProtectionSet, arc_set
from dynsim.case.wiring.sources import SUPPLY
from dynsim.case.wiring.stacks import Stacks
from dynsim.case.wiring.terminals import Buses
from dynsim.modelling.batch import Batch, Declared
from dynsim.network.circuit import EARTH, Element
from dynsim.network.topology import feeding_primary

BOLTED_OHM = 1e-6
_FIXED_KEYS = (*IDENTITY, "phases", "connection")


@dataclass
class Action:
    at_s: float
    target: str  # for the log
    what: str
    closed: bool = True
    elements: list[Element] = field(default_factory=list)  # to close or open
    devices: list[tuple[str, str]] = field(default_factory=list)  # to connect or disconnect: type and name
    batches: list[Batch] = field(default_factory=list)  # devices with their new keys
    given: tuple[str, ...] = ()
    poles: list[tuple[Element, list[int], bool]] = field(default_factory=list)  # conductors, and if closed
    states: list[tuple[str, str, str, float]] = field(default_factory=list)  # type, name, state and value
    sets: list[DeviceSet] = field(default_factory=list)  # that `batches` were made from
    where: str = ""
    planned: bool = True  # whether the case has it; otherwise it was added during the run
    switching: PoleSwitching | None = None  # the event, whose poles depend on what is open by then


def changed(
    old: DeviceSet, rows: list[int], values: Mapping[str, Any], buses: Buses, where: str
) -> DeviceSet:
    """Some devices with new values, checked against their other keys."""
    new = _with_values(old, rows, values, buses, where)
    _check(new)
    return new


def _with_values(
    old: DeviceSet, rows: list[int], values: Mapping[str, Any], buses: Buses, where: str
) -> DeviceSet:
    new = replace(old.taken(rows, **values), where=lambda _: where)
    if "kv" in values:
        new.require(new.type != SUPPLY, "a source's voltage is set by v_pu")
        check_terminals(new, buses)
    return new


def _check(devices: DeviceSet) -> None:
    devices.check_rules()
    give_warnings(devices)


class EventReader:
    def __init__(
        self, run: Run, names: Names, devices: DeviceReader, folder: Path, unsettable: Collection[str]
    ) -> None:
        self._run, self.names, self._devices, self._folder = run, names, devices, folder
        self.buses, self._unsettable = devices.buses, unsettable
        self._closed = {name: element.closed for name, element in names.elements.items()}
        self._latest = dict(names.devices)  # as earlier events have left them
        types = {some.declared for some, _ in names.devices.values()}
        self._fixed_keys = {*_FIXED_KEYS, *(key for one in types for key in one.remote_port_keys.values())}
        self._fixed_keys |= {key for one in types for key in wiring_keys(one)}
        self._open_poles: dict[str, set[int]] = defaultdict(set)
        self.faults: list[Element] = []
        self.arcs: list[ProtectionSet] = []
        self._fault_names = {name.casefold() for name in names.elements}
        self._open_faults: dict[bytes, list[tuple[Element, float]]] = defaultdict(
            list
        )  # with when each clears

    def going_on_from(
        self,
        closed: Mapping[str, bool],
        open_poles: Mapping[str, set[int]],
        devices: Mapping[str, tuple[DeviceSet, int]] | None,
    ) -> "EventReader":
        """A reader of further events, for a run in that state. This one stays as it is."""
        other = copy.copy(self)
        other._closed, other._latest = {**self._closed, **closed}, dict(devices or self._latest)
        other._open_poles = defaultdict(set, open_poles)
        other.faults, other.arcs, other._fault_names = (
            list(self.faults),
            list(self.arcs),
            set(self._fault_names),
        )
        other._open_faults = defaultdict(list, {same: list(used) for same, used in self._open_faults.items()})
        return other

    @cached_property
    def list_keys(self) -> set[str]:
        """The devices' keys that hold a list."""
        return {
            key
            for declared in {some.declared for some, _ in self.names.devices.values()}
            for key, declaration in declared.model_fields.items()
            if {tuple, list}
            & set(map(get_origin, (declaration.annotation, *get_args(declaration.annotation))))
        }

    def edits(self, edits: list[tuple[Mapping[str, Any], str]]) -> list[Action]:
        """Changes made before the operating point is found."""
        checked_edits = [(checked(Edit, written, where), where) for written, where in edits]
        return self._batched([self._change(0.0, edit, where) for edit, where in checked_edits])

    def _batched(self, actions: list[Action]) -> list[Action]:
        """Check what they make of devices, and give them their batches."""
        stacks = Stacks([some for action in actions for some in action.sets])
        stacks.check(_check)
        batches = iter(stacks.batches(self.buses.network.frequency_hz))
        for action in actions:
            action.batches = [next(batches) for _ in action.sets]
        return actions

    def read(self, events: list[tuple[Mapping[str, Any], str]]) -> list[Action]:
        timed = []
        for written, where in events:
            kind = str(written.get("type"))
            if kind not in EVENTS:
                cause = f"unknown type {kind!r}" if "type" in written else "the key 'type' is missing"
                raise InputError(f"{where}: {cause}. {suggestion(kind, EVENTS)}")
            event = checked(EVENTS[kind], written, where)
            timed.append((self._time_s(event.at, where), event, where))
        actions: list[Action] = []
        for at_s, event, where in sorted(timed, key=lambda entry: entry[0]):
            if isinstance(event, Fault):
                actions += self._fault(at_s, event, where)
            elif isinstance(event, Change):
                actions.append(self._change(at_s, event, where))
            elif isinstance(event, PoleSwitching):
                actions.append(self.switching(at_s, event, where))
        self._batched(actions)
        late = [where for at_s, _, where in timed if at_s > self._run.duration + 1e-9]
        if late:
            others = f", and {len(late) - 1} more" if late[1:] else ""
            warn(f"{late[0]}{others}: never happens, being after the end at {spoken(self._run.duration)}.")
        return sorted(actions, key=lambda action: action.at_s)

    def _time_s(self, written: Any, where: str) -> float:
        try:
            dated_s = seconds_of_date(written, self._run.calendar, where)
            at_s = moment(written, self._run.start) if dated_s is None else dated_s
        except ValueError as error:
            raise InputError(f"{where}: at = {written!r}: {error}.") from None
        return at_s + DAY_S * (at_s < 0)

    def _fault(self, at_s: float, fault: Fault, where: str) -> Iterator[Action]:
        if fault.upstream_of:
            fault = fault.model_copy(update={"bus": self._primary_of(fault.upstream_of, where)})
        try:
            nodes = np.array([node for node in dict.fromkeys(self.buses.listed(fault.bus)) if node != EARTH])
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if len(nodes) < 1 + fault.between_phases:
            raise InputError(f"{where}: bus = {fault.bus!r} names too few nodes for this fault.")
        shape = len(nodes) * np.eye(len(nodes)) - 1 if fault.between_phases else np.eye(len(nodes))
        admittance = np.asarray(shape / complex(max(fault.r_ohm, BOLTED_OHM), fault.x_ohm), complex)
        clears_s = at_s + (fault.duration or np.inf)

        # A fault that recurs keeps its element.
        same = nodes.tobytes() + admittance.tobytes() + fault.name.encode()
        alike = [] if fault.temporary else self._open_faults[same]
        if alike and alike[0][1] < at_s:
            element = alike.pop(0)[0]
        else:
            element = Element(self._fault_name(fault), nodes, admittance, 1, len(nodes), closed=False)
            self.faults.append(element)
        alike.append((element, clears_s))

        label, path = fault.name or fault.bus, "between phases" if fault.between_phases else "to earth"
        what = f"{'temporary ' * fault.temporary}fault of {fault.r_ohm:g} ohm {path}"
        actions = [Action(at_s, label, what, True, [element])]
        if fault.duration:
            actions.append(Action(clears_s, label, "fault cleared", False, [element]))
        if fault.temporary:
            if len(nodes) > 4:
                raise InputError(f"{where}: a temporary fault has at most four nodes. Split it into several.")
            self.arcs.append(arc := arc_set(element, label, fault.extinction_a, fault.deionisation, where))
            for action in actions:
                action.states = arc.by_hand(arc.names[0], action.closed)
        yield from actions

    def _fault_name(self, fault: Fault) -> str:
        name = f"fault.{fault.name or len(self.faults) + 1}"
        while name.casefold() in self._fault_names:
            name += f"_{len(self.faults) + 1}"
        self._fault_names.add(name.casefold())
        return name

    def _primary_of(self, written: str, where: str) -> str:
        name = self.names.find(written, where)[0]
        devices, row = self.names.devices.get(name, (None, 0))
        network = self.buses.network
        if devices is None or not devices.buses[row]:
            raise InputError(f"{where}: upstream_of: {name} is no device or load. Give a 'bus'.")
        if not (primary := feeding_primary(network, devices.branches[row, 0, 0])):
            raise InputError(f"{where}: upstream_of: no transformer feeds {name}. Give a 'bus'.")
        return str(primary)

    def targets(self, targets: Sequence[str], where: str) -> list[str]:
        """A lumped load stands for the homes split from it too."""
        homes = self.buses.network.homes
        named = (name for written in targets for name in self.names.find(written, where))
        return list(dict.fromkeys(one for name in named for one in (name, *homes.get(name, ()))))

    def switching(self, at_s: float, event: PoleSwitching, where: str) -> Action:
        action = Action(at_s, listing(event.target), f"{event.type}ed", closed=event.type == "connect")
        action.switching, action.where = event, where
        if event.poles:
            action.what += f" on pole{'s' * (len(event.poles) > 1)} {listing(map(str, event.poles))}"
        for name in self.targets(event.target, where):
            devices = self.names.devices.get(name, (None,))[0]
            if event.poles:
                self._switch_poles(action, name, event, where)
            elif isinstance(devices, ProtectionSet):
                action.states += devices.by_hand(name, action.closed)
                if action.closed and not (switched := devices.sites[name].switched).closed:  # normally open
                    action.elements.append(switched)
                    self._closed[switched.name] = True
            elif name in self.names.elements:
                if action.closed and (opened := self._open_poles.pop(name, None)):
                    action.poles.append((self.names.elements[name], sorted(opened), True))
                elif (
                    self._closed[name] == action.closed
                    and len(event.target) == 1
                    and not is_glob(event.target[0])
                ):
                    warn(f"{where}: {name} is {event.type}ed already, so this does nothing.")
                self._closed[name] = action.closed
                action.elements.append(self.names.elements[name])
            else:
                action.devices.append((self.names.devices[name][0].type, name))
        return action

    def _switch_poles(self, action: Action, name: str, event: PoleSwitching, where: str) -> None:
        element, network = self.names.elements.get(name), self.buses.network
        if element is None:
            raise InputError(f"{where}: {name} has no poles. Name a line, a switch or another element.")
        if event.terminal > element.terminals:
            raise InputError(f"{where}: terminal = {event.terminal}, but {name} has {element.terminals}.")
        nodes = element.nodes[element.nodes < len(network.node_bus)].tolist()  # without a source's own
        width = len(nodes) // element.terminals
        own = range((event.terminal - 1) * width, event.terminal * width)
        numbered = {int(network.node_number[nodes[k]]): k for k in own if nodes[k] != EARTH}
        for pole in set(event.poles or ()) - set(numbered):
            has = listing(map(str, numbered)) or "earth"
            raise InputError(
                f"{where}: {name} has no pole {pole}. Its terminal {event.terminal} is on {has}."
            )
        conductors, opened = {numbered[pole] for pole in event.poles or ()}, self._open_poles[name]
        if action.closed and not self._closed[name]:  # the others stay open
            opened |= set(numbered.values())
            self._closed[name] = True
            action.elements.append(element)
            action.poles.append((element, sorted(opened), False))
        elif conductors.isdisjoint(opened) if action.closed else conductors <= opened:
            warn(f"{where}: those poles of {name} are {event.type}ed already, so this does nothing.")
        (opened.difference_update if action.closed else opened.update)(conductors)
        action.poles.append((element, sorted(conductors), action.closed))

    def _change(self, at_s: float, event: Change | Edit, where: str) -> Action:
        self._check_keys(event.values, where)
        said = ", ".join(f"{key} = {value}" for key, value in event.values.items())
        action = Action(at_s, listing(event.target), f"set {said}", given=tuple(event.values), where=where)
        rows = defaultdict(list)
        for name in self.targets(event.target, where):
            if name in self.names.elements and list(event.values) == ["connected"]:
                action.closed = event.values["connected"]
                if not isinstance(action.closed, bool):
                    raise InputError(f"{where}: connected = {action.closed!r}: it should be true or false.")
                action.elements.append(self.names.elements[name])
                self._closed[name] = action.closed
            else:
                self._check_target(name, event.values, where)
                rows[self._latest[name][0]].append(self._latest[name][1])
        for old, chosen in rows.items():
            values = {key: self._value(old, chosen, key, value, where) for key, value in event.values.items()}
            new = _with_values(old, chosen, values, self.buses, where)
            self._latest.update((name, (new, row)) for row, name in enumerate(new.names))
            action.sets.append(new)
        return action

    def _check_keys(self, keys: Collection[str], where: str) -> None:
        for key in set(keys) & self._fixed_keys:
            raise InputError(f"{where}: {key!r} cannot be set in a run. Connect a second device instead.")

    def _check_target(self, name: str, keys: Collection[str], where: str) -> None:
        if name in self.buses.network.homes and {"kw", "kvar", "kv"} & set(keys):
            raise InputError(
                f"{where}: {name} is split into homes, so its rating cannot be set. Set its profile."
            )
        if name in self._unsettable:
            raise InputError(
                f"{where}: {name} changes its role with a transfer switch; its keys cannot be set."
            )
        if name not in self._latest:
            raise InputError(f"{where}: {name} has no keys to set but 'connected'.")

    def settable(self, targets: Sequence[str], keys: Collection[str], where: str) -> list[str]:
        """The devices that a `set` of these keys would change."""
        self._check_keys(keys, where)
        names = self.targets(targets, where)
        for name in names:
            if name in self.names.elements and "connected" in keys:
                raise InputError(
                    f"{where}: {name} is opened and closed by the events disconnect and connect."
                )
            self._check_target(name, keys, where)
        for declared in dict.fromkeys(self._latest[name][0].declared for name in names):
            for key in keys:
                self.checked(declared, key, [], lambda _: where)
        return names

    def checked(
        self, declared: Declared, key: str, written: list[Any], where: Callable[[int], str]
    ) -> list[Any]:
        return self._devices.values(declared, key, written, self._folder, where)

    def _value(self, devices: DeviceSet, rows: list[int], key: str, written: Any, where: str) -> Any:
        """One for all, or a profile for each."""
        each = by_name(written, [devices.names[row] for row in rows])
        values = self.checked(devices.declared, key, each or [written], lambda _: where)
        return np.array(values) if each else values[0]
