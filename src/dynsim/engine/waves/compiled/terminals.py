"""Compiled: between the waves at a device's legs and the complex ports of its equations.

A port holds (v_α + j v_β) e^(−jωt) / √2. A machine is given the voltage at which its own equations yield the
current that flows in its legs.
"""

import math

from dynsim.engine.storage.waves import NONE, QUADRATURE
from dynsim.engine.storage.workspace import LANES, Workspace
from dynsim.engine.waves.compiled.fundamentals import ROOT_2, carrier
from dynsim.modelling.maths import clip, divide, squared

T_FREQUENCY_LOOP_S = 0.2
MOST_FREQUENCY_ERROR_RAD_S = 1.25  # so that a jump of phase does not detune the quadrature generator
T_OFFSET_S = 0.02
ALTERNATING_PU = 2.5  # of a peak that changes its sign from step to step
RETUNE = 1e-3  # a smaller change of a machine's admittance waits
LEAP_PU = 1e-9  # a voltage that has changed so much within no time has no history
HALF_ROOT_3 = math.sqrt(3) / 2


def quadrature(w: Workspace, k: int, alpha: float) -> float:
    """β, from a second-order generalised integrator: a' = ω (√2 (α − a) − β), β' = ω a."""
    state, step_s = w.terminals.quadrature, w.waves.step_s
    before, a, beta, omega = (
        state[QUADRATURE * k],
        state[QUADRATURE * k + 1],
        state[QUADRATURE * k + 2],
        state[QUADRATURE * k + 3],
    )
    if w.waves.a2 == 0:  # after a switching α may have jumped, so the step starts on its new wave
        before = alpha + omega * step_s * beta
    half = omega * step_s / 2
    half += half**3 * (1 / 3)  # its tangent, with which the trapezoidal rule is exact at ω
    kept = 1 - half * (ROOT_2 + half)
    a_next = (kept * a + half * (ROOT_2 * (alpha + before) - 2 * beta)) / (2 - kept)
    beta += half * (a + a_next)
    error = -ROOT_2 * omega * (alpha - a_next) * beta / (a_next**2 + beta**2 + 1e-2)
    omega += step_s * clip(error, MOST_FREQUENCY_ERROR_RAD_S) * (1 / T_FREQUENCY_LOOP_S)
    state[QUADRATURE * k], state[QUADRATURE * k + 1], state[QUADRATURE * k + 2], state[QUADRATURE * k + 3] = (
        alpha,
        a_next,
        beta,
        omega,
    )
    return beta


def quadrature_without_offset(w: Workspace, k: int, alpha: float) -> float:
    """The integrator passes a direct current on to β, which a voltage source's droop would feed."""
    beta, state = quadrature(w, k, alpha), w.terminals.quadrature
    first = QUADRATURE * k
    state[first + 4] += (alpha - state[first + 1] - state[first + 4]) * w.waves.step_s * (1 / T_OFFSET_S)
    return beta - ROOT_2 * state[first + 4]


def read_converters(w: Workspace, first: int, last: int) -> None:
    terminals, volts, turn = w.terminals, w.branches.volts, carrier(w)
    for k in range(max(first, terminals.machines), last):
        alpha, second = volts[terminals.legs[3 * k]], terminals.legs[3 * k + 1]
        if alpha * terminals.quadrature[QUADRATURE * k] < -(ALTERNATING_PU**2):
            terminals.alternating = k + 1
        if second != NONE:
            terminals.quadrature[QUADRATURE * k] = alpha
        terminals.port[k] = (
            complex(alpha, quadrature(w, k, alpha) if second == NONE else volts[second]) * turn
        )
        show_port(w, k, terminals.port[k], 0j, 0j)


def read_machines(w: Workspace) -> None:
    terminals, branches, values = w.terminals, w.branches, w.waves.values
    for k in range(terminals.machines):
        emf, first, second = terminals.emf[2 * k], terminals.legs[3 * k], terminals.legs[3 * k + 1]
        wave = emf * complex(w.waves.cos, w.waves.sin) * ROOT_2
        for axis in range(3):
            leg = terminals.legs[3 * k + axis]
            if leg != NONE:
                own = wave.real if axis == 0 else wave.imag if axis == 1 else 0.0
                values[terminals.drop_value[k] + axis] = branches.volts[leg] - own
        alpha = branches.amps[first] / terminals.scale[k]
        beta = (
            quadrature_without_offset(w, k, alpha)
            if second == NONE
            else branches.amps[second] / terminals.scale[k]
        )
        terminals.port[k] = emf + divide(complex(alpha, beta) * carrier(w), terminals.admittance[k])
        if terminals.on[k]:
            show_port(w, k, terminals.port[k], 0j, 0j)


def show_port(w: Workspace, k: int, positive: complex, negative: complex, zero: complex) -> None:
    slots, volts = w.terminals.slots, w.ports.volts
    volts[slots[3 * k]] = positive
    if slots[3 * k + 1] != NONE:
        volts[slots[3 * k + 1]] = negative
    if slots[3 * k + 2] != NONE:
        volts[slots[3 * k + 2]] = zero


def show_waves(w: Workspace) -> None:
    """A machine that is off keeps the fundamental of its terminal's voltage."""
    for k in range(len(w.terminals.port)):
        if k >= w.terminals.machines or w.terminals.on[k]:
            show_port(w, k, w.terminals.port[k], 0j, 0j)


def show_machine_fundamentals(w: Workspace) -> None:
    """Their own voltage plus the fundamental of the drop, which does not lag off the nominal frequency."""
    terminals, phasors = w.terminals, w.fundamentals.phasors
    for k in range(terminals.machines):
        if terminals.on[k]:
            first = terminals.drop_value[k]
            alpha, beta, zero = phasors[first], 1j * phasors[first + 1], phasors[first + 2]
            positive = alpha if terminals.legs[3 * k + 1] == NONE else (alpha + beta) / 2
            show_port(w, k, terminals.emf[2 * k] + positive, (alpha - beta) / 2, zero)


def thevenin_part(w: Workspace, k: int, part: int) -> complex:
    """The voltage, the admittance, or that of the zero sequence, as the machine's kernel left it."""
    place = w.terminals.thevenin_place[k] + 2 * part * LANES
    return complex(w.memory[place], w.memory[place + LANES])


def retune_machines(w: Workspace) -> None:
    """A starter or a current limit changes the impedance. The legs' currents carry on."""
    terminals, branches = w.terminals, w.branches
    for k in range(terminals.machines):
        y, before = thevenin_part(w, k, 1) if terminals.on[k] else 0j, terminals.admittance[k]
        change, emf = squared(y - before), thevenin_part(w, k, 0)
        if squared(emf - terminals.emf[2 * k]) > LEAP_PU**2:
            terminals.emf[2 * k] = terminals.emf[2 * k + 1] = emf
        if change > RETUNE**2 * squared(before):
            terminals.admittance[k], w.waves.stale = y, 1
            for axis in range(3):
                leg = terminals.legs[3 * k + axis]
                if leg != NONE:
                    own = y if axis < 2 or y == 0 else 2 * thevenin_part(w, k, 2)
                    branches.admittance[leg] = terminals.scale[k] * own
            terminals.port[k] = terminals.port[k] if before != 0 else emf


def drive_machines(w: Workspace) -> None:
    """A voltage that a flux makes has that flux's own rate of change in it too."""
    terminals, waves, emfs = w.terminals, w.waves, w.terminals.emf
    for k in range(terminals.machines):
        emf, last, before = thevenin_part(w, k, 0), emfs[2 * k], emfs[2 * k + 1]
        emfs[2 * k], emfs[2 * k + 1] = emf, last
        if terminals.of_flux[k]:
            emf += (waves.a1 * (last - emf) + waves.a2 * (before - emf)) * (-1j / waves.omega_rad_s)
        alpha, beta, branches = terminals.legs[3 * k], terminals.legs[3 * k + 1], w.branches
        source = -ROOT_2 * branches.conductance[alpha] * emf
        branches.leg_source[alpha] = source
        if beta != NONE:
            branches.leg_source[beta] = -1j * source


def limit_machines(w: Workspace) -> None:
    """The gates hold each phase at its peak current, until the limit on the fundamental has acted."""
    terminals, branches = w.terminals, w.branches
    for k in range(terminals.machines):
        peak, scale = terminals.peak_pu[k], terminals.scale[k]
        if not (peak and terminals.on[k]):
            continue
        alpha, beta = coming_amps(w, k, 0) / scale, coming_amps(w, k, 1) / scale
        zero = coming_amps(w, k, 2) / (2 * scale)
        a, b, c = alpha + zero, HALF_ROOT_3 * beta - alpha / 2 + zero, -HALF_ROOT_3 * beta - alpha / 2 + zero
        a, b, c = clip(a, peak) - a, clip(b, peak) - b, clip(c, peak) - c
        if terminals.legs[3 * k + 1] == NONE:
            branches.source[terminals.legs[3 * k]] += scale * a
            continue
        branches.source[terminals.legs[3 * k]] += scale * (2 * a - b - c) / 3
        branches.source[terminals.legs[3 * k + 1]] += scale * (b - c) / (2 * HALF_ROOT_3)
        if terminals.legs[3 * k + 2] != NONE:
            branches.source[terminals.legs[3 * k + 2]] += 2 * scale * (a + b + c) / 3


def coming_amps(w: Workspace, k: int, axis: int) -> float:
    leg, branches = w.terminals.legs[3 * k + axis], w.branches
    return 0.0 if leg == NONE else branches.conductance[leg] * branches.volts[leg] + branches.source[leg]


def drive_legs(w: Workspace, first: int, last: int) -> None:
    """With their models' currents."""
    branches, amps = w.branches, w.ports.amps
    slots, weights, sources = branches.leg_slot, branches.leg_weight, branches.leg_source
    for leg in range(first, last):
        own = weights[2 * leg] * amps[slots[2 * leg]] + weights[2 * leg + 1] * amps[slots[2 * leg + 1]]
        sources[leg] = own * branches.leg_draws[leg] + branches.excess_amps[leg]


def follow_excess(w: Workspace) -> None:
    """While the ports hold the fundamentals."""
    branches, volts, slots, weights = w.branches, w.ports.volts, w.branches.leg_slot, w.branches.leg_weight
    for leg in range(branches.machine_legs, len(branches.excess)):
        own = weights[2 * leg] * volts[slots[2 * leg]] + weights[2 * leg + 1] * volts[slots[2 * leg + 1]]
        branches.excess_amps[leg] = own * branches.excess[leg]
