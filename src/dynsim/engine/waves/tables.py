"""Laying a circuit out for the compiled loop."""

from typing import Any

import numpy as np

from dynsim.base.arrays import Indices, Phasors, Reals
from dynsim.engine.network.ordering import Pattern
from dynsim.engine.storage.waves import CHUNK, SEGMENTS
from dynsim.engine.storage.workspace import Workspace
from dynsim.engine.waves.elements import Circuit

ROOT_2 = np.sqrt(2)


def _taking_turns(target: Indices, part: Indices, parts: int) -> tuple[Indices, Indices]:
    """Sums' terms, part by part, ordered so that none waits for the one before; and each part's start."""
    order = np.argsort(target, kind="stable")
    turn = np.empty(len(target), int)
    turn[order] = np.arange(len(target)) - np.searchsorted(target[order], target[order])
    order = np.lexsort((target, turn, part))
    return order, np.searchsorted(part[order], np.arange(parts + 1))


def lay_out_circuit(w: Workspace, circuit: Circuit, pattern: Pattern) -> None:
    branches, count = w.branches, len(circuit.admittance)
    by_branch = np.argsort(circuit.branch, kind="stable")
    branch, node = circuit.branch[by_branch], circuit.node[by_branch]
    sense, draw = circuit.sense[by_branch], circuit.draw[by_branch]
    place = pattern.place[node]

    sensing = np.flatnonzero(sense)
    order, branches.sense_start = _taking_turns(branch[sensing], branch[sensing] // CHUNK, -(-count // CHUNK))
    order = sensing[order]
    branches.sense_branch, branches.sense_node, branches.sense_weight = (
        branch[order],
        place[order],
        sense[order],
    )
    drawing = np.flatnonzero(draw)
    partitions = len(pattern.partition_start) - 1
    order, branches.draw_start = _taking_turns(
        place[drawing], pattern.node_partition[node[drawing]], partitions
    )
    order = drawing[order]
    branches.draw_branch, branches.draw_node, branches.draw_weight = branch[order], place[order], draw[order]

    first, end = np.searchsorted(branch, branch[drawing]), np.searchsorted(branch, branch[drawing], "right")
    rows = np.repeat(drawing, end - first)
    columns = np.arange(len(rows)) + np.repeat(first - (np.cumsum(end - first) - (end - first)), end - first)
    rows, columns = rows[sense[columns] != 0], columns[sense[columns] != 0]
    branches.entry_slot = pattern.slots(node[rows], node[columns])
    branches.entry_branch, branches.entry_weight = branch[rows], draw[rows] * sense[columns]
    for name in ("memory", "state_per_volt", "state_per_amp", "source"):
        setattr(branches, name, np.zeros(count))
    w.waves.stale = True


def summed(target: Indices, terms: Any, size: int) -> Phasors:
    return np.bincount(target, terms.real, size) + 1j * np.bincount(target, terms.imag, size)


def wave(w: Workspace, phasors: Phasors, ago_s: float = 0.0) -> Reals:
    return ROOT_2 * (phasors * np.exp(1j * w.waves.omega_rad_s * (w.clock.t - ago_s))).real


def start_fundamentals(w: Workspace, phasors: Phasors) -> None:
    """As if these had been steady for the last cycle."""
    omega, fundamentals = w.waves.omega_rad_s, w.fundamentals
    segment_s = 2 * np.pi / omega / SEGMENTS
    fundamentals.segment, fundamentals.looked_s = int(w.clock.t // segment_s), w.clock.t
    ring = fundamentals.segment % SEGMENTS
    edges_s = segment_s * np.append(
        np.arange(SEGMENTS + 1), ring + w.clock.t / segment_s - fundamentals.segment
    )
    # A sample stands for the step before it, so the transform sees each wave half a step early.
    ripple = np.exp(-1j * omega * (2 * edges_s + w.waves.longest_step_s)) / (-2j * omega)
    integral = (np.outer(edges_s, phasors) + np.outer(ripple, phasors.conj())) / (SEGMENTS * segment_s)
    begun = integral[-1] - integral[ring]
    fundamentals.segments, fundamentals.phasors = np.diff(integral[:-1], axis=0), phasors.copy()
    fundamentals.open_real, fundamentals.open_imaginary = begun.real.copy(), begun.imag.copy()
    w.waves.values = wave(w, phasors)
