"""A case, checked against its network and turned into what the engine takes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dynsim.base import limits
from dynsim.base.arrays import Indices
from dynsim.base.checking import checked
from dynsim.base.errors import InputError, listing, warn
from dynsim.base.garbage_collection import collector_paused
from dynsim.base.profile import Profile
from dynsim.case.case import Case
from dynsim.case.controllers.reader import Controller, channels_read, read_controllers
from dynsim.case.controllers.room import spare_batches
from dynsim.case.dates import warn_of_clock_changes
from dynsim.case.events import Action, EventReader
from dynsim.case.fleets.keys import DeviceReader, Rows
from dynsim.case.fleets.placement import Placer, is_placed_by_rule
from dynsim.case.fleets.plug_times import with_plug_times_read
from dynsim.case.fleets.replacing import replacing_rows
from dynsim.case.fleets.tables import customer_rows, fleet_rows, give_names, shapes_in_force
from dynsim.case.fleets.validators import check_sizes, check_terminals, give_warnings, warn_of_customers
from dynsim.case.library import read_network
from dynsim.case.names import Names
from dynsim.case.outputs.channels import Channels, default_interval_s, device_owners
from dynsim.case.outputs.inventory import Inventory, inventory_of, judged_channels
from dynsim.case.outputs.standards import limits_from
from dynsim.case.schema import Condition, Record, Run
from dynsim.case.sessions.charge_points import SessionLog, name_after_points, sized_for, with_sessions
from dynsim.case.sessions.table import SessionTable, read_sessions
from dynsim.case.supervisors import Supervisor, SupervisorReader
from dynsim.case.wiring.controls import Dispatcher, control_sets, dispatchers_of
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.case.wiring.metering import network_owners
from dynsim.case.wiring.protection import ProtectionSet, protection_sets
from dynsim.case.wiring.sources import SUPPLY, with_supplies
from dynsim.case.wiring.stacks import Stacks
from dynsim.case.wiring.terminals import Buses
from dynsim.modelling.batch import Batch, Probe, Stop
from dynsim.network.circuit import Element, Network, Shapes
from dynsim.network.importing import is_pandapower


@dataclass
class Scenario:
    case: Case
    run: Run
    every_s: float
    dense_every_s: float
    network: Network
    shapes: Shapes | None
    node_bus: Indices
    elements: list[Element]
    devices: list[DeviceSet]  # the case's own
    fleets: list[Rows]  # each of its fleets, as a table
    session_logs: list[SessionLog]
    customers: list[DeviceSet]  # the network's
    batches: list[Batch]  # of devices, sources and meters
    profiles: list[Profile]  # that the case names, in its events too
    supervisors: list[Supervisor]
    dispatchers: list[Dispatcher]
    edits: list[Action]  # before the start
    actions: list[Action]
    recorded: list[Probe]
    stops: list[Stop]
    inventory: Inventory
    limits: dict[str, Any] | None  # of compliance, if the case asks for it
    events: EventReader  # as the last event has left it
    channels: Channels
    meters: list[Batch]  # among the batches
    controllers: list[Controller]
    watched: list[Probe] = field(default_factory=list)  # sampled for running statistics, but not written
    protection: list[ProtectionSet] = field(default_factory=list)  # that acts, and temporary faults' arcs
    adjustable: bool = False  # whether any key may be set, and any device's channel read, while it runs
    kept_nodes: Sequence[int] = ()  # that must not be eliminated, although no device is on them
    # Room for what no event foresees: devices with other equations, and elements that may be switched.
    spare_batches: list[Batch] = field(default_factory=list)
    spare_elements: list[Element] = field(default_factory=list)

    def with_access(self, channels: Sequence[str] = (), where: str = "") -> "Scenario":
        """Adjustable, and with the meters that reading these channels of the network needs."""
        if not channels:
            return replace(self, adjustable=True)
        chosen = self.channels.copy()
        chosen.select(channels, where)
        batches, meters = [batch for batch in self.batches if batch not in self.meters], chosen.meters()
        return replace(self, adjustable=True, channels=chosen, meters=meters, batches=batches + meters)


@collector_paused()
def resolve(case: Case, also: Sequence[str] = (), channels_from: str = "") -> Scenario:
    """`also` names signals to record of everything that has them. `channels_from` is for messages."""
    origin, folder = case._origin, case._folder

    def numbered(kind: str, tables: list[dict[str, Any]]) -> list[tuple[Any, str]]:
        if not isinstance(tables, Sequence) or not all(isinstance(table, Mapping) for table in tables):
            raise InputError(f"{origin}: {kind}s must be a list of dictionaries, one for each {kind}.")
        return [(table, f"{origin}, [[{kind}]] {number}") for number, table in enumerate(tables, 1)]

    run = checked(Run, case.run, f"{origin}, [run]")
    record = checked(Record, case.record, f"{origin}, [record]")
    step_s = run.steps_s[-1]
    mend = "Lengthen the step or record.every, or use the mode auto."
    limits.within(run.duration / min(step_s, record.every or step_s), limits.STEPS, "steps", origin, mend)
    network = read_network(case.network, folder, origin)
    if is_pandapower(case.network):  # its tables are not plain enough to be kept with a result
        case = replace(case, network=network)
    limits.within(len(network.node_bus), limits.NODES, "nodes", network.origin)
    for warning in network.warnings:
        warn(warning)
    shapes = shapes_in_force(network, run)

    reader = DeviceReader(run, Buses(network), case.allow_code)
    written = [*numbered("fleet", case.fleets), *numbered("device", case.devices)]
    session_tables = [
        read_sessions(keys["sessions"], run, folder, f"{where}, sessions") if "sessions" in keys else None
        for keys, where in written
    ]
    sized = [
        (sized_for(fleet, table), where)
        for (fleet, where), table in zip(written[: len(case.fleets)], session_tables, strict=False)
    ]
    placer = Placer(reader, sized, case.services, folder, origin)
    fleets, replaced = [], set()
    for fleet, where in sized:
        if "replaces" in fleet:
            fleets.append(replacing_rows(fleet, reader.buses, shapes, folder, where))
            replaced |= set(fleets[-1].columns["name"])
        elif is_placed_by_rule(fleet):
            fleets.append(placer.rows(fleet, where))
        else:
            fleets.append(fleet_rows(fleet, folder, where))
    if (network := placer.network()) is not reader.buses.network:
        limits.within(len(network.node_bus), limits.NODES, "nodes", f"{origin}, [services]")
        reader.buses = Buses(network)
    buses, supplied = reader.buses, with_supplies(network, shapes)
    elements = buses.elements = list(supplied.elements.values())

    devices: list[DeviceSet] = []
    nameless: Counter[str] = Counter()
    session_logs: list[SessionLog] = []

    def read(rows: Rows, fleet: Mapping[str, Any] | None, table: SessionTable | None) -> list[DeviceSet]:
        if fleet and table:
            name_after_points(rows, fleet, table)
        name = give_names(rows, fleet, nameless) if fleet else ""
        sets = reader.read_unchecked(with_plug_times_read(rows, run), fleet=name)
        if table:
            reader.check_rules()
            sets, logs = with_sessions(sets, fleet or {}, rows, table, run)
            session_logs.extend(logs)
        return sets

    for (fleet, _), rows, table in zip(sized, fleets, session_tables, strict=False):
        devices += read(rows, fleet, table)
    customers = reader.read(customer_rows(network, run, shapes, without=replaced))
    for (device, where), table in zip(written[len(sized) :], session_tables[len(sized) :], strict=True):
        devices += read(Rows(sized_for(device, None), where, folder), None, table)
    reader.check_rules()
    stacks = Stacks(devices)
    stacks.check(lambda own: _check(own, buses))
    warn_of_customers(customers)
    if any(p.period_s for p in reader.profiles.read.values()) or any(map(_repeats_daily, devices)):
        warn_of_clock_changes(run, origin)

    dispatchers = dispatchers_of(network, run, supplied.elements, customers)
    of_network = [*customers, *supplied.voltages, *control_sets(network, run, supplied.elements)]
    of_network += [dispatcher.control for dispatcher in dispatchers]
    protection = protection_sets(network, run, supplied.elements)
    of_network += protection
    names = Names(devices, of_network, elements)
    supervisors = SupervisorReader(names, reader, folder).read(
        numbered("transfer", case.transfers), numbered("shedding", case.sheddings)
    )
    for supervisor in supervisors:
        names.add(supervisor.control)
        of_network.append(supervisor.control)
    two_roles = {
        name
        for one in supervisors
        for order in one.orders.values()
        for b in order.batches
        for name in b.names
    }
    events = EventReader(run, names, reader, folder, unsettable=two_roles)
    edits = events.edits(numbered("edit", case.edits))
    actions = events.read(numbered("event", case.events))

    batches = stacks.batches(network.frequency_hz) + [some.batch(network.frequency_hz) for some in of_network]
    owners = [device_owners(b, k >= len(devices)) for k, b in enumerate(batches) if b.type != SUPPLY]
    # Faults have channels only on request, so that a glob such as "*.p_kw" does not take them in.
    asked = [
        *(record.channels or ()),
        *(str(stop.get("channel")) for stop, _ in numbered("stop", case.stops)),
        *channels_read(numbered("controller", case.controllers)),
    ]
    faults = events.faults if any(channel.casefold().startswith("fault") for channel in asked) else []
    channels = Channels([*owners, *network_owners(buses, elements + faults, owners)], run.uses_waves)
    recorded = (
        channels.default(
            run.mode == "emt" and (record.every or default_interval_s(step_s, run.duration)) <= 1e-3
        )
        if record.channels is None
        else channels.select(record.channels, channels_from or f"{origin}, [record]")
    )
    more = channels.all_of(also)
    stops = [
        stop for written, where in numbered("stop", case.stops) for stop in _stops(written, channels, where)
    ]
    inventory, standard = inventory_of(network, [*customers, *devices]), None
    if case.compliance is not None:
        standard = limits_from(case.compliance, network.frequency_hz, f"{origin}, [compliance]")
    watched = channels.named(judged_channels(inventory)) if standard else []
    controllers = read_controllers(
        numbered("controller", case.controllers), run, channels, events, folder, case.allow_code
    )
    meters = channels.meters()

    return Scenario(
        case=case,
        run=run,
        every_s=record.every or default_interval_s(step_s, run.duration),
        dense_every_s=(run.mode == "auto")
        * (record.every_dynamic or (0.0 if record.every else 10 * run.steps_s[0])),
        network=network,
        shapes=shapes,
        node_bus=supplied.node_bus,
        elements=elements + events.faults,
        devices=devices,
        fleets=fleets,
        session_logs=session_logs,
        customers=customers,
        batches=batches + [arc.batch(network.frequency_hz) for arc in events.arcs] + meters,
        profiles=list(reader.profiles.read.values()),
        supervisors=supervisors,
        dispatchers=dispatchers,
        edits=edits,
        actions=actions,
        recorded=[*recorded, *more],
        stops=stops,
        inventory=inventory,
        limits=standard,
        events=events,
        channels=channels,
        meters=meters,
        controllers=controllers,
        adjustable=bool(controllers),
        spare_batches=list(spare_batches(controllers, events)),
        watched=watched,
        protection=protection + events.arcs,
    )


def _check(devices: DeviceSet, buses: Buses) -> None:
    check_terminals(devices, buses)
    check_sizes(devices)
    give_warnings(devices)


def _repeats_daily(devices: DeviceSet) -> bool:
    return any(np.any(value) for key, value in devices.values.items() if key == "daily" or "_windows" in key)


def _stops(written: Any, channels: Channels, where: str) -> list[Stop]:
    """One for each limit and each channel that matches."""
    condition = checked(Condition, written, where)
    probes = channels.select([condition.channel], where)
    if len({probe.signal for probe in probes}) > 1:
        signals = listing(probe.signal for probe in probes)
        raise InputError(f"{where}: {condition.channel!r} matches several signals, {signals}. Name one.")
    return [
        Stop(Probe(probe.type, probe.signal, [name]), sign, threshold, condition.hold)
        for sign, threshold in ((-1, condition.below), (1, condition.above))
        if threshold is not None
        for probe in probes
        for name in probe.names
    ]
