"""Compiled: the loop's own jobs. Each takes a range of items, so threads can share it as they do a kernel."""

from typing import Any

import numpy as np

from dynsim.engine.codegen.instructions import add_product, stretch, subtract_product
from dynsim.engine.codegen.struct import call
from dynsim.engine.parallel.secant_tasks import apply_secants, note_secant, take_guess
from dynsim.engine.storage.workspace import Group, Workspace, group_at
from dynsim.modelling.maths import squared

# Each stands in for a kernel's address.
SENSE, NOTE_SOLVED, COUNT_MOVED = 1, 2, 3  # the items are a group's blocks
FORWARD, BACKWARD = 4, 5  # partitions
EXTRAPOLATE, UPDATE_SLOPE = 6, 7  # the solution's parts
TAKE_GUESS, NOTE_SECANT, APPLY_SECANTS = 8, 9, 10  # spans of unknowns
COUNT_EXTREME = 11  # watched nodes


def do(w: Workspace, job: int, group: int, first: int, last: int, argument: float) -> int:
    """Gives what the job counts."""
    if job > COUNT_EXTREME:
        return call(job, group_at(group), w.step, first, last)
    if job == COUNT_MOVED:
        return count_moved(w, group_at(group), first, last, argument)
    if job == COUNT_EXTREME:
        return count_extreme(w, first, last)
    if job == SENSE:
        sense(w, group_at(group), first, last)
    elif job == NOTE_SOLVED:
        note_solved(w, group_at(group), first, last)
    elif job == FORWARD:
        forward(w, first, last)
    elif job == BACKWARD:
        backward(w, first, last)
    elif job == EXTRAPOLATE:
        extrapolate(w, first, last, argument)
    elif job == UPDATE_SLOPE:
        update_slope(w, first, last, argument)
    elif job == TAKE_GUESS:
        take_guess(w, first, last)
    elif job == NOTE_SECANT:
        note_secant(w, first, last, argument > 0)
    else:
        apply_secants(w, first, last, argument)
    return 0


def sense(w: Workspace, group: Group, first: int, last: int) -> None:
    """Give the ports of those blocks their voltages."""
    start, end, size = group.block_wire[first], group.block_wire[last], group.block_slots
    slots, nodes = stretch(w.ports.wire_slot, start, end), stretch(w.ports.wire_node, start, end)
    weights, own = stretch(w.ports.wire_sense, start, end), stretch(group.volts, first * size, last * size)
    x, volts = w.node_volts, w.ports.volts
    for k in range(len(own)):
        own[k] = 0
    for k in range(len(slots)):
        add_product(volts, slots[k], weights, k, x, nodes[k])


def note_solved(w: Workspace, group: Group, first: int, last: int) -> None:
    """Keep the currents of those blocks, as the ones that the voltages answer to."""
    drawn, solved = _currents(w, group, first, last)
    for k in range(len(drawn)):
        solved[k] = drawn[k]


def count_moved(w: Workspace, group: Group, first: int, last: int, tolerance: float) -> int:
    """How many of those blocks' currents have moved by more than `tolerance` since the last solve."""
    (drawn, solved), count = _currents(w, group, first, last), 0
    for k in range(len(drawn)):
        count += not squared(drawn[k] - solved[k]) <= tolerance * tolerance
    return count


def _currents(w: Workspace, group: Group, first: int, last: int) -> tuple[Any, Any]:
    start, end = first * group.block_slots, min(last * group.block_slots, len(group.drawn))
    solved = stretch(w.ports.amps_solved, group.first_slot + start, group.first_slot + end)
    return stretch(group.drawn, start, end), solved


def forward(w: Workspace, first: int, last: int) -> None:
    """Draw the currents from those partitions' nodes, and substitute forwards."""
    x, amps = w.node_volts, w.ports.amps
    slots, nodes, weights = w.lu.draw_slot, w.lu.draw_node, w.lu.draw_weight
    rows, columns, lower = w.lu.sweep_rows, w.lu.sweep_columns, w.lu.sweep_lower
    for partition in range(first, last):
        for node in range(w.lu.partition_start[partition], w.lu.partition_start[partition + 1]):
            x[node] = 0
        for k in range(w.lu.draw_start[partition], w.lu.draw_start[partition + 1]):
            subtract_product(x, nodes[k], weights, k, amps, slots[k])
        for k in range(w.lu.sweep_start[partition], w.lu.sweep_start[partition + 1]):
            subtract_product(x, rows[k], lower, k, x, columns[k])


def backward(w: Workspace, first: int, last: int) -> None:
    x, start, end = w.node_volts, w.lu.sweep_start[first], w.lu.sweep_start[last]
    rows, columns = stretch(w.lu.sweep_rows, start, end), stretch(w.lu.sweep_columns, start, end)
    upper = stretch(w.lu.sweep_upper, start, end)
    for k in range(len(rows)):
        back = np.uint64(len(rows) - 1 - k)
        subtract_product(x, columns[back], upper, back, x, rows[back])


def extrapolate(w: Workspace, first: int, last: int, since_s: float) -> None:
    for part in range(first, last):
        solution, anchor, slope = _part(w, part)
        for k in range(len(solution)):
            solution[k] = anchor[k] + slope[k] * since_s


def update_slope(w: Workspace, first: int, last: int, per_s: float) -> None:
    """With `per_s` 0 the extrapolation is flat, even after an anchor that is NaN."""
    for part in range(first, last):
        solution, anchor, slope = _part(w, part)
        for k in range(len(solution)):
            slope[k] = (solution[k] - anchor[k]) * per_s if per_s else 0.0
            anchor[k] = solution[k]


def _part(w: Workspace, part: int) -> tuple[Any, Any, Any]:
    start, end = w.extrapolation.parts[2 * part], w.extrapolation.parts[2 * part + 1]
    return (
        stretch(w.extrapolation.solution, start, end),
        stretch(w.extrapolation.anchor, start, end),
        stretch(w.extrapolation.slope, start, end),
    )


def count_extreme(w: Workspace, first: int, last: int) -> int:
    """How many of those watched nodes are beyond the lowest or the highest voltage so far."""
    count, lowest, highest = 0, w.extremes.lowest_squared, w.extremes.highest_squared
    for k in range(first, last):
        squared = watched_squared(w, k)
        count += (squared > 0) & (squared < lowest) | (squared > highest)
    return count


def watched_squared(w: Workspace, k: int) -> float:
    return squared(w.node_volts[w.extremes.nodes[np.uint64(k)]]) * w.extremes.scale[np.uint64(k)]
