"""Doubts about a case's network as a circuit of R, L and C."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynsim.base.arrays import Phasors
from dynsim.base.errors import listing, warn
from dynsim.case.scenario import Scenario
from dynsim.engine import Impedances, System
from dynsim.network.circuit import Element

MISFIT = 1e-4  # of an element's admittance
MOST_X_OVER_R = 18.0  # with the published droops, the example short_cables is at the edge of stability at 22
NEARLY_DIRECT = 0.05  # of the nominal frequency
LEAST_SHORT_CIRCUIT_RATIO = 2.0
STEPS_A_PERIOD = 20
HIGHEST_HZ = 1e5
SCANS_A_DECADE = 8
MOST_CAPACITORS = 32  # branches of banks, and as many of filters
_CROSSCHECK = "`dynsim crosscheck` runs the case in waves too."


class Resonance(NamedTuple):
    frequency_hz: float
    capacitor: str


def warn_of_active_elements(system: System, scenario: Scenario) -> None:
    misfits = system.waves.misfits() if system.waves else {}
    if names := [
        e.name for e in sorted(misfits, key=misfits.__getitem__, reverse=True) if misfits[e] > MISFIT
    ]:
        warn(
            f"{scenario.network.origin}: no passive circuit has the data of {listing(names)}. A negative "
            "resistance, as from sequence impedances given to four conductors, and unequal coupling in the "
            "two directions are left out of the instantaneous waves. Check those data."
        )


def warn_of_mode_and_steps(system: System, scenario: Scenario) -> None:
    """Where phasors are doubtful, and where the step or the samples are too far apart for the waves."""
    run, nominal_hz = scenario.run, scenario.network.frequency_hz
    has_waves = any("_inst_" in probe.signal for probe in scenario.recorded)
    every_s = scenario.dense_every_s or scenario.every_s
    doubts, resonance = [], None
    if run.uses_waves:
        least_hz = min(1 / (STEPS_A_PERIOD * run.emt_step), 0.5 / every_s if has_waves else math.inf)
        found = (resonances(one, max(least_hz, nominal_hz), nominal_hz) for one in _banked(system, scenario))
        resonance = max((one for some in found for one in some), default=None)
    elif any(group.has_terminal and group.equations.i_max_key for group in system.groups):
        circuit = _circuit(system, _present(system, scenario))
        doubts += [*_lossless_paths(circuit), *_weak_grid(circuit, system)]
    if resonance and resonance.frequency_hz * run.emt_step * STEPS_A_PERIOD > 1:
        doubts.append(
            f"the step of {1e6 * run.emt_step:g} us is too long for the resonance of {resonance.capacitor} "
            f"at about {resonance.frequency_hz:,.0f} Hz, which it damps and detunes. Set run.emt_step to "
            f"{_round_us(1 / (STEPS_A_PERIOD * resonance.frequency_hz))} or less."
        )
    contents = [(nominal_hz, "the recorded waves")] * has_waves
    contents += [(2 * nominal_hz, f"the ripple of {name}") for name in _rippling(system, scenario)]
    if resonance and has_waves:
        contents.append((resonance.frequency_hz, f"the resonance of {resonance.capacitor}"))
    highest_hz, what = max(contents, default=(0.0, ""))
    if highest_hz * every_s >= 0.5:
        doubts.append(
            f"samples every {every_s:g} s alias {what} at {highest_hz:,.0f} Hz, so a slower wave shows. "
            f"Set record.every{'_dynamic' * (run.mode == 'auto')} to {_round_us(0.2 / highest_hz)} or less."
        )
    for doubt in doubts:
        warn(f"{scenario.case._origin}: {doubt}")


def resonances(circuit: Impedances, least_hz: float, nominal_hz: float) -> Iterator[Resonance]:
    """Where the reactance of a capacitor's loop rises through zero, with a quality factor above 1."""
    y = circuit.admittance
    # Of many, those are scanned that are smallest beside what meets them, since they ring fastest.
    squares = circuit.weights.power(2)
    stiffness = squares.sign() @ (squares.T @ abs(y)) / (abs(y) * squares.sum(axis=1) + 1e-100)
    ranked = np.argsort(-stiffness)
    ranked = ranked[y[ranked].imag > 0]
    own = np.concatenate(
        [ranked[circuit.kinds[ranked] == kind][:MOST_CAPACITORS] for kind in ("capacitor", "converter")]
    )
    if not own.size or least_hz >= HIGHEST_HZ:
        return
    count = 2 + int(SCANS_A_DECADE * math.log10(HIGHEST_HZ / least_hz))
    orders = np.geomspace(least_hz, HIGHEST_HZ, count) / nominal_hz
    loops = np.array([circuit.loops(own, order) for order in orders])
    rising = loops.imag * orders[:, None]  # for L and C, a straight line in the frequency's square
    for k, column in zip(*np.nonzero((rising[:-1] < 0) & (rising[1:] >= 0)), strict=True):
        pair = slice(k, k + 2)
        order = math.sqrt(np.interp(0, rising[pair, column], orders[pair] ** 2))
        if np.interp(order, orders[pair], loops[pair, column].real) < -(1 / y[own[column]]).imag / order:
            yield Resonance(order * nominal_hz, circuit.names[own[column]])


def _present(system: System, scenario: Scenario) -> dict[Element, Phasors]:
    closed = system.branches.closed
    return {e: system.branches.admittance(e) for e in scenario.elements if closed.get(e, e.closed)}


def _circuit(system: System, elements: dict[Element, Phasors]) -> Impedances:
    return Impedances(
        len(system.live),
        elements,
        system.groups,
        lambda group, name: system.group_of(group.type, name) is group,
    )


def _banked(system: System, scenario: Scenario) -> Iterator[Impedances]:
    """The circuit at the start, and with all that events and capacitor controls can switch in."""
    present = _present(system, scenario)
    yield _circuit(system, present)
    closing = (e for action in scenario.actions if action.closed for e in action.elements)
    later = {e: e.admittance for e in closing if e.kind != "fault" and e not in present}
    for control in scenario.network.capacitor_controls:
        later[control.element] = control.admittance_at(len(control.steps))
    if later:
        yield _circuit(system, present | later)


def _lossless_paths(circuit: Impedances) -> Iterator[str]:
    """A direct current circulates between voltage sources, and their controls see it at the fundamental."""
    own = np.flatnonzero((circuit.kinds == "former") & (circuit.admittance != 0))
    if not own.size:
        return
    loops = circuit.loops(own, NEARLY_DIRECT)
    ratios = loops.imag / NEARLY_DIRECT / np.maximum(loops.real, 1e-6 * abs(loops))
    if names := list(dict.fromkeys(circuit.names[own[ratios > MOST_X_OVER_R]])):
        yield (
            f"the phasor mode is doubtful: the path from the grid-forming {listing(names)} to other sources "
            f"is nearly lossless, with X/R up to {ratios.max():,.0f}. The circuit may oscillate near the "
            f"nominal frequency where phasors are stable. {_CROSSCHECK}"
        )


def _weak_grid(circuit: Impedances, system: System) -> Iterator[str]:
    """By how far the voltages move when all converters draw their rated currents together."""
    nodes = np.flatnonzero(system.is_solved & system.live)
    volts = circuit.weights[:, nodes] @ system.node_volts(nodes)
    own = (circuit.kinds == "converter") & (circuit.rating > 0) & (abs(volts) > 0.1)
    if not own.any():
        return
    amps = own * circuit.rating * np.exp(1j * np.angle(volts))
    moved_pu = own * abs(circuit.volts(circuit.admittance * (circuit.kinds != "load"), amps))
    if moved_pu.max() * LEAST_SHORT_CIRCUIT_RATIO > 1:
        yield (
            f"the phasor mode is doubtful: the grid is very weak at {circuit.names[moved_pu.argmax()]}, "
            f"with a short-circuit ratio of {1 / moved_pu.max():.2f} for all converters together. Their "
            f"current loops and PLLs may interact with the network's inductance. {_CROSSCHECK}"
        )


def _rippling(system: System, scenario: Scenario) -> Iterator[str]:
    """Recorded states that ripple at twice the frequency."""
    for group in system.groups if scenario.run.uses_waves else ():
        if ripple := group.equations.ripple:
            states = ripple(1e-3, *group.as_arguments(), group.v_pu)
            for probe in scenario.recorded:
                if probe.type == group.type and np.any(states.get(probe.signal.removesuffix("_pu"), 0)):
                    yield probe.signal


def _round_us(time_s: float) -> str:
    """The next of 1, 2 and 5 below it."""
    decade = 10 ** math.floor(math.log10(1e6 * time_s))
    return f'"{max(k * decade for k in (1, 2, 5) if k * decade <= 1e6 * time_s):g} us"'
