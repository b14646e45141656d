"""Compiled: the loop's own work on the ports, in parts that threads can share as they do a kernel's sweep."""

from typing import Any

from dynsim.engine.compiling.instructions import add_product

# Each stands in for a kernel's address.
FOLLOW_TREND, RENEW_TREND, SENSE, NOTE_SOLVED, COUNT_MOVED = range(1, 6)


def sense(w: Any, group: Any, first: int, last: int) -> None:
    """Give the ports of those blocks their voltages."""
    wires, size = slice(group.block_wire[first], group.block_wire[last]), group.block_slots
    x, volts, slots, nodes = w.node_volts, w.volts, w.wire_slot[wires], w.wire_node[wires]
    weights, own = w.wire_sense[wires], group.volts[first * size : last * size]
    for k in range(len(own)):
        own[k] = 0
    for k in range(len(slots)):
        add_product(volts, slots[k], weights, k, x, nodes[k])


def note_solved(w: Any, group: Any, first: int, last: int) -> None:
    """Keep the currents of those blocks, as the ones that the voltages answer to."""
    size = group.block_slots
    drawn, solved = group.drawn[first * size : last * size], w.amps_solved[group.first_slot + first * size :]
    for k in range(len(drawn)):
        solved[k] = drawn[k]


def count_moved(w: Any, group: Any, first: int, last: int, tolerance: float) -> int:
    """How many of those blocks' currents have moved by more than `tolerance` since the last solve."""
    size, count = group.block_slots, 0
    drawn, solved = group.drawn[first * size : last * size], w.amps_solved[group.first_slot + first * size :]
    for k in range(len(drawn)):
        change = drawn[k] - solved[k]
        count += not change.real * change.real + change.imag * change.imag <= tolerance * tolerance
    return count


def follow(w: Any, first: int, end: int, since_s: float) -> None:
    solution, anchor, slope = w.solution[first:end], w.anchor[first:end], w.slope[first:end]
    for k in range(len(solution)):
        solution[k] = anchor[k] + slope[k] * since_s


def renew(w: Any, first: int, end: int, since_s: float) -> None:
    solution, anchor, slope = w.solution[first:end], w.anchor[first:end], w.slope[first:end]
    for k in range(len(solution)):
        slope[k] = (solution[k] - anchor[k]) * (1 / since_s)
        anchor[k] = solution[k]
