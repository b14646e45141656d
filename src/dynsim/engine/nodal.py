"""Compiled: factorising the network's matrix, and solving it for the ports' voltages."""

from typing import Any

import numpy as np

from dynsim.engine.chores import COUNT_MOVED, NOTE_SOLVED, SENSE, count_moved, note_solved, sense
from dynsim.engine.compiling.instructions import set_product, subtract_product
from dynsim.engine.sharing import is_shared, share
from dynsim.engine.workspace import group_at


def factorise(w: Any) -> None:
    """L D U in place, on the fixed pattern. A network with losses needs no pivoting."""
    start, rows, pivots, lower, upper = w.column_start, w.rows, w.pivots, w.lower, w.upper
    for k in range(len(pivots)):
        pivot, size, coupling = pivots[k], w.pivot_size[k], 0.0
        first, end = int(start[k]), int(start[k + 1])
        for a in range(first, end):
            coupling = max(coupling, min(_size(lower[a]), _size(upper[a])))  # a source's node couples one way
        left = _size(pivot)
        if left < 1e-15 * size and coupling < 1e-12 * size:
            pivot = complex(size, 0)  # the last node of a floating section: earth it, and no current flows
        elif left < 1e-9 * coupling:
            pivot += 1e-9 * coupling  # exact resonance, which a trace of loss resolves
        inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2)) if size > 0 else 0j
        pivots[k] = inverse
        for a in range(first, end):
            lower[a] *= inverse
        for a in range(first, end):
            pivots[rows[a]] -= lower[a] * upper[a]
            entry = int(start[rows[a]])
            for b in range(a + 1, end):
                while rows[entry] != rows[b]:
                    entry += 1
                lower[entry] -= lower[b] * upper[a]
                upper[entry] -= lower[a] * upper[b]
        for a in range(first, end):
            upper[a] *= inverse
    for k, entry in enumerate(w.sweep):
        w.sweep_lower[k], w.sweep_upper[k] = lower[entry], upper[entry]


def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


def solve(w: Any) -> None:
    """From the ports' currents to their voltages."""
    solve_nodes(w)
    sense_all(w, w.sensing)


def solve_nodes(w: Any) -> None:
    x, pivots = w.node_volts, w.pivots[w.kept :]
    solved = x[w.kept :]
    for k in range(len(solved)):
        solved[k] = 0
    for address in w.drawing:
        _draw(w, address)

    rows, columns, lower, upper = w.sweep_rows, w.sweep_columns, w.sweep_lower, w.sweep_upper
    for k in range(len(rows)):
        subtract_product(x, rows[k], lower, k, x, columns[k])
    for k in range(len(solved)):
        set_product(solved, k, pivots, k, solved, k)
    for k in range(len(rows)):
        back = np.uint64(len(rows) - 1 - k)
        subtract_product(x, columns[back], upper, back, x, rows[back])
    w.solves += 1


def _draw(w: Any, address: int) -> None:
    group = group_at(address)
    wires = slice(group.block_wire[0], group.block_wire[group.blocks])
    x, amps = w.node_volts, w.amps
    slots, nodes, draw = w.wire_slot[wires], w.wire_node[wires], w.wire_draw[wires]
    for k in range(len(slots)):
        subtract_product(x, nodes[k], draw, k, amps, slots[k])
    if is_shared(w, group):
        share(w, NOTE_SOLVED, address, 0.0)
    else:
        note_solved(w, group, 0, group.blocks)


def sense_all(w: Any, addresses: Any) -> None:
    for address in addresses:
        group = group_at(address)
        if is_shared(w, group):
            share(w, SENSE, address, 0.0)
        else:
            sense(w, group, 0, group.blocks)


def needs_solving(w: Any, addresses: Any) -> bool:
    """A source's waveform is prescribed, so it gets no tolerance beyond rounding."""
    return moved(w, addresses, w.tolerance_pu) > 0 or moved(w, w.sources, 1e-9) > 0


def moved(w: Any, addresses: Any, tolerance: float) -> int:
    """How many of those groups' currents have moved by more than `tolerance` since the last solve."""
    count = 0
    for address in addresses:
        group = group_at(address)
        if is_shared(w, group):
            count += share(w, COUNT_MOVED, address, tolerance)
        else:
            count += count_moved(w, group, 0, group.blocks, tolerance)
    return count
