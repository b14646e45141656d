"""Compiled: factorising the network's matrix, and solving it for the ports' voltages."""

from typing import Any

from dynsim.engine.chores import BACKWARD, COUNT_MOVED, FORWARD, NOTE_SOLVED, SENSE, backward, forward
from dynsim.engine.sharing import divide, sweep
from dynsim.engine.workspace import group_at


def factorise(w: Any) -> None:
    """L U in place, on the fixed pattern. A network with losses needs no pivoting."""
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
            upper[a] *= inverse
        for a in range(first, end):
            pivots[rows[a]] -= lower[a] * upper[a]
            entry = int(start[rows[a]])
            for b in range(a + 1, end):
                while rows[entry] != rows[b]:
                    entry += 1
                lower[entry] -= lower[b] * upper[a]
                upper[entry] -= lower[a] * upper[b]
    # Each row is divided by its pivot here, which spares every solve a pass.
    for k, entry in enumerate(w.sweep):
        w.sweep_lower[k], w.sweep_upper[k] = lower[entry] * pivots[rows[entry]], upper[entry]
    for k, wire in enumerate(w.draw_wire):
        w.draw_weight[k] = w.wire_draw[wire] * pivots[w.draw_node[k]]


def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


def solve(w: Any) -> None:
    """From the ports' currents to their voltages."""
    solve_nodes(w)
    sense_all(w, w.sensing)


def solve_nodes(w: Any) -> None:
    trunk = len(w.district_start) - 2
    if trunk:
        divide(w, FORWARD, 0, trunk, 2, 0.0)
    forward(w, trunk, trunk + 1)
    backward(w, trunk, trunk + 1)
    if trunk:
        divide(w, BACKWARD, 0, trunk, 2, 0.0)
    for address in w.drawing:
        sweep(w, group_at(address), NOTE_SOLVED)
    w.solves += 1


def sense_all(w: Any, addresses: Any) -> None:
    for address in addresses:
        sweep(w, group_at(address), SENSE)


def needs_solving(w: Any, addresses: Any) -> bool:
    """A source's waveform is prescribed, so it gets no tolerance beyond rounding."""
    return moved(w, addresses, w.tolerance_pu) > 0 or moved(w, w.sources, 1e-9) > 0


def moved(w: Any, addresses: Any, tolerance: float) -> int:
    """How many of those groups' currents have moved by more than `tolerance` since the last solve."""
    count = 0
    for address in addresses:
        count += sweep(w, group_at(address), COUNT_MOVED, tolerance)
    return count
