"""Compiled: the stepping loop. See docs/models/numerics.md."""

import math
from functools import cache

from numba import types

from dynsim.base.times import NEVER
from dynsim.engine.codegen.cache import Compiled, compiled
from dynsim.engine.network.lu import factorise, solve, solve_passive_nodes
from dynsim.engine.parallel.scheduler import assist, sweep
from dynsim.engine.recording.monitors import note_extremes, sample, stop_begins, stop_due_s
from dynsim.engine.solver.extrapolation import reset_extrapolation, update_extrapolation
from dynsim.engine.solver.network_solution import follow_profiles, iterate, respond
from dynsim.engine.solver.shared_steps import any_moved, first_own_due_s, others_switch, worth_sharing
from dynsim.engine.solver.steps import dynamic_step, quasi_static_step, rewind
from dynsim.engine.storage.workspace import (
    ADVANCE,
    ASSIST,
    DONE,
    FACTORISE,
    FIND_EQUILIBRIUM,
    LANES,
    LINEAR,
    MOVED_ALONE,
    NETWORK_FAILED,
    PAUSED,
    PLAN,
    SAMPLE,
    SOLVE_PASSIVE,
    STOPPED,
    SWITCH,
    SWITCHED,
    Workspace,
    group_at,
)

MOST_HALVINGS = 12
CALM_STEPS = 8  # before a halved step doubles again
SETTLED_PU = 1e-10


@cache
def loop() -> Compiled:
    return compiled(serve, (Workspace.pointer, types.int64), "the stepping loop", inline=False)


def serve(w: Workspace, request: int) -> int:
    if request > ASSIST:
        assist(w, request - ASSIST)
        return DONE
    w.step.t = w.clock.t
    if request == ADVANCE:
        return advance(w)
    if request == FACTORISE:
        factorise(w)
    elif request == SOLVE_PASSIVE:
        solve_passive_nodes(w, w.lu.passive)
    elif request == SAMPLE:
        sample(w)
    elif request == PLAN:
        plan_sample(w, w.clock.t - slack(w))
    elif request == SWITCH:
        return SWITCHED if switch(w) else DONE
    else:
        follow_profiles(w, w.clock.t)
        respond(w, w.groups.drawing)
        w.clock.last_step_s, steady = 0.0, request == FIND_EQUILIBRIUM
        if not (steady and w.clock.quasi_static):  # a tap leaves the loads' response as it was
            w.anderson.secants = 0
        if request == LINEAR:
            solve(w)
        elif not iterate(
            w,
            steady,
            w.slow_tolerance_pu if w.clock.quasi_static else SETTLED_PU if steady else 0.01 * w.tolerance_pu,
        ):
            return NETWORK_FAILED
        reset_extrapolation(w)
    return DONE


def advance(w: Workspace) -> int:
    """Step until `until_s`, or until something needs Python."""
    clock, noted = w.clock, -1
    while True:
        if w.counts.solves != noted or w.extrapolation.active:
            note_extremes(w)
            noted = w.counts.solves
        slack_s = slack(w)
        if clock.t >= clock.until_s - slack_s:
            clock.t = max(clock.t, clock.until_s)
            return DONE
        for _ in range(2):  # the first look may find a timer that is only a rounding error away
            if clock.t >= clock.due_s - slack_s and not clock.must_step:
                clock.t = max(clock.t, clock.due_s)
                if switch(w):
                    return SWITCHED
        stop_s = stop_due_s(w)
        if clock.t >= stop_s - slack_s:
            return STOPPED
        if clock.budget <= 0 or w.channels.sample_rows == len(w.channels.sample_times_s):
            return PAUSED
        if clock.t >= w.channels.next_sample_s - slack_s:
            sample(w)
            plan_sample(w, clock.t + 2 * slack_s)

        landmark_s = min(clock.until_s, clock.due_s if clock.due_s > clock.t + slack_s else NEVER, stop_s)
        if clock.quasi_static and clock.due_s < clock.due_for_all_s:
            wider_s = min(
                clock.until_s, clock.due_for_all_s, clock.share_until_s, clock.t + clock.longest_shared_s
            )
            if clock.t < clock.noticed_by_s:  # the moment is sought by bisection
                wider_s = min(wider_s, (clock.t + clock.noticed_by_s) / 2)
            reach_s = min(wider_s, w.channels.next_sample_s, clock.t + clock.slow_step_s)
            clock.sharing = landmark_s < reach_s and not clock.must_step and worth_sharing(w, reach_s)
            landmark_s = wider_s if clock.sharing else landmark_s
        began_s = clock.t
        outcome = step_towards(
            w, w.channels.next_sample_s if w.channels.next_sample_s < landmark_s - slack_s else landmark_s
        )
        shared, clock.sharing = clock.sharing, 0
        if outcome != DONE:
            return outcome
        if clock.t == began_s:
            continue
        clock.budget -= 1
        if clock.quasi_static:
            clock.due_s = clock.t  # what is due has moved with the slow states
        if shared:
            clock.last_step_s = 0.0
            if any_moved(w):
                return MOVED_ALONE


def slack(w: Workspace) -> float:
    """Times this close are one."""
    return 1e-9 + 1e-15 * w.clock.t


def plan_sample(w: Workspace, earliest_s: float) -> None:
    every_s, dense_s = w.channels.every_s, w.channels.dense_every_s
    w.channels.next_sample_s = math.ceil(earliest_s / every_s) * every_s
    if dense_s and not w.clock.quasi_static:
        w.channels.next_sample_s = min(w.channels.next_sample_s, math.ceil(earliest_s / dense_s) * dense_s)


def step_towards(w: Workspace, landmark_s: float) -> int:
    """One of the equal steps that end on the landmark, halved until it converges."""
    clock = w.clock
    while True:
        longest_s = clock.slow_step_s if clock.quasi_static else clock.step_s
        steps = math.ceil((landmark_s - clock.t) / longest_s * (1 << clock.halvings) - 1e-4)
        t_next = clock.t + (landmark_s - clock.t) / steps if steps > 1 else landmark_s
        solves = w.counts.solves
        outcome = quasi_static_step(w, t_next) if clock.quasi_static else dynamic_step(w, t_next)
        if outcome == DONE and clock.sharing and w.groups.timely and others_switch(w):
            rewind(w, True)
            clock.noticed_by_s = t_next
            return DONE
        # A quasi-static step also shortens to find where a stop condition begins.
        if outcome == DONE and not (clock.quasi_static and clock.halvings < MOST_HALVINGS and stop_begins(w)):
            clock.last_step_s, clock.t = t_next - clock.t, t_next
            if w.counts.solves != solves:
                update_extrapolation(w)
            w.counts.steps, clock.must_step = w.counts.steps + 1, 0
            clock.calm_steps += 1
            w.counts.halved_steps += clock.halvings > 0
            if clock.halvings and clock.calm_steps >= (2 if clock.quasi_static else CALM_STEPS):
                clock.halvings, clock.calm_steps = clock.halvings - 1, 0
            return DONE
        if outcome != SWITCHED and clock.halvings == MOST_HALVINGS and not clock.quasi_static:
            return outcome  # with the states left as they failed, to be examined
        rewind(w, outcome != SWITCHED)
        if outcome == SWITCHED:
            # On a threshold, the predictor and `switch` can round differently.
            if switch(w):
                return SWITCHED
            clock.must_step = 1
            continue
        if clock.halvings == MOST_HALVINGS:
            return outcome
        clock.halvings, clock.calm_steps = clock.halvings + 1, 0


def switch(w: Workspace) -> int:
    """Let devices change their discrete states, and learn when the next is due. Counts the changes."""
    w.step.t, changed, due_s, own_s = w.clock.t, 0, NEVER, NEVER
    w.clock.devices_switched = 0
    for address in w.groups.switching:
        group = group_at(address)
        changes = sweep(w, group, group.switch)
        changed += changes
        w.clock.devices_switched += changes * group.has_terminal
        if changes and not group.has_own_due:
            w.clock.noticed_by_s = 0.0
        own_s = min(own_s, first_own_due_s(group))
        for lane in range(group.instances):
            due_s = min(
                due_s, group.states[((lane // LANES + 1) * group.state_rows - 1) * LANES + lane % LANES]
            )
    w.clock.due_s, w.clock.due_for_all_s = min(due_s, own_s), due_s
    return changed
