"""Compiled: factorising the network's matrix, and solving it for the ports' voltages."""

from typing import Any

from dynsim.engine.codegen.instructions import subtract_product
from dynsim.engine.parallel.scheduler import divide, sweep
from dynsim.engine.parallel.tasks import BACKWARD, COUNT_MOVED, FORWARD, NOTE_SOLVED, SENSE, backward, forward
from dynsim.engine.storage.workspace import Workspace, group_at
from dynsim.modelling.maths import sqrt, squared


def factorise(w: Workspace) -> None:
    """L U on the fixed pattern. A network with losses needs no pivoting.

    Only the stale columns are worked out again, with their ancestors in the elimination tree. The sums keep
    their order, so the factors do not depend on what changed before.
    """
    start, rows, pivots, lower, upper = w.lu.column_start, w.lu.rows, w.lu.pivots, w.lu.lower, w.lu.upper
    stale, matrix = w.lu.stale, w.lu.matrix
    for k in range(len(pivots)):
        if stale[k]:
            pivots[k] = matrix[k]
            for a in range(start[k], start[k + 1]):
                lower[a], upper[a] = matrix[len(pivots) + a], matrix[len(pivots) + len(rows) + a]
                stale[rows[a]] = True
    for k in range(len(pivots)):
        first, end = int(start[k]), int(start[k + 1])
        if stale[k]:
            _invert_pivot(w, k)
        elif first == end or not stale[rows[end - 1]]:
            continue
        for a in range(first, end):
            if stale[rows[a]]:
                subtract_product(pivots, rows[a], lower, a, upper, a)
                entry = int(start[rows[a]])
                for b in range(a + 1, end):
                    while rows[entry] != rows[b]:
                        entry += 1
                    subtract_product(lower, entry, lower, b, upper, a)
                    subtract_product(upper, entry, lower, a, upper, b)
    # Each row is divided by its pivot here, which spares every solve a pass.
    for k, row in enumerate(w.lu.sweep_rows):
        if stale[row]:
            w.lu.sweep_lower[k], w.lu.sweep_upper[k] = (
                lower[w.lu.sweep[k]] * pivots[row],
                upper[w.lu.sweep[k]],
            )
    for k, wire in enumerate(w.lu.draw_wire):
        w.lu.draw_weight[k] = w.ports.wire_draw[wire] * pivots[w.lu.draw_node[k]]
    altered = 0
    for k in range(len(pivots)):
        altered, stale[k] = altered + w.lu.altered[k], False
    w.counts.altered_pivots = max(w.counts.altered_pivots, altered)


def _invert_pivot(w: Workspace, k: int) -> None:
    """And divide its row of U by it. A dead node's inverse is 0."""
    lower, upper, first, end = w.lu.lower, w.lu.upper, w.lu.column_start[k], w.lu.column_start[k + 1]
    pivot, size, coupling = w.lu.pivots[k], (sqrt(squared(w.lu.matrix[k])) + 1e-100) * w.lu.live[k], 0.0
    for a in range(first, end):
        coupling = max(coupling, min(_size(lower[a]), _size(upper[a])))  # a source's node couples one way
    left = _size(pivot)
    if left < 1e-15 * size and coupling < 1e-12 * size:
        pivot = complex(size, 0)  # the last node of a floating section: earth it, and no current flows
    elif left < 1e-9 * coupling:
        pivot += 1e-9 * coupling  # exact resonance, which a trace of loss resolves
    w.lu.altered[k] = pivot != w.lu.pivots[k] and size > 0
    w.lu.pivots[k] = inverse = pivot.conjugate() * (1 / squared(pivot)) if size > 0 else 0j
    for a in range(first, end):
        upper[a] *= inverse


def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


def solve(w: Workspace) -> None:
    """From the ports' currents to their voltages."""
    solve_nodes(w)
    sense_all(w, w.groups.sensing)


def solve_nodes(w: Workspace) -> None:
    separator = len(w.lu.partition_start) - 2
    if separator:
        divide(w, FORWARD, 0, separator, 2, 0.0)
    forward(w, separator, separator + 1)
    backward(w, separator, separator + 1)
    if separator:
        divide(w, BACKWARD, 0, separator, 2, 0.0)
    for address in w.groups.drawing:
        sweep(w, group_at(address), NOTE_SOLVED)
    w.counts.solves += 1


def solve_passive_nodes(w: Workspace, nodes: Any) -> None:
    """Finish the backward substitution for nodes that a step has no need of. They are in falling order."""
    x, start, rows, upper = w.node_volts, w.lu.column_start, w.lu.rows, w.lu.upper
    for k in nodes:
        x[k] = 0
        for entry in range(start[k], start[k + 1]):
            subtract_product(x, k, upper, entry, x, rows[entry])


def sense_all(w: Workspace, addresses: Any) -> None:
    for address in addresses:
        sweep(w, group_at(address), SENSE)


def needs_solving(w: Workspace, addresses: Any) -> bool:
    """A source's waveform is prescribed, so it gets no tolerance beyond rounding."""
    return moved(w, addresses, w.tolerance_pu) > 0 or moved(w, w.groups.sources, 1e-9) > 0


def moved(w: Workspace, addresses: Any, tolerance: float) -> int:
    """How many of those groups' currents have moved by more than `tolerance` since the last solve."""
    count = 0
    for address in addresses:
        count += sweep(w, group_at(address), COUNT_MOVED, tolerance)
    return count
