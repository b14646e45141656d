"""Carrying the waves over into a larger circuit, branch by branch, so that a transient goes on."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.storage.waves import QUADRATURE, SEGMENTS
from dynsim.engine.waves.network import WaveNetwork
from dynsim.network.circuit import Element
from dynsim.network.poles import conductor_count

Match = tuple[Any, Any]  # places in the old arrays, and in the new


class Pair(NamedTuple):
    old: DeviceGroup
    new: DeviceGroup
    instances: Indices  # the new place of each old one


def transfer_waves(old: WaveNetwork, new: WaveNetwork, pairs: Sequence[Pair]) -> None:
    """`new` has just been entered. What it alone has keeps the steady state that this gave it."""
    was, now = old._w, new._w
    legs, shunts, terminals = _devices(old, new, pairs)
    of_old, of_new = _branches_of_elements(old), _branches_of_elements(new)
    branches = [*legs, *shunts, *((own, of_new[element]) for element, own in of_old.items())]
    _copy(was.branches, now.branches, "admittance conductance volts amps state earlier_state", branches)
    _copy(was.branches, now.branches, "leg_source fading excess excess_amps", legs)
    _copy(was.terminals, now.terminals, "port", terminals)
    _copy(was.terminals, now.terminals, "quadrature", _widened(terminals, QUADRATURE))
    _start_new_terminals(new, pairs)
    machines = [(a, b) for a, b in terminals if a[0] < was.terminals.machines]
    _copy(was.terminals, now.terminals, "admittance", machines)
    _copy(was.terminals, now.terminals, "emf", _widened(machines, 2))

    values = list(_values(old, new, legs, machines))
    _copy(was.waves, now.waves, "values", values)
    _copy(was.fundamentals, now.fundamentals, "phasors open_real open_imaginary", values)
    before, after = (
        was.fundamentals.segments.reshape(SEGMENTS, -1),
        now.fundamentals.segments.reshape(SEGMENTS, -1),
    )
    for source, target in values:
        after[:, target] = before[:, source]
    currents = dict(zip(old._opening, was.waves.current_before, strict=True))
    now.waves.current_before[:] = [currents.get(pole, 0.0) for pole in new._opening]
    now.waves.deadline_s, now.waves.stale = was.waves.deadline_s, True


def _start_new_terminals(new: WaveNetwork, pairs: Sequence[Pair]) -> None:
    """Where a device has got a place among other equations, that has seen the same wave all along."""
    devices, known = new.devices, {(pair.new, name) for pair in pairs for name in pair.old.instances_of}
    places = {
        (legs.group, name): own.start + np.array(instances)
        for legs, own in devices._terminal.items()
        if legs.kind == "converter"
        for name, instances in legs.group.instances_of.items()
    }
    seen = {name: own for (group, name), own in places.items() if (group, name) in known}
    matches = [(seen[key[1]], own) for key, own in places.items() if key not in known and key[1] in seen]
    _copy(new._w.terminals, new._w.terminals, "port", matches)
    _copy(new._w.terminals, new._w.terminals, "quadrature", _widened(matches, QUADRATURE))


def _copy(old: Any, new: Any, fields: str, matches: Sequence[Match]) -> None:
    if matches:
        source, target = map(np.concatenate, zip(*matches, strict=True))
        for field in fields.split():
            getattr(new, field)[target] = getattr(old, field)[source]


def _widened(matches: Sequence[Match], width: int) -> list[Match]:
    def each(places: Indices) -> Indices:
        return (width * places[:, None] + np.arange(width)).ravel()

    return [(each(source), each(target)) for source, target in matches]


def _devices(old: WaveNetwork, new: WaveNetwork, pairs: Sequence[Pair]) -> tuple[list[Match], ...]:
    """Legs, second branches and terminals. It also hands over what the legs were made for."""
    was, now = old.devices, new.devices
    legs, shunts, terminals = [], [], []
    for old_group, new_group, instances in (pair for pair in pairs if pair.old.has_terminal):
        before, after = was._of_group[old_group], now._of_group[new_group]
        own = after.of_instance[instances[before.instance], before.axis]
        legs.append((was.legs[before], now.legs[after][own]))
        if before in was.shunts:
            shunts.append((was.shunts[before], now.shunts[after][own]))
        if before in was._terminal:
            first = was._terminal[before].start
            terminals.append((first + np.arange(len(instances)), now._terminal[after].start + instances))
        after.snubber_pu[instances] = before.snubber_pu
        now._made_for[after][:, instances] = was._made_for[before]
        if before in was._probe_pu:
            now._probe_pu[after][instances] = was._probe_pu[before]
    return legs, shunts, terminals


def _branches_of_elements(network: WaveNetwork) -> dict[Element, Indices]:
    fixed, modes = network._fixed, network._fixed.modes
    branch, wire = np.unique(modes.branch, return_index=True)
    order = np.argsort(modes.element[wire], kind="stable")
    ends = np.searchsorted(modes.element[wire][order], np.arange(1, len(fixed.elements)))
    places = network._first_changing - len(modes.admittance) + branch[order]
    return dict(zip(fixed.elements, np.split(places, ends), strict=False)) | network._span


def _values(old: WaveNetwork, new: WaveNetwork, legs: list[Match], machines: list[Match]) -> Iterator[Match]:
    yield old._matrix.pattern.place, new._matrix.pattern.place
    for element, first in old._first_value.items():
        conductors = np.arange(conductor_count(element))
        yield first + conductors, new._first_value[element] + conductors
    before, after = _value_of_branch(old), _value_of_branch(new)
    yield from ((before[source], after[target]) for source, target in legs)
    for source, target in machines:
        for axis in range(3):
            yield old._w.terminals.drop_value[source] + axis, new._w.terminals.drop_value[target] + axis


def _value_of_branch(network: WaveNetwork) -> Indices:
    places = np.zeros(len(network._w.branches.amps), np.int64)
    for values, branches, _ in network._leg_meters:
        places[branches] = values
    return places
