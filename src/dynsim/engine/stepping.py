"""Compiled: the stepping loop. See docs/numerics.md."""

import math
from functools import cache
from typing import Any

from numba import types

from dynsim.base.times import NEVER
from dynsim.engine.balance import balance, follow_profiles, iterate, respond
from dynsim.engine.compiling.cache import Compiled, compiled
from dynsim.engine.compiling.struct import call
from dynsim.engine.nodal import factorise, moved, solve
from dynsim.engine.watching import note_lowest, sample, stop_due_s
from dynsim.engine.workspace import (
    ADVANCE,
    DEVICE_FAILED,
    DONE,
    FACTORISE,
    LANES,
    LINEAR,
    NETWORK_FAILED,
    PAUSED,
    SAMPLE,
    SETTLE,
    STOPPED,
    SWITCH,
    SWITCHED,
    Workspace,
    group_at,
    step_at,
)

CORRECTOR_PASSES = 5  # of a block of devices at one voltage
CORRECTOR_ROUNDS = 5  # of all devices, with the network solved between
STATE_TOLERANCE = 30  # times the network's
ROUND_TOLERANCE = 300  # a current that the corrector moves by more calls for another round
MOST_CUTS = 12
CHATTER_CUTS = 5  # from here the tolerance widens: a relay that chatters converges at no step
CALM_STEPS = 8  # before a cut step doubles again
SETTLED_PU = 1e-10


@cache
def loop() -> Compiled:
    return compiled(serve, (Workspace.pointer, types.int64), "the stepping loop", inline=False)


def serve(w: Any, request: int) -> int:
    step_at(w.step).t = w.t
    if request == ADVANCE:
        return advance(w)
    if request == FACTORISE:
        factorise(w)
    elif request == SAMPLE:
        sample(w)
    elif request == SWITCH:
        return SWITCHED if switch(w) else DONE
    else:
        follow_profiles(w, w.t)
        respond(w, w.drawing)
        w.last_step_s = 0.0
        steady = request == SETTLE
        if request == LINEAR:
            solve(w)
        elif not iterate(w, steady, SETTLED_PU if steady else 0.01 * w.tolerance_pu):
            return NETWORK_FAILED
    return DONE


def advance(w: Any) -> int:
    """Step until `until_s`, or until something needs Python."""
    noted = -1
    while True:
        slack_s = 1e-9 + 1e-15 * w.t  # times this close are one
        if w.t >= w.until_s - slack_s:
            w.t = max(w.t, w.until_s)
            return DONE
        if w.t >= w.due_s - slack_s:
            w.t = max(w.t, w.due_s)
            if switch(w):
                return SWITCHED
        if w.solves != noted:
            note_lowest(w)
            noted = w.solves
        stop_s = stop_due_s(w)
        if w.t >= stop_s - slack_s:
            return STOPPED
        if w.budget <= 0 or w.sample_rows == len(w.sample_times_s):
            return PAUSED
        if w.t >= w.sample_index * w.every_s - slack_s:
            sample(w)
            w.sample_index += 1

        landmark_s = min(w.until_s, w.due_s, stop_s)
        if w.sample_index * w.every_s < landmark_s - slack_s:
            landmark_s = w.sample_index * w.every_s
        outcome = step_towards(w, landmark_s)
        if outcome != DONE:
            return outcome
        w.budget -= 1


def step_towards(w: Any, landmark_s: float) -> int:
    """One of the equal steps that end on the landmark, halved until it converges."""
    while True:
        steps = math.ceil((landmark_s - w.t) / w.step_s * (1 << w.cuts) - 1e-4)
        t_next = w.t + (landmark_s - w.t) / steps if steps > 1 else landmark_s
        outcome = try_step(w, t_next)
        if outcome == DONE:
            w.last_step_s, w.t = t_next - w.t, t_next
            w.steps += 1
            w.calm_steps += 1
            w.cut_steps += w.cuts > 0
            if w.cuts and w.calm_steps >= CALM_STEPS:
                w.cuts, w.calm_steps = w.cuts - 1, 0
            return DONE
        if outcome != SWITCHED and w.cuts == MOST_CUTS:
            return outcome  # with the states left as they failed, to be examined
        rewind(w, outcome != SWITCHED)
        if outcome == SWITCHED:
            switch(w)
            return SWITCHED
        w.cuts, w.calm_steps = w.cuts + 1, 0


def try_step(w: Any, t_next: float) -> int:
    step, h = step_at(w.step), t_next - w.t

    # Predict by the two-step Adams-Bashforth rule; by Euler's after a discontinuity.
    ratio = h / w.last_step_s if h < 2.5 * w.last_step_s else 0.0
    step.t, step.t_next = w.t, t_next
    step.now = step.slow_now = h * (1 + ratio / 2)
    step.before = step.slow_before = -h * ratio / 2
    switching = 0
    for address in w.moving:
        group = group_at(address)
        switching += call(group.predict, group, step, 0, group.blocks)
    if switching:
        return SWITCHED

    step.t = t_next
    follow_profiles(w, t_next)
    if carry_voltages(w, ratio):
        respond(w, w.algebraic)
        solve(w)
        respond(w, w.algebraic)
    elif len(w.profile_now):
        respond(w, w.algebraic)

    # Correct by the trapezoidal rule.
    step.now = step.slow_now = step.before = step.slow_before = h / 2
    step.passes = CORRECTOR_PASSES
    step.tolerance = STATE_TOLERANCE * w.tolerance_pu * (16 if w.cuts >= CHATTER_CUTS else 1)
    if moved(w, w.algebraic, ROUND_TOLERANCE * w.tolerance_pu) and not balance(w):
        return NETWORK_FAILED
    for _ in range(CORRECTOR_ROUNDS):
        for address in w.moving:
            group = group_at(address)
            if group.continuous and call(group.correct, group, step, 0, group.blocks):
                return DEVICE_FAILED
        again = moved(w, w.moving, ROUND_TOLERANCE * w.tolerance_pu)
        if not balance(w):
            return NETWORK_FAILED
        if not again:
            return DONE
    return DEVICE_FAILED


def carry_voltages(w: Any, ratio: float) -> bool:
    """Remember the voltages. If the network needs solving, guess the next ones from their trend."""
    needed = moved(w, w.moving, w.tolerance_pu) > 0
    volts, before = w.unknowns, w.volts_before
    trend = ratio if needed else 0.0
    for k in range(len(volts)):
        v = volts[k]
        volts[k] = v + trend * (v - before[k])
        before[k] = v
    return needed


def rewind(w: Any, voltages_too: bool) -> None:
    """Go back to the step's start."""
    for address in w.moving:
        group = group_at(address)
        size, start = group.continuous * LANES, (group.state_rows - 1 - 2 * group.continuous) * LANES
        for block in range(group.blocks):
            states = group.states[block * group.state_rows * LANES :]
            for k in range(size):
                states[k] = states[start + k]
                states[start + size + k] = 0.0  # the rates may be NaN
    w.last_step_s = 0.0
    if voltages_too:
        step_at(w.step).t = w.t
        follow_profiles(w, w.t)
        for k in range(len(w.unknowns)):
            w.unknowns[k] = w.volts_before[k]
        respond(w, w.drawing)
        solve(w)


def switch(w: Any) -> int:
    """Let devices change their discrete states, and learn when the next is due. Counts the changes."""
    step = step_at(w.step)
    step.t, changed, due_s = w.t, 0, NEVER
    for address in w.switching:
        group = group_at(address)
        changed += call(group.switch, group, step, 0, group.blocks)
        for lane in range(group.lanes):
            due_s = min(
                due_s, group.states[((lane // LANES + 1) * group.state_rows - 1) * LANES + lane % LANES]
            )
    w.due_s = due_s
    return changed
