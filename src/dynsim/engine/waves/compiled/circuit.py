"""Compiled: the branches' companion models, and the real-valued solution of the network."""

import math

import numpy as np

from dynsim.engine.codegen.instructions import stretch
from dynsim.engine.network.lu import factorise
from dynsim.engine.storage.waves import CHUNK
from dynsim.engine.storage.workspace import Workspace

LEAK = 2e-15  # of each node's own conductance, to earth: it centres a floating section
LONGEST_RATIO = 5.0  # of a step to the one before it, for that to serve as history
SAME_RULE = 1e-7


def choose_rule(w: Workspace, step_s: float) -> None:
    """The second-order backward difference, fitted to be exact at the fundamental frequency.

    After a switching it is Euler's, which needs no history. Neither of them rings.
    """
    waves, omega = w.waves, w.waves.omega_rad_s
    a1, a2 = -1 / step_s, 0.0
    if not waves.restart and step_s < LONGEST_RATIO * waves.step_s:
        near, far = omega * step_s, omega * (step_s + waves.step_s)
        fall_near, fall_far = math.sin(near / 2) ** 2, math.sin(far / 2) ** 2
        size = omega / (fall_near * math.sin(far) - fall_far * math.sin(near))
        a1, a2 = size * fall_far, -size * fall_near
    if abs(a1 - waves.a1) + abs(a2 - waves.a2) > SAME_RULE * abs(a1):
        waves.a0, waves.a1, waves.a2, waves.stale = -a1 - a2, a1, a2, 1
    waves.step_s, waves.restart = step_s, 0


def build_matrix(w: Workspace) -> None:
    waves, branches, lu = w.waves, w.branches, w.lu
    for b in range(len(branches.admittance)):
        y = branches.admittance[b]
        z = y.conjugate() * (1 / (y.real**2 + y.imag**2 + 1e-300))
        inductance, elastance = max(z.imag, 0.0) / waves.omega_rad_s, max(-z.imag, 0.0) * waves.omega_rad_s
        g = 1 / (z.real + inductance * waves.a0 + elastance / waves.a0) if y != 0 else 0.0
        branches.conductance[b] = g
        branches.memory[b] = g / waves.a0 if elastance > 0 else -g * inductance
        branches.state_per_volt[b] = 1.0 if elastance > 0 else 0.0
        branches.state_per_amp[b] = -z.real if elastance > 0 else 1.0 if inductance > 0 else 0.0

    matrix = lu.matrix
    for k in range(len(matrix)):
        matrix[k] = 0
    for k in range(len(branches.entry_slot)):
        matrix[branches.entry_slot[k]] += (
            branches.entry_weight[k] * branches.conductance[branches.entry_branch[k]]
        )
    for k in range(len(lu.pivots)):
        matrix[k] *= 1 + LEAK
        lu.stale[k], lu.live[k] = True, waves.live[k] != 0
    factorise(w)
    for k in range(len(lu.pivots)):
        waves.pivots[k] = lu.pivots[k].real
    for k in range(len(lu.sweep)):
        waves.lower[k], waves.upper[k] = lu.sweep_lower[k].real, lu.sweep_upper[k].real
    waves.stale = 0


def set_sources(w: Workspace, first: int, last: int) -> None:
    """Of those chunks of branches, from their past states and the legs' own sources."""
    waves, branches = w.waves, w.branches
    start, end = first * CHUNK, min(last * CHUNK, len(branches.source))
    source, memory = stretch(branches.source, start, end), stretch(branches.memory, start, end)
    state, earlier = stretch(branches.state, start, end), stretch(branches.earlier_state, start, end)
    a1, a2, cos, sin, fade = waves.a1, waves.a2, waves.cos, waves.sin, waves.fade
    for k in range(len(source)):
        source[k] = memory[k] * (a1 * state[k] + a2 * earlier[k])
    end = max(min(end, len(branches.fading)), start)
    own, fading = stretch(branches.leg_source, start, end), stretch(branches.fading, start, end)
    for k in range(len(own)):
        fading[k] = fade * fading[k] if abs(fading[k]) > 1e-12 else 0.0
        source[k] += own[k].real * cos - own[k].imag * sin + fading[k]


def forward(w: Workspace, first: int, last: int) -> None:
    """Draw the branches' sources from those partitions' nodes, and substitute forwards."""
    x, branches, lu = w.waves.values, w.branches, w.lu
    for partition in range(first, last):
        start, end = int(lu.partition_start[partition]), int(lu.partition_start[partition + 1])
        own, pivots = stretch(x, start, end), stretch(w.waves.pivots, start, end)
        for k in range(len(own)):
            own[k] = 0.0
        nodes, weights, drawing, source = (
            branches.draw_node,
            branches.draw_weight,
            branches.draw_branch,
            branches.source,
        )
        for k in range(branches.draw_start[partition], branches.draw_start[partition + 1]):
            x[nodes[k]] -= weights[k] * source[drawing[k]]
        for k in range(len(own)):
            own[k] *= pivots[k]
        rows, columns, lower = lu.sweep_rows, lu.sweep_columns, w.waves.lower
        for k in range(lu.sweep_start[partition], lu.sweep_start[partition + 1]):
            x[rows[k]] -= lower[k] * x[columns[k]]


def backward(w: Workspace, first: int, last: int) -> None:
    x, start, end = w.waves.values, int(w.lu.sweep_start[first]), int(w.lu.sweep_start[last])
    rows, columns = stretch(w.lu.sweep_rows, start, end), stretch(w.lu.sweep_columns, start, end)
    upper = stretch(w.waves.upper, start, end)
    for k in range(len(rows)):
        back = np.uint64(len(rows) - 1 - k)
        x[columns[back]] -= upper[back] * x[rows[back]]


def update_branches(w: Workspace, first: int, last: int) -> None:
    """Give those chunks of branches their voltages, currents and states."""
    branches, x = w.branches, w.waves.values
    all_volts, sensing, nodes, weights = (
        branches.volts,
        branches.sense_branch,
        branches.sense_node,
        branches.sense_weight,
    )
    for chunk in range(first, last):
        start, end = chunk * CHUNK, min((chunk + 1) * CHUNK, len(all_volts))
        volts, amps = stretch(all_volts, start, end), stretch(branches.amps, start, end)
        for k in range(len(volts)):
            volts[k] = 0.0
        for k in range(branches.sense_start[chunk], branches.sense_start[chunk + 1]):
            all_volts[sensing[k]] += weights[k] * x[nodes[k]]
        g, source = stretch(branches.conductance, start, end), stretch(branches.source, start, end)
        for k in range(len(volts)):
            amps[k] = g[k] * volts[k] + source[k]
        state, earlier = stretch(branches.state, start, end), stretch(branches.earlier_state, start, end)
        per_volt, per_amp = (
            stretch(branches.state_per_volt, start, end),
            stretch(branches.state_per_amp, start, end),
        )
        for k in range(len(volts)):
            earlier[k] = state[k]
            state[k] = per_volt[k] * volts[k] + per_amp[k] * amps[k]


def meter_currents(w: Workspace) -> None:
    waves, values, amps = w.waves, w.waves.values, w.branches.amps
    for k in range(len(waves.opening)):
        waves.current_before[k] = values[waves.opening[k]]
    for k in range(waves.nodes, waves.meters_end):
        values[k] = 0.0
    places, branches, weights = waves.meter_value, waves.meter_branch, waves.meter_weight
    for k in range(len(places)):
        values[places[k]] += weights[k] * amps[branches[k]]
