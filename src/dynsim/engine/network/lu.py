"""Compiled: factorising the network's matrix, and solving it for the ports' voltages."""

from typing import Any

from dynsim.engine.parallel.scheduler import divide, sweep
from dynsim.engine.parallel.tasks import BACKWARD, COUNT_MOVED, FORWARD, NOTE_SOLVED, SENSE, backward, forward
from dynsim.engine.storage.workspace import Workspace, group_at


def factorise(w: Workspace) -> None:
    """L U in place, on the fixed pattern. A network with losses needs no pivoting."""
    start, rows, pivots, lower, upper = w.lu.column_start, w.lu.rows, w.lu.pivots, w.lu.lower, w.lu.upper
    altered = 0
    for k in range(len(pivots)):
        pivot, size, coupling = pivots[k], w.lu.pivot_size[k], 0.0
        first, end = int(start[k]), int(start[k + 1])
        for a in range(first, end):
            coupling = max(coupling, min(_size(lower[a]), _size(upper[a])))  # a source's node couples one way
        left = _size(pivot)
        if left < 1e-15 * size and coupling < 1e-12 * size:
            pivot = complex(size, 0)  # the last node of a floating section: earth it, and no current flows
        elif left < 1e-9 * coupling:
            pivot += 1e-9 * coupling  # exact resonance, which a trace of loss resolves
        altered += pivot != pivots[k] and size > 0
        inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2)) if size > 0 else 0j
        pivots[k] = inverse
        for a in range(first, end):
            upper[a] *= inverse
        for a in range(first, end):
            pivots[rows[a]] -= lower[a] * upper[a]
            entry = int(start[rows[a]])
            for b in range(a + 1, end):
                while rows[entry] != rows[b]:
                    entry += 1
                lower[entry] -= lower[b] * upper[a]
                upper[entry] -= lower[a] * upper[b]
    w.counts.altered_pivots = max(w.counts.altered_pivots, altered)
    # Each row is divided by its pivot here, which spares every solve a pass.
    for k, entry in enumerate(w.lu.sweep):
        w.lu.sweep_lower[k], w.lu.sweep_upper[k] = lower[entry] * pivots[rows[entry]], upper[entry]
    for k, wire in enumerate(w.lu.draw_wire):
        w.lu.draw_weight[k] = w.ports.wire_draw[wire] * pivots[w.lu.draw_node[k]]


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


def solve_passive_nodes(w: Workspace) -> None:
    """Finish the backward substitution, for the nodes that a step has no need of."""
    for k in range(w.lu.first_solved - 1, -1, -1):
        volts = 0j
        for entry in range(w.lu.column_start[k], w.lu.column_start[k + 1]):
            volts -= w.lu.upper[entry] * w.node_volts[w.lu.rows[entry]]
        w.node_volts[k] = volts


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
