"""Compiled: samples, stop conditions and the extreme voltages."""

from typing import Any

from dynsim.base.times import NEVER
from dynsim.engine.chores import COUNT_EXTREME, SENSE, watched_squared
from dynsim.engine.sharing import LEAST_NUMBERS, divide, sweep
from dynsim.engine.workspace import DISTANCE, GREATEST, MEAN, group_at, step_at
from dynsim.modelling.maths import sqrt


def observe(w: Any, addresses: Any) -> None:
    """Bring those groups' signals up to date."""
    memory = w.memory
    for address in addresses:
        group = group_at(address)
        if group.first_slot >= w.sensing_slots:
            sweep(w, group, SENSE)
        sweep(w, group, group.observe)
    for k in range(len(w.combined)):
        first, end, how = w.combine_start[k], w.combine_start[k + 1], w.combine_how[k]
        value = memory[w.combine_from[first]]
        for part in range(first + 1, end):
            other = memory[w.combine_from[part]]
            value = max(value, other) if how == GREATEST else value + other
        if how == DISTANCE:
            at = w.combine_from[first:end]
            value = sqrt((memory[at[0]] - memory[at[2]]) ** 2 + (memory[at[1]] - memory[at[3]]) ** 2)
        memory[w.combined[k]] = value / (end - first) if how == MEAN else value


def sample(w: Any) -> None:
    step_at(w.step).t = w.t
    observe(w, w.recorded)
    memory, rows = w.memory, len(w.sample_times_s)
    for series in range(len(w.series_start) - 1):
        first, end = w.series_start[series], w.series_start[series + 1]
        places, row = w.channel_from[first:end], w.samples[first * rows + (end - first) * w.sample_rows :]
        for k in range(len(places)):
            row[k] = memory[places[k]]
    w.sample_times_s[w.sample_rows] = w.t
    w.sample_rows += 1


def stop_due_s(w: Any) -> float:
    """When a stop condition will have held for long enough, if it goes on holding."""
    if not len(w.stop_from):
        return NEVER
    step_at(w.step).t = w.t
    observe(w, w.guarded)
    due_s = NEVER
    for k in range(len(w.stop_from)):
        excess = w.stop_sign[k] * (w.memory[w.stop_from[k]] - w.stop_threshold[k])
        if not excess > 0:
            w.stop_since_s[k] = NEVER
        elif w.stop_since_s[k] == NEVER:
            w.stop_since_s[k] = w.t - w.last_step_s * excess / (excess - w.stop_excess[k])
        w.stop_excess[k] = excess
        if w.stop_since_s[k] + w.stop_hold_s[k] < due_s:
            due_s, w.stop_met = w.stop_since_s[k] + w.stop_hold_s[k], k
    return due_s


def stop_begins(w: Any) -> bool:
    """Whether a stop condition holds now that did not at the step's start."""
    if len(w.stop_from):
        observe(w, w.guarded)
    for k in range(len(w.stop_from)):
        if (
            w.stop_sign[k] * (w.memory[w.stop_from[k]] - w.stop_threshold[k]) > 0
            and w.stop_since_s[k] == NEVER
        ):
            return True
    return False


def note_extremes(w: Any) -> None:
    """It counts before it searches: threads can share that, and a count has no branches."""
    if not len(w.watched):
        return
    _search(w, w.lowest_node, w.lowest_node + 1)
    _search(w, w.highest_node, w.highest_node + 1)
    if divide(w, COUNT_EXTREME, 0, len(w.watched), LEAST_NUMBERS, 0.0):
        _search(w, 0, len(w.watched))


def _search(w: Any, first: int, last: int) -> None:
    lowest, highest = w.lowest_squared, w.highest_squared
    for k in range(first, last):
        squared = watched_squared(w, k)
        if 0 < squared < lowest:  # dead nodes are in the event log instead
            lowest, w.lowest_node, w.lowest_at_s = squared, k, w.t
        if squared > highest:
            highest, w.highest_node, w.highest_at_s = squared, k, w.t
    w.lowest_squared, w.highest_squared = lowest, highest
