"""A network's fuses, reclosers and relays as devices, and the arcs of temporary faults."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsim.base.errors import listing, warn
from dynsim.case.schema import Run
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.devices import PARTS
from dynsim.modelling.batch import Batch, Drive, Through, Wiring, defaults_of
from dynsim.network.circuit import EARTH, Element, Network, Protection
from dynsim.network.poles import phase_conductors


@dataclass(frozen=True)
class Site:
    """Where a device senses and what it opens: elements of the simulation, and conductors of theirs."""

    monitored: Element
    sensed: tuple[int, ...]  # in the order of their nodes' numbers
    switched: Element
    poles: tuple[int, ...]
    phases: tuple[int, ...]  # the poles' node numbers
    label: str  # in the log


@dataclass(frozen=True, eq=False, kw_only=True)
class ProtectionSet(DeviceSet):
    """Devices with the same curves, on elements of one shape."""

    sites: Mapping[str, Site]

    def batch(self, frequency_hz: float) -> Batch:
        sites = [self.sites[name] for name in self.names]
        each = len(sites[0].sensed) if self.declared.per_branch else 1
        keys = self.keys.updated(omega_rad_s=2 * np.pi * frequency_hz)
        nodes, sensed = np.array([s.monitored.nodes for s in sites]), np.array([s.sensed for s in sites])

        device, phase, column = (index.ravel() for index in np.indices((*sensed.shape, nodes.shape[1])))
        instance, port = (device * each + phase, 0 * phase) if self.declared.per_branch else (device, phase)
        parts = [(instance, port + 3 * keys.senses_voltage, device, sensed[device, phase], column)]
        if keys.senses_voltage:
            device, port = (index.ravel() for index in np.indices((len(sites), 3)))
            parts.append((device, port, device, 0 * port - 1, sensed[device, port % sensed.shape[1]]))
        wires = np.hstack(parts)
        instance, port, device, row, column = wires[:, nodes[wires[2], wires[4]] != EARTH]
        sense = 1 / np.broadcast_to(keys.get("base_volts", 1.0), len(sites))[device].astype(complex)
        return Batch(
            self.type,
            self.names,
            each,
            keys.equations(),
            keys.taken(np.repeat(np.arange(len(sites)), each)),
            Wiring(instance, port, nodes[device, column], sense, np.zeros(len(sense), complex)),
            has_terminal=False,
            through=Through([site.monitored for site in sites], row, column),
            drives=[Drive(site.switched, "closed", None, None, site.poles) for site in sites],
        )

    def by_hand(self, name: str, closed: bool) -> list[tuple[str, str, str, float]]:
        """The states that an event sets to open or close a device."""
        states = dict.fromkeys(self.keys.cleared_by_hand, 0.0) | {"closed": float(closed)}
        return [(self.type, name, state, value) for state, value in states.items()]


def protection_sets(network: Network, run: Run, elements: Mapping[Element, Element]) -> list[ProtectionSet]:
    """Those that act in this run. `elements` gives the simulation's element for each of the network's."""
    if run.protection is None and (idle := [one.name for one in network.protection if one.imported]):
        warn(
            f"{network.origin}: these never operate: {listing(idle)}. Set run.protection = true to let "
            "them, or false to silence this."
        )
    if run.protection and not network.protection:
        warn(f"{network.origin}: run.protection is true, but the network has no fuse, recloser or relay.")
    alike = defaultdict(list)
    for one in network.protection:
        if not one.imported if run.protection is None else run.protection:
            shared = tuple(item for item in one.settings.items() if not isinstance(item[1], int | float))
            shape = len(elements[one.monitored].nodes), one.monitored.phases
            alike[one.name.partition(".")[0], one.model, tuple(one.settings), shared, shape].append(one)
    return [_set(kind, some, network, elements) for (kind, *_), some in alike.items()]


def _set(
    kind: str, alike: list[Protection], network: Network, elements: Mapping[Element, Element]
) -> ProtectionSet:
    first, declared = alike[0], PARTS[alike[0].model]
    sites = {one.name: _site(one, network, elements) for one in alike}
    buses = network.node_bus[[site.monitored.nodes[site.sensed[0]] for site in sites.values()]]
    values: dict[str, Any] = defaults_of(declared) | {"base_volts": network.base_volts[buses]}
    for key, value in first.settings.items():
        is_number = isinstance(value, int | float)
        values[key] = np.array([one.settings[key] for one in alike], float) if is_number else value
    made = _protection_set(kind, first.model, sites, values | {"closed": 1.0}, network.origin)
    made.check_rules()
    return made


def _site(one: Protection, network: Network, elements: Mapping[Element, Element]) -> Site:
    """A fuse's poles pair with what it senses in the order of the conductors."""
    sensed = np.array(phase_conductors(one.monitored, one.monitored_terminal))
    poles = np.array(phase_conductors(one.switched, one.switched_terminal))
    order = np.argsort(network.node_number[one.monitored.nodes[sensed]], kind="stable")
    poles = poles[order] if len(poles) == len(order) else poles
    return Site(
        elements[one.monitored],
        tuple(sensed[order].tolist()),
        elements[one.switched],
        tuple(poles.tolist()),
        tuple(network.node_number[one.switched.nodes[poles]].tolist()),
        one.name,
    )


def arc_set(
    fault: Element, label: str, extinction_a: float, deionisation_s: float, where: str
) -> ProtectionSet:
    """It is out until the fault's event strikes it."""
    every = tuple(range(len(fault.nodes)))
    sites = {f"arc.{fault.name.partition('.')[2]}": Site(fault, every, fault, every, (), label)}
    values = defaults_of(PARTS["arc"]) | {"extinction_a": extinction_a, "deionisation_s": deionisation_s}
    return _protection_set("arc", "arc", sites, values, where)


def _protection_set(
    kind: str, model: str, sites: dict[str, Site], values: dict[str, Any], where: str
) -> ProtectionSet:
    count, values = len(sites), values | {"sensed_phases": len(next(iter(sites.values())).sensed)}
    nowhere = np.full((count, 1, 2), EARTH)
    return ProtectionSet(
        kind, PARTS[model], list(sites), [""] * count, nowhere, values, lambda _: where, sites=sites
    )
