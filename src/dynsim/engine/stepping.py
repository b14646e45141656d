"""Compiled: the stepping loop. See docs/numerics.md."""

import math
from functools import cache
from typing import Any

from numba import types

from dynsim.base.times import NEVER
from dynsim.engine.balance import follow_profiles, iterate, respond
from dynsim.engine.compiling.cache import Compiled, compiled
from dynsim.engine.nodal import factorise, solve
from dynsim.engine.sharing import assist, sweep
from dynsim.engine.steps import dynamic_step, rewind, slow_step
from dynsim.engine.trend import drop_trend, renew_trend
from dynsim.engine.watching import note_extremes, sample, stop_begins, stop_due_s
from dynsim.engine.workspace import (
    ADVANCE,
    ASSIST,
    DONE,
    FACTORISE,
    LANES,
    LINEAR,
    NETWORK_FAILED,
    PAUSED,
    PLAN,
    SAMPLE,
    SETTLE,
    STOPPED,
    SWITCH,
    SWITCHED,
    Workspace,
    group_at,
    step_at,
)

MOST_CUTS = 12
CALM_STEPS = 8  # before a cut step doubles again
SETTLED_PU = 1e-10


@cache
def loop() -> Compiled:
    return compiled(serve, (Workspace.pointer, types.int64), "the stepping loop", inline=False)


def serve(w: Any, request: int) -> int:
    if request > ASSIST:
        assist(w, request - ASSIST)
        return DONE
    step_at(w.step).t = w.t
    if request == ADVANCE:
        return advance(w)
    if request == FACTORISE:
        factorise(w)
    elif request == SAMPLE:
        sample(w)
    elif request == PLAN:
        plan_sample(w, w.t - slack(w))
    elif request == SWITCH:
        return SWITCHED if switch(w) else DONE
    else:
        follow_profiles(w, w.t)
        respond(w, w.drawing)
        w.last_step_s, w.secants = 0.0, 0
        steady = request == SETTLE
        if request == LINEAR:
            solve(w)
        elif not iterate(
            w, steady, w.slow_tolerance_pu if w.slow else SETTLED_PU if steady else 0.01 * w.tolerance_pu
        ):
            return NETWORK_FAILED
        drop_trend(w)
    return DONE


def advance(w: Any) -> int:
    """Step until `until_s`, or until something needs Python."""
    noted = -1
    while True:
        if w.solves != noted or w.trending:
            note_extremes(w)
            noted = w.solves
        slack_s = slack(w)
        if w.t >= w.until_s - slack_s:
            w.t = max(w.t, w.until_s)
            return DONE
        if w.t >= w.due_s - slack_s:
            w.t = max(w.t, w.due_s)
            if switch(w):
                return SWITCHED
        stop_s = stop_due_s(w)
        if w.t >= stop_s - slack_s:
            return STOPPED
        if w.budget <= 0 or w.sample_rows == len(w.sample_times_s):
            return PAUSED
        if w.t >= w.next_sample_s - slack_s:
            sample(w)
            plan_sample(w, w.t + 2 * slack_s)

        landmark_s = min(w.until_s, w.due_s, stop_s)
        outcome = step_towards(w, w.next_sample_s if w.next_sample_s < landmark_s - slack_s else landmark_s)
        if outcome != DONE:
            return outcome
        w.budget -= 1
        if w.slow:
            w.due_s = w.t  # what is due has moved with the slow states


def slack(w: Any) -> float:
    """Times this close are one."""
    return 1e-9 + 1e-15 * w.t


def plan_sample(w: Any, earliest_s: float) -> None:
    w.next_sample_s = math.ceil(earliest_s / w.every_s) * w.every_s
    if w.dense_every_s and not w.slow:
        w.next_sample_s = min(w.next_sample_s, math.ceil(earliest_s / w.dense_every_s) * w.dense_every_s)


def step_towards(w: Any, landmark_s: float) -> int:
    """One of the equal steps that end on the landmark, halved until it converges."""
    while True:
        steps = math.ceil((landmark_s - w.t) / (w.slow_step_s if w.slow else w.step_s) * (1 << w.cuts) - 1e-4)
        t_next = w.t + (landmark_s - w.t) / steps if steps > 1 else landmark_s
        solves = w.solves
        outcome = slow_step(w, t_next) if w.slow else dynamic_step(w, t_next)
        # A slow step also shortens to find where a stop condition begins.
        if outcome == DONE and not (w.slow and w.cuts < MOST_CUTS and stop_begins(w)):
            w.last_step_s, w.t = t_next - w.t, t_next
            if w.solves != solves:
                renew_trend(w)
            w.steps += 1
            w.calm_steps += 1
            w.cut_steps += w.cuts > 0
            if w.cuts and w.calm_steps >= (2 if w.slow else CALM_STEPS):
                w.cuts, w.calm_steps = w.cuts - 1, 0
            return DONE
        if outcome != SWITCHED and w.cuts == MOST_CUTS and not w.slow:
            return outcome  # with the states left as they failed, to be examined
        rewind(w, outcome != SWITCHED)
        if outcome == SWITCHED:
            switch(w)
            return SWITCHED
        if w.cuts == MOST_CUTS:
            return outcome
        w.cuts, w.calm_steps = w.cuts + 1, 0


def switch(w: Any) -> int:
    """Let devices change their discrete states, and learn when the next is due. Counts the changes."""
    step = step_at(w.step)
    step.t, changed, due_s = w.t, 0, NEVER
    for address in w.switching:
        group = group_at(address)
        changed += sweep(w, group, group.switch)
        for lane in range(group.units):
            due_s = min(
                due_s, group.states[((lane // LANES + 1) * group.state_rows - 1) * LANES + lane % LANES]
            )
    w.due_s = due_s
    return changed
