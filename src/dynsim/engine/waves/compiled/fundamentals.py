"""Compiled: the RMS phasors of the waves, by a Fourier transform over the last cycle."""

import math

from dynsim.engine.codegen.instructions import add_product, stretch
from dynsim.engine.storage.waves import CHUNK, SEGMENTS
from dynsim.engine.storage.workspace import Group, Workspace

ROOT_2 = math.sqrt(2)


def share_out(w: Workspace) -> bool:
    """A sample stands for its step. Says whether that step closes a segment, which then gets its part."""
    fundamentals, cycle_s = w.fundamentals, 2 * math.pi / w.waves.omega_rad_s
    after_s = w.clock.t - (fundamentals.segment + 1) * (cycle_s / SEGMENTS)
    closes = after_s >= 0
    fundamentals.share_before = ROOT_2 * (w.waves.step_s - after_s) / cycle_s if closes else -1.0
    fundamentals.share_after = ROOT_2 * (after_s if closes else w.waves.step_s) / cycle_s
    fundamentals.segment += closes
    return closes


def accumulate(w: Workspace, first: int, last: int) -> None:
    fundamentals, size = w.fundamentals, len(w.waves.values)
    start, end = first * CHUNK, min(last * CHUNK, size)
    values, cos, sin = stretch(w.waves.values, start, end), w.waves.cos, w.waves.sin
    real, imaginary = (
        stretch(fundamentals.open_real, start, end),
        stretch(fundamentals.open_imaginary, start, end),
    )
    if fundamentals.share_before >= 0:
        row, weight = (
            (fundamentals.segment - 1) % SEGMENTS * size,
            fundamentals.share_before * complex(cos, -sin),
        )
        oldest, phasors = (
            stretch(fundamentals.segments, row + start, row + end),
            stretch(fundamentals.phasors, start, end),
        )
        for k in range(len(values)):
            segment = complex(real[k] + weight.real * values[k], imaginary[k] + weight.imag * values[k])
            phasors[k] += segment - oldest[k]
            oldest[k], real[k], imaginary[k] = segment, 0.0, 0.0
    along, across = fundamentals.share_after * cos, -fundamentals.share_after * sin
    for k in range(len(values)):
        real[k] += along * values[k]
    for k in range(len(values)):
        imaginary[k] += across * values[k]


def show_node_voltages(w: Workspace) -> None:
    """Where the rest of the engine looks for them. Rounding must not leave a dead node a voltage."""
    volts, phasors, live = w.node_volts, w.fundamentals.phasors, w.waves.live
    for k in range(len(volts)):
        volts[k] = phasors[k] if live[k] or abs(phasors[k].real) + abs(phasors[k].imag) > 1e-6 else 0j


def sense_fundamentals(w: Workspace, group: Group) -> None:
    fundamentals, own, volts, slots = w.fundamentals, group.volts, w.ports.volts, w.ports.wire_slot
    weights, values, phasors = fundamentals.wire_weight, fundamentals.wire_value, fundamentals.phasors
    for k in range(len(own)):
        own[k] = 0
    for k in range(group.block_wire[0], group.block_wire[group.blocks]):
        add_product(volts, slots[k], weights, k, phasors, values[k])


def carrier(w: Workspace) -> complex:
    """Times this, a value is the phasor that has it as its wave now."""
    return complex(w.waves.cos, -w.waves.sin) * (1 / ROOT_2)


def sense_waves(w: Workspace, group: Group) -> None:
    fundamentals, turn = w.fundamentals, carrier(w)
    for k in range(len(group.volts)):
        group.volts[k] = 0
    for k in range(group.block_wire[0], group.block_wire[group.blocks]):
        value = w.waves.values[fundamentals.wire_value[k]]
        w.ports.volts[w.ports.wire_slot[k]] += fundamentals.wire_weight[k] * value * turn


def measure_currents(w: Workspace, instantaneous: bool) -> None:
    """Into the ports of the devices that are recorded."""
    fundamentals, amps, turn = w.fundamentals, w.ports.amps, carrier(w)
    for slot in fundamentals.current_slot:
        amps[slot] = 0
    for k in range(len(fundamentals.current_slot)):
        value = fundamentals.current_value[k]
        if instantaneous:
            amps[fundamentals.current_slot[k]] += (
                fundamentals.instant_weight[k] * w.waves.values[value] * turn
            )
        else:
            amps[fundamentals.current_slot[k]] += fundamentals.current_weight[k] * fundamentals.phasors[value]


def keep_models_currents(w: Workspace) -> None:
    for k, slot in enumerate(w.fundamentals.current_slot):
        w.fundamentals.models_amps[k] = w.ports.amps[slot]


def restore_models_currents(w: Workspace) -> None:
    """A measured current that stayed in a port which its model never writes would be injected again."""
    for k, slot in enumerate(w.fundamentals.current_slot):
        w.ports.amps[slot] = w.fundamentals.models_amps[k]
