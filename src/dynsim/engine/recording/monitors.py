"""Compiled: samples, stop conditions and the extreme voltages."""

from typing import Any

from dynsim.base.times import NEVER
from dynsim.engine.network.lu import solve_passive_nodes
from dynsim.engine.parallel.scheduler import LEAST_NUMBERS, divide, sweep
from dynsim.engine.parallel.tasks import COUNT_EXTREME, SENSE, watched_squared
from dynsim.engine.storage.workspace import DIFFERENCE, DISTANCE, GREATEST, MEAN, Workspace, group_at
from dynsim.modelling.maths import sqrt

FEW_NODES = 64


def observe(w: Workspace, addresses: Any) -> None:
    """Bring those groups' signals up to date. On waves, their own loop has done that."""
    memory = w.memory
    solve_passive_nodes(w, w.lu.metered)
    for address in addresses[: 0 if w.waves.active else len(addresses)]:
        group = group_at(address)
        if group.first_slot >= w.ports.sensing_slots:
            sweep(w, group, SENSE)
        sweep(w, group, group.observe)
        sweep(w, group, group.observe_waves)
    for k in range(len(w.channels.combined)):
        first, end, how = (
            w.channels.combine_start[k],
            w.channels.combine_start[k + 1],
            w.channels.combine_how[k],
        )
        value = memory[w.channels.combine_from[first]]
        for part in range(first + 1, end):
            other = memory[w.channels.combine_from[part]]
            value = max(value, other) if how == GREATEST else value + (-other if how == DIFFERENCE else other)
        if how == DISTANCE:
            at = w.channels.combine_from[first:end]
            value = sqrt((memory[at[0]] - memory[at[2]]) ** 2 + (memory[at[1]] - memory[at[3]]) ** 2)
        memory[w.channels.combined[k]] = value / (end - first) if how == MEAN else value


def sample(w: Workspace) -> None:
    w.step.t = w.clock.t
    observe(w, w.groups.recorded)
    if w.channels.only_observe:
        return
    memory, rows = w.memory, len(w.channels.sample_times_s)
    for series in range(len(w.channels.series_start) - 1):
        first, end = w.channels.series_start[series], w.channels.series_start[series + 1]
        places, row = (
            w.channels.places[first:end],
            w.channels.samples[first * rows + (end - first) * w.channels.sample_rows :],
        )
        for k in range(len(places)):
            row[k] = memory[places[k]]
    w.channels.sample_times_s[w.channels.sample_rows] = w.clock.t
    w.channels.sample_rows += 1


def stop_due_s(w: Workspace) -> float:
    """When a stop condition will have held for long enough, if it goes on holding."""
    if not len(w.stops.places):
        return NEVER
    w.step.t = w.clock.t
    observe(w, w.groups.guarded)
    due_s = NEVER
    for k in range(len(w.stops.places)):
        excess = w.stops.sign[k] * (w.memory[w.stops.places[k]] - w.stops.threshold[k])
        if not excess > 0:
            w.stops.since_s[k] = NEVER
        elif w.stops.since_s[k] == NEVER:
            w.stops.since_s[k] = w.clock.t - w.clock.last_step_s * excess / (excess - w.stops.excess[k])
        w.stops.excess[k] = excess
        if w.stops.since_s[k] + w.stops.hold_s[k] < due_s:
            due_s, w.stops.met = w.stops.since_s[k] + w.stops.hold_s[k], k
    return due_s


def stop_begins(w: Workspace) -> bool:
    """Whether a stop condition holds now that did not at the step's start."""
    if len(w.stops.places):
        observe(w, w.groups.guarded)
    for k in range(len(w.stops.places)):
        if (
            w.stops.sign[k] * (w.memory[w.stops.places[k]] - w.stops.threshold[k]) > 0
            and w.stops.since_s[k] == NEVER
        ):
            return True
    return False


def note_extremes(w: Workspace) -> None:
    """Among many nodes it counts before it searches: threads can share that, and a count has no branches."""
    if len(w.extremes.nodes) < FEW_NODES:
        _search(w, 0, len(w.extremes.nodes))
        return
    _search(w, w.extremes.lowest_node, w.extremes.lowest_node + 1)
    _search(w, w.extremes.highest_node, w.extremes.highest_node + 1)
    if divide(w, COUNT_EXTREME, 0, len(w.extremes.nodes), LEAST_NUMBERS, 0.0):
        _search(w, 0, len(w.extremes.nodes))


def _search(w: Workspace, first: int, last: int) -> None:
    lowest, highest = w.extremes.lowest_squared, w.extremes.highest_squared
    for k in range(first, last):
        squared = watched_squared(w, k)
        if 0 < squared < lowest:  # dead nodes are in the event log instead
            lowest, w.extremes.lowest_node, w.extremes.lowest_at_s = squared, k, w.clock.t
        if squared > highest:
            highest, w.extremes.highest_node, w.extremes.highest_at_s = squared, k, w.clock.t
    w.extremes.lowest_squared, w.extremes.highest_squared = lowest, highest
