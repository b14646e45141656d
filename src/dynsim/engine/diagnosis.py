"""Finding the device, equation or nodes to blame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.storage.snapshot import restore, snapshot
from dynsim.engine.storage.workspace import LINEAR, SOLVE_PASSIVE
from dynsim.engine.system import System

FLIPPING_ROUNDS, FLIPPING_PU = 12, 0.1
LEAST_MISMATCH_A, ROUNDING = 1e-3, 1e-10


class Suspect(NamedTuple):
    size: float
    device: str
    state: str
    value: float


def _worst(group: DeviceGroup, state: str, size: Reals, value: Reals) -> Suspect:
    size = np.where(np.isnan(size), np.inf, size) * 1.0
    size[group.parameter("connected") == 0] = 0.0
    instance = int(size.argmax())
    return Suspect(size[instance], group.names[instance], state, value[instance])


def _continuous_states(system: System) -> Iterator[tuple[DeviceGroup, str]]:
    return ((group, state) for group in system.groups for state in group.equations.continuous)


def runaway(system: System) -> Suspect | None:
    """The state that moved furthest in the step that failed."""
    suspects = []
    with np.errstate(all="ignore"):
        for group, state in _continuous_states(system):
            before = group.state(state, bank=1)
            suspects.append(
                _worst(group, state, abs(group.state(state) - before) / (1 + abs(before)), before)
            )
    return max(suspects, key=lambda suspect: suspect.size, default=None)


def limited_rates(system: System, group: DeviceGroup) -> dict[str, Reals]:
    """Each continuous state's rate of change: 0 where a limit holds it. Nothing is left changed."""
    instant_s, step, struct = 1e-4, system.w.step, group.struct
    states, amps = struct.states.copy(), struct.amps.copy()
    step.t = step.t_next = system.t
    step.now = step.slow_now = instant_s
    step.before = step.slow_before = 0.0
    group.kernel("predict").call(struct.address, step.address, 0, struct.blocks)
    rates = {
        state: (group.state(state) - group.state(state, bank=1)) / instant_s
        for state in group.equations.continuous
    }
    struct.states[:], struct.amps[:] = states, amps
    return rates


def largest_drift(system: System, among_limited: bool = False) -> Suspect | None:
    """The state that is furthest from equilibrium, of the devices within their current limit or at it."""
    suspects = []
    for group in (group for group in system.groups if group.has_terminal):
        judged = group.switched_on & (group.parameter("energised") != 0)
        judged &= group.at_current_limit == among_limited
        equations = group.equations
        shift = group.parameter("omega_shift_rad_s")
        turning = dict.fromkeys(equations.angles, shift)
        for real, imaginary in equations.phasors:
            turning |= {real: -shift * group.state(imaginary), imaginary: shift * group.state(real)}
        for state, rate in limited_rates(system, group).items() if equations.continuous else ():
            if state not in equations.slow:
                drift = np.where(judged, rate - turning.get(state, 0.0), 0.0)
                suspects.append(_worst(group, state, abs(drift) / (1 + abs(group.state(state))), rate))
    return max(suspects, key=lambda suspect: suspect.size, default=None)


def fastest_state(system: System) -> Suspect | None:
    """The one that is moving fastest now, of those that are constant in any steady state."""
    suspects = []
    for group in (group for group in system.groups if group.has_terminal and group.equations.continuous):
        equations = group.equations
        turning = {*equations.angles, *equations.slow, *(part for pair in equations.phasors for part in pair)}
        for state, rate in limited_rates(system, group).items():
            if state not in turning:
                suspects.append(_worst(group, state, abs(rate) / (1 + abs(group.state(state))), rate))
    return max(suspects, key=lambda suspect: suspect.size, default=None)


def unbalanced_node(system: System) -> tuple[int, float] | None:
    """Where the currents do not add up, and by how many amperes. An altered pivot can cause that."""
    system.ask(SOLVE_PASSIVE)
    amperes, size = system.matrix.mismatch(system.w)
    amperes *= amperes > np.maximum(LEAST_MISMATCH_A, ROUNDING * size)
    return (int(amperes.argmax()), amperes.max()) if amperes.any() else None


def unsettled_device(system: System) -> str | None:
    """The device whose voltage moved most in the network's last iteration."""
    w = system.w
    with np.errstate(all="ignore"):
        change = np.nan_to_num(abs((w.anderson.unknowns - w.anderson.guess).view(complex)), nan=1e300)
        change += 1e305 * ~np.isfinite(w.ports.amps_solved[: len(change)])
    worst = []
    for group in system.groups:
        if group.responds:
            own = change[group.slots(np.arange(group.count), 0)]
            worst.append((own.max(), group.names[own.argmax()]))
    return max(worst)[1] if worst else None


def flipping_device(system: System) -> str | None:
    """One whose equilibrium jumps to and fro as it and the network answer each other."""
    groups = [
        group
        for group in system.groups
        if group.struct.steady and group.responds and not group.equations.forms
    ]
    before, amps = snapshot(system.w), []
    for _ in range(FLIPPING_ROUNDS):
        for group in groups:
            group.kernel("steady").call(group.struct.address, system.w.step.address, 0, group.blocks)
        system.ask(LINEAR)
        amps.append(abs(system.w.ports.amps))
    restore(system.w, before)
    with np.errstate(all="ignore"):
        there, back = np.diff(amps[-3:], axis=0)
        flips_pu = np.nan_to_num(-there * back).clip(0) ** 0.5
    worst: list[tuple[float, str | None]] = [(FLIPPING_PU, None)]
    for group in groups:
        own = flips_pu[group.slots(np.arange(group.count), 0)]
        worst.append((own.max(), group.names[own.argmax()]))
    return max(worst, key=lambda suspect: suspect[0])[1]
