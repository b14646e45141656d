"""Moving a run into a system that has all that its own has, and more: meters, faults or equations."""

from typing import Any

import numpy as np

from dynsim.engine.assembly import Failure
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.groups.kernels import rows_of_states
from dynsim.engine.storage.snapshot import restore
from dynsim.engine.storage.workspace import LANES, SOLVE_NETWORK
from dynsim.engine.system import System
from dynsim.engine.waves.devices import run_kernel
from dynsim.engine.waves.handover import Pair, transfer_waves


def transfer(old: System, new: System) -> None:
    """Both are adjustable. Nothing switches, and nothing is logged."""
    saved, pairs = old.snapshot(), _pairs(old, new)
    restore(new.w, saved, numbers_only=True)
    new._note_waves(False)
    new.set_quasi_static(old.is_quasi_static)
    for was, group, _ in pairs:
        new._group_of[was.type].update(
            {name: group for name, own in old._group_of[was.type].items() if own is was}
        )
    _copy_devices(old, new, pairs)
    new.w.node_volts[new.matrix.pattern.place] = old.w.node_volts[old.matrix.pattern.place]
    new.branches.take_over(old.branches, new.w.memory)
    new._regrouped = new._reprofiled = True
    new._adopt_states()
    if not old.on_waves:
        _solve_for_new_meters(new)
    _start_new_instances(new, pairs)
    _copy_devices(old, new, pairs, with_ports=old.on_waves)
    if old.on_waves:
        assert old.waves and new.waves
        new.enter_waves()
        _copy_devices(old, new, pairs)
        transfer_waves(old.waves, new.waves, pairs)
    for was, group, instances in pairs:
        if was in old._status:
            new._status[group][instances] = old._status[was]
    restore(new.w, saved, numbers_only=True)
    new.w.anderson.secants, new.w.extrapolation.active = 0, False
    new.w.anderson.depth = new.w.anderson.mixed = 0
    new.w.stops.since_s[:], new.w.stops.excess[:] = old.w.stops.since_s, old.w.stops.excess
    new.w.stops.met, new.started_at_rest = old.w.stops.met, old.started_at_rest


def _pairs(old: System, new: System) -> list[Pair]:
    def kind(group: DeviceGroup) -> Any:
        return group.type, group.equations, group.rows.layout

    homes, pairs = {kind(group): group for group in new.groups}, []
    for was in old.groups:
        instances, names = np.empty(was.count, np.int64), list(was.instances_of)
        instances[was.indices_of(names)] = homes[kind(was)].indices_of(names)
        pairs.append(Pair(was, homes[kind(was)], instances))
    return pairs


def _copy_devices(old: System, new: System, pairs: list[Pair], with_ports: bool = True) -> None:
    for was, group, instances in pairs:
        everyone = np.arange(was.count)
        for row, start in enumerate(was.row_start):
            group.write_row(row, instances, was.memory[start + everyone])
        rows = LANES * np.arange(rows_of_states(was.equations))[:, None]
        group.memory[group._row_zero[instances] + rows] = was.memory[was._row_zero + rows]
        for key, profiles in was.profiles.items():
            group.profiles[key][instances] = profiles
        ports = np.arange(was.ports)[:, None]
        for name in ("volts", "amps", "amps_solved") if with_ports else ():
            values = getattr(old.w.ports, name)[was.slots(everyone, ports)]
            getattr(new.w.ports, name)[group.slots(instances, ports)] = values
        if was.has_terminal:
            owner = was.wiring.instance
            wires = group._first_wire[instances[owner]] + np.arange(len(owner)) - was._first_wire[owner]
            group.wiring.sense[wires], group.wiring.draw[wires] = was.wiring.sense, was.wiring.draw


def _solve_for_new_meters(new: System) -> None:
    try:
        new.ask(SOLVE_NETWORK)
    except Failure:  # after changes that have not settled; the next solve deals with them
        new.w.node_volts[:] = np.nan_to_num(new.w.node_volts)


def _start_new_instances(new: System, pairs: list[Pair]) -> None:
    """A new meter's filter starts from the present voltage."""
    counts = {group: len(instances) for _, group, instances in pairs}
    for group in new.groups:
        if not group.has_terminal and group.struct.steady and group.count > counts.get(group, 0):
            run_kernel(new.w, group, "steady")
