"""Compiled: bringing the network and the devices to agree at one instant."""

from typing import Any

from dynsim.engine.network.lu import moved, sense_all, solve, solve_nodes
from dynsim.engine.parallel.scheduler import sweep
from dynsim.engine.parallel.secant_tasks import DEPTH
from dynsim.engine.solver.anderson import keep_guess, mix, relax, residual_size, set_scope, take_guess, unmix
from dynsim.engine.storage.workspace import Workspace, group_at

QUICK_ITERATIONS, QUICK_DEPTH = 8, 3  # in a dynamic step, before the safeguarded iteration takes over
MOST_EQUILIBRIA, MOST_ITERATIONS = 2000, 20_000  # where there is no equilibrium, dynamic steps go on
PATIENCE = 20  # accelerated iterations without progress, before relaxed ones take a turn
FIRST_TURN = 40  # relaxed iterations; each further turn is twice as long
# A load whose power jumps at a voltage limit can leave no exact solution; this much is then accepted.
LOOSE_PU = 1e-4
DAMPING_AT_A_JUMP = 1e-5  # no slope needs so much
JUMP_PU = 1e-2  # after a greater change the kept secants mislead: they belong to another operating point
LEAST_GAIN = (
    0.5  # where the residual shrinks less, a device has passed a corner since the earlier steps' secants
)
STEEP = 10  # pu of current for a pu of voltage
LEAP_PU = 0.5  # sources at their current limit give a flat residual, along which acceleration runs away
ROUNDING_PU = 1e-7  # with near-zero impedances beside weak earths, rounding can leave this much


def follow_profiles(w: Workspace, t: float) -> None:
    times, values, memory, followers = w.profiles.times_s, w.profiles.values, w.memory, w.profiles.followers
    for k in range(len(w.profiles.now)):
        first, last, point = w.profiles.first[k], w.profiles.last[k], w.profiles.cursor[k]
        at = t + w.profiles.offset_s[k]
        if w.profiles.period_s[k] > 0:
            at %= w.profiles.period_s[k]
        while point > first and at < times[point]:
            point -= 1
        while point < last and at >= times[point + 1]:
            point += 1
        value = values[point]
        if point < last and at > times[point] and not w.profiles.held[k]:
            value += (values[point + 1] - value) * (at - times[point]) / (times[point + 1] - times[point])
        w.profiles.cursor[k] = point
        if value != w.profiles.now[k]:
            w.profiles.now[k] = value
            for follower in range(w.profiles.follower_start[k], w.profiles.follower_start[k + 1]):
                memory[followers[follower]] = value


def respond(w: Workspace, addresses: Any) -> None:
    for address in addresses:
        group = group_at(address)
        sweep(w, group, group.respond)


def equilibrate(w: Workspace) -> None:
    """Put every device in equilibrium with its present voltage and frequency."""
    for k in range(len(w.islands.source)):
        shift = w.anderson.unknowns[k] if k < len(w.islands.gain) else w.memory[w.islands.source[k]]
        for follower in w.islands.followers[w.islands.follower_start[k] : w.islands.follower_start[k + 1]]:
            w.memory[follower] = shift
    for address in w.groups.sensing:
        group = group_at(address)
        sweep(w, group, group.steady or group.respond)


def retune_islands(w: Workspace) -> None:
    """Take the turning of each island's voltages in the last solve out of them, and into its frequency."""
    volts, guess = w.ports.volts, w.anderson.guess
    for k in range(len(w.islands.gain)):
        turn = 0j
        for slot in w.islands.forming_slots[w.islands.forming_start[k] : w.islands.forming_start[k + 1]]:
            turn += volts[slot] * complex(guess[2 * slot], -guess[2 * slot + 1])
        turn = turn * (1 / abs(turn)) if turn != 0 else 1 + 0j
        for slot in w.islands.slots[w.islands.slot_start[k] : w.islands.slot_start[k + 1]]:
            volts[slot] *= turn.conjugate()
        w.anderson.unknowns[k] += w.islands.gain[k] * turn.imag


def solve_network(w: Workspace, tolerance_pu: float) -> bool:
    """Solve the network for the present states, until the currents that follow the voltage agree with it."""
    if not len(w.groups.algebraic):
        solve(w)
        return True
    set_scope(w, QUICK_DEPTH, w.anderson.algebraic_unknowns)
    for iteration in range(QUICK_ITERATIONS):
        take_guess(w)
        solve_nodes(w)
        sense_all(w, w.groups.algebraic)
        respond(w, w.groups.algebraic)
        if not moved(w, w.groups.algebraic, tolerance_pu):
            sense_all(w, w.groups.sensing[len(w.groups.algebraic) :])
            return True
        mix(w, iteration > 0, 1.0, QUICK_DEPTH)
        respond(w, w.groups.algebraic)
    return iterate(w, False, 0.1 * w.tolerance_pu)


def iterate(w: Workspace, steady: bool, tolerance_pu: float) -> bool:
    """Solve the network with the devices' present states or, if `steady`, with their equilibria."""
    set_scope(w, DEPTH, len(w.anderson.unknowns))
    best, stalled, damping, continues = 1e300, 0, 1.0, False
    relaxing, turn, size, older_secants = 0, FIRST_TURN, 0.0, DEPTH
    for iteration in range(MOST_EQUILIBRIA if steady else MOST_ITERATIONS):
        if steady:
            equilibrate(w)
        else:
            respond(w, w.groups.algebraic)
        if best <= tolerance_pu:
            if steady and size <= tolerance_pu and moved(w, w.groups.drawing, STEEP * tolerance_pu):
                # The answer would upset the balance, and every later step would have to find it again.
                keep_guess(w)
                equilibrate(w)
            return True
        take_guess(w)
        solve(w)
        if steady:
            retune_islands(w)
        last_size, size = size, residual_size(w)
        if not size < 1e6:
            return False
        if iteration == 0 and size > JUMP_PU:
            w.anderson.secants = 0
        if iteration > 0 and size > LEAST_GAIN * last_size:
            older_secants = 0
        if damping < DAMPING_AT_A_JUMP and tolerance_pu < size < LOOSE_PU:
            w.counts.inexact_solves += 1
            best = 0.0
        stalled = 0 if size < 0.7 * best else stalled + 1
        best = 0.0 if stalled > 2 and size < ROUNDING_PU else min(best, size)
        if stalled > PATIENCE and best > tolerance_pu:
            # Acceleration circles round the corner of a steep law, and round a solution that has just
            # vanished, as in a voltage collapse. Relaxation closes in on the one and slides past the other.
            relaxing, turn, continues, w.anderson.secants = turn, 2 * turn, False, 0
        if relaxing and best > tolerance_pu:
            damping = relax(w, damping)
            sliding = damping == 1 and size > last_size  # acceleration would only lead back
            relaxing, stalled = max(relaxing - 1, int(sliding)), 0
            best = best if relaxing else 1e300
        elif best > tolerance_pu:
            mix(w, continues, damping, iteration + older_secants)
            continues = True
            if not steady and residual_size(w) > max(LEAP_PU, 2 * size):
                unmix(w, damping)
                continues, w.anderson.secants = False, 0
    return False
