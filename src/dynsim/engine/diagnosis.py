"""Finding the device, equation or nodes to blame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.engine.loading import at_current_limit
from dynsim.engine.plant import Plant
from dynsim.engine.snapshot import restore, snapshot
from dynsim.engine.units import Units
from dynsim.engine.workspace import LINEAR

FLIPPING_ROUNDS, FLIPPING_PU = 12, 0.1


class Suspect(NamedTuple):
    size: float
    device: str
    state: str
    value: float


def _worst(units: Units, state: str, size: Reals, value: Reals) -> Suspect:
    size = np.where(np.isnan(size), np.inf, size) * 1.0
    size[units.parameter("connected") == 0] = 0.0
    unit = int(size.argmax())
    return Suspect(size[unit], units.names[unit], state, value[unit])


def _continuous_states(plant: Plant) -> Iterator[tuple[Units, str]]:
    return ((units, state) for units in plant.groups for state in units.equations.continuous)


def runaway(plant: Plant) -> Suspect | None:
    """The state that moved furthest in the step that failed."""
    suspects = []
    with np.errstate(all="ignore"):
        for units, state in _continuous_states(plant):
            before = units.state(state, bank=1)
            suspects.append(
                _worst(units, state, abs(units.state(state) - before) / (1 + abs(before)), before)
            )
    return max(suspects, key=lambda suspect: suspect.size, default=None)


def limited_rates(plant: Plant, units: Units) -> dict[str, Reals]:
    """Each continuous state's rate of change: 0 where a limit holds it. Nothing is left changed."""
    instant_s, step, group = 1e-4, plant.step, units.group
    states, amps = group.states.copy(), group.amps.copy()
    step.t = step.t_next = plant.t
    step.now = step.slow_now = instant_s
    step.before = step.slow_before = 0.0
    units.kernel("predict").call(group.address, step.address, 0, group.blocks)
    rates = {
        state: (units.state(state) - units.state(state, bank=1)) / instant_s
        for state in units.equations.continuous
    }
    group.states[:], group.amps[:] = states, amps
    return rates


def restless(plant: Plant, among_limited: bool = False) -> Suspect | None:
    """The state that is furthest from equilibrium, of the devices within their current limit or at it."""
    suspects = []
    for units in (units for units in plant.groups if units.has_terminal):
        judged = units.switched_on & (units.parameter("energised") != 0)
        judged &= at_current_limit(plant.w, units) == among_limited
        equations = units.equations
        shift = units.parameter("omega_shift_rad_s")
        turning = dict.fromkeys(equations.angles, shift)
        for real, imaginary in equations.phasors:
            turning |= {real: -shift * units.state(imaginary), imaginary: shift * units.state(real)}
        for state, rate in limited_rates(plant, units).items() if equations.continuous else ():
            if state not in equations.slow:
                drift = np.where(judged, rate - turning.get(state, 0.0), 0.0)
                suspects.append(_worst(units, state, abs(drift) / (1 + abs(units.state(state))), rate))
    return max(suspects, key=lambda suspect: suspect.size, default=None)


def fastest_state(plant: Plant) -> Suspect | None:
    """The one that is moving fastest now, of those that are constant in any steady state."""
    suspects = []
    for units in (units for units in plant.groups if units.has_terminal and units.equations.continuous):
        equations = units.equations
        turning = {*equations.angles, *equations.slow, *(part for pair in equations.phasors for part in pair)}
        for state, rate in limited_rates(plant, units).items():
            if state not in turning:
                suspects.append(_worst(units, state, abs(rate) / (1 + abs(units.state(state))), rate))
    return max(suspects, key=lambda suspect: suspect.size, default=None)


def unsettled_device(plant: Plant) -> str | None:
    """The device whose voltage moved most in the network's last iteration."""
    w = plant.w
    with np.errstate(all="ignore"):
        change = np.nan_to_num(abs((w.unknowns - w.guess).view(complex)), nan=1e300)
        change += 1e305 * ~np.isfinite(w.amps_solved[: len(change)])
    worst = []
    for units in plant.groups:
        if units.responds:
            own = change[units.slots(np.arange(units.count), 0)]
            worst.append((own.max(), units.names[own.argmax()]))
    return max(worst)[1] if worst else None


def flipping_device(plant: Plant) -> str | None:
    """One whose equilibrium jumps to and fro as it and the network answer each other."""
    groups = [
        units for units in plant.groups if units.group.steady and units.responds and not units.equations.forms
    ]
    before, amps = snapshot(plant.w), []
    for _ in range(FLIPPING_ROUNDS):
        for units in groups:
            units.kernel("steady").call(units.group.address, plant.step.address, 0, units.blocks)
        plant.ask(LINEAR)
        amps.append(abs(plant.w.amps))
    restore(plant.w, before)
    with np.errstate(all="ignore"):
        there, back = np.diff(amps[-3:], axis=0)
        flips_pu = np.nan_to_num(-there * back).clip(0) ** 0.5
    worst: list[tuple[float, str | None]] = [(FLIPPING_PU, None)]
    for units in groups:
        own = flips_pu[units.slots(np.arange(units.count), 0)]
        worst.append((own.max(), units.names[own.argmax()]))
    return max(worst, key=lambda suspect: suspect[0])[1]
