"""Compiled: the loop that steps waves. It answers the same requests as the phasor loop."""

import math
from functools import cache
from typing import Any

from numba import types

from dynsim.base.times import NEVER
from dynsim.engine.codegen.cache import Compiled, compiled
from dynsim.engine.codegen.struct import address_of
from dynsim.engine.parallel.scheduler import divide, sweep
from dynsim.engine.recording.monitors import note_extremes, sample, stop_due_s
from dynsim.engine.solver.loop import plan_sample, slack, switch
from dynsim.engine.solver.network_solution import follow_profiles
from dynsim.engine.storage.waves import CHUNK
from dynsim.engine.storage.workspace import (
    ADVANCE,
    DONE,
    NETWORK_FAILED,
    PAUSED,
    PLAN,
    SAMPLE,
    STOPPED,
    SWITCH,
    SWITCHED,
    Step,
    Workspace,
    group_at,
)
from dynsim.engine.waves.compiled.circuit import (
    backward,
    build_matrix,
    choose_rule,
    forward,
    meter_currents,
    set_sources,
    update_branches,
)
from dynsim.engine.waves.compiled.fundamentals import (
    accumulate,
    keep_models_currents,
    measure_currents,
    restore_models_currents,
    sense_fundamentals,
    sense_waves,
    share_out,
    show_node_voltages,
)
from dynsim.engine.waves.compiled.terminals import (
    drive_legs,
    drive_machines,
    follow_excess,
    limit_machines,
    read_converters,
    read_machines,
    retune_machines,
    show_machine_fundamentals,
    show_waves,
)
from dynsim.modelling.maths import phasor, squared

SET_SOURCES, FORWARD, BACKWARD, UPDATE_BRANCHES, ACCUMULATE, READ_CONVERTERS, DRIVE_LEGS = range(7)
T_FADE_S = 0.002  # of a device's current that is cut off
SHORTEST = 1e-3  # of a step; over less, time alone moves on
AT_ZERO = 0.1  # of a step: a current zero this near is now
LOAD_REJECTION_PU, RUNAWAY_PU = 3.0, 1e3


@cache
def wave_loop() -> tuple[Compiled, Compiled]:
    """The loop, and the jobs that it shares among threads."""
    job = (Workspace.pointer, Step.pointer, types.int64, types.int64)
    return (
        compiled(serve_waves, (Workspace.pointer, types.int64), "the loop for waves", inline=False),
        compiled(do_task, job, "the loop for waves", inline=False),
    )


def do_task(w: Workspace, step: Step, first: int, last: int) -> int:
    task = w.waves.task
    if task == SET_SOURCES:
        set_sources(w, first, last)
    elif task == FORWARD:
        forward(w, first, last)
    elif task == BACKWARD:
        backward(w, first, last)
    elif task == UPDATE_BRANCHES:
        update_branches(w, first, last)
    elif task == ACCUMULATE:
        accumulate(w, first, last)
    elif task == READ_CONVERTERS:
        read_converters(w, first, last)
    else:
        drive_legs(w, w.branches.machine_legs + first, w.branches.machine_legs + last)
    return 0


def share(w: Workspace, task: int, items: int, least: int) -> None:
    w.waves.task = task
    divide(w, w.waves.task_address, address_of(w), items, least, 0.0)


def chunks(size: int) -> int:
    return (size + CHUNK - 1) // CHUNK


def serve_waves(w: Workspace, request: int) -> int:
    w.step.t = w.clock.t
    turn_to(w, w.clock.t)
    if request == ADVANCE:
        return advance(w)
    if request == SAMPLE:
        observe(w, w.groups.recorded)
        sample(w)
    elif request == PLAN:
        plan_sample(w, w.clock.t - slack(w))
    else:
        w.clock.last_step_s = 0.0
        follow_profiles(w, w.clock.t)
        return SWITCHED if look(w, request == SWITCH) else DONE
    return DONE


def turn_to(w: Workspace, t: float) -> None:
    turn = phasor(w.waves.omega_rad_s * t)
    w.waves.cos, w.waves.sin = turn.real, turn.imag


def advance(w: Workspace) -> int:
    """Step until `until_s`, or until something needs Python. Devices switch at the ends of steps."""
    clock, longest_s = w.clock, w.waves.longest_step_s
    while True:
        slack_s, zero_s = slack(w), current_zero_s(w)
        if zero_s <= clock.t:
            return SWITCHED
        if clock.t >= clock.until_s - slack_s:
            clock.t = max(clock.t, clock.until_s)
            return DONE
        if len(w.stops.places):
            observe(w, w.groups.guarded)
        if clock.t >= stop_due_s(w) - slack_s:
            return STOPPED
        if clock.budget <= 0 or w.channels.sample_rows == len(w.channels.sample_times_s):
            return PAUSED
        if clock.t >= w.channels.next_sample_s - slack_s:
            w.step.t = clock.t
            observe(w, w.groups.recorded)
            sample(w)
            plan_sample(w, clock.t + 2 * slack_s)

        landmark_s = (
            w.channels.next_sample_s if w.channels.next_sample_s < clock.until_s - slack_s else clock.until_s
        )
        if zero_s < min(clock.t + 2 * longest_s, landmark_s - AT_ZERO * longest_s):
            landmark_s = zero_s
        steps = math.ceil((landmark_s - clock.t) / longest_s - 1e-4)
        if landmark_s - clock.t < SHORTEST * longest_s:
            clock.t = landmark_s
            continue
        if not take_step(w, clock.t + (landmark_s - clock.t) / steps if steps > 1 else landmark_s):
            return NETWORK_FAILED
        clock.budget, w.counts.steps = clock.budget - 1, w.counts.steps + 1
        closes = share_out(w)
        share(w, ACCUMULATE, chunks(len(w.waves.values)), 8)
        if closes and not is_bounded(w, RUNAWAY_PU):
            return NETWORK_FAILED
        if (closes or clock.t >= clock.due_s - slack_s) and look(w, True):
            return SWITCHED


def current_zero_s(w: Workspace) -> float:
    """The first that an opening pole will have, by its present slope. It marks those that are there."""
    waves, t, first_s = w.waves, w.clock.t, NEVER
    for k in range(len(waves.opening)):
        now, before = waves.values[waves.opening[k]], waves.current_before[k]
        wait_s = waves.step_s * now / (before - now) if abs(now) < abs(before) else NEVER
        if now * before <= 0 or wait_s < AT_ZERO * waves.longest_step_s or t >= waves.deadline_s:
            waves.at_zero[k], wait_s = 1, 0.0
        first_s = min(first_s, t + wait_s)
    return first_s


def take_step(w: Workspace, t_next: float) -> bool:
    """The devices step explicitly, by the two-step Adams-Bashforth rule, and then the network implicitly."""
    waves, branches, step_s = w.waves, w.branches, t_next - w.clock.t
    restarts = waves.restart
    choose_rule(w, step_s)
    if waves.stale:
        build_matrix(w)
    ratio = step_s / w.clock.last_step_s if step_s < 2.5 * w.clock.last_step_s else 0.0
    move(w, waves.fast, w.clock.t, t_next, step_s * (1 + ratio / 2), -step_s * ratio / 2)
    follow_profiles(w, t_next)
    for address in w.groups.sources:
        sweep(w, group_at(address), group_at(address).respond)
    for address in waves.machines:
        sweep(w, group_at(address), group_at(address).thevenin)

    turn_to(w, t_next)
    waves.fade = 1 - step_s * (1 / T_FADE_S)
    drive_machines(w)
    share(w, DRIVE_LEGS, branches.fast_legs - branches.machine_legs, 512)
    share(w, SET_SOURCES, chunks(len(branches.source)), 8)
    limit_machines(w)
    solve(w)
    share(w, UPDATE_BRANCHES, chunks(len(branches.source)), 8)
    if waves.islanded and not is_bounded(w, LOAD_REJECTION_PU):
        return False
    meter_currents(w)
    read_machines(w)
    share(w, READ_CONVERTERS, len(w.terminals.port), 512)
    if restarts:
        move_again(w, step_s)
    w.clock.last_step_s, w.clock.t = 0.0 if restarts else step_s, t_next
    return True


def move_again(w: Workspace, step_s: float) -> None:
    """A switching makes voltages jump, so the first step after it is taken again at the new ones."""
    step = w.step
    step.now, step.before, step.slow_now, step.slow_before, step.passes = step_s, 0.0, step_s, 0.0, 1
    for address in w.waves.fast:
        sweep(w, group_at(address), group_at(address).correct)


def move(w: Workspace, addresses: Any, t: float, t_next: float, now: float, before: float) -> None:
    step = w.step
    step.t, step.t_next, step.steady_rates = t, t_next, -1.0
    step.now, step.before, step.slow_now, step.slow_before = now, before, now, before
    for address in addresses:
        sweep(w, group_at(address), group_at(address).predict)
    step.t = t_next


def solve(w: Workspace) -> None:
    separator = len(w.lu.partition_start) - 2
    if separator:
        share(w, FORWARD, separator, 2)
    forward(w, separator, separator + 1)
    backward(w, separator, separator + 1)
    if separator:
        share(w, BACKWARD, separator, 2)
    w.counts.solves += 1


def is_bounded(w: Workspace, most_pu: float) -> bool:
    """The voltages at machines and converters. NaN is not."""
    volts, legs = w.branches.volts, w.terminals.legs
    for k in range(len(w.terminals.port)):
        if not volts[legs[3 * k]] ** 2 < 2 * most_pu**2:
            return False
    return squared(w.fundamentals.phasors[w.waves.nodes - 1]) < NEVER


def look(w: Workspace, switching: bool) -> int:
    """Let all that follows the fundamentals move, and devices switch. Counts the changes."""
    t, since_s = w.clock.t, w.clock.t - w.fundamentals.looked_s
    show_node_voltages(w)
    note_extremes(w)
    for address in w.groups.sensing:
        sense_fundamentals(w, group_at(address))
    move(w, w.waves.slow, t - since_s, t, since_s, 0.0)
    w.fundamentals.looked_s = t
    for address in w.waves.slow:
        sweep(w, group_at(address), group_at(address).respond)
    follow_excess(w)
    drive_legs(w, w.branches.fast_legs, len(w.branches.leg_source))
    show_machine_fundamentals(w)
    for address in w.waves.machines:
        sweep(w, group_at(address), group_at(address).thevenin)
    retune_machines(w)
    changes = switch(w) if switching else 0
    show_waves(w)
    return changes


def observe(w: Workspace, addresses: Any) -> None:
    """A model's own signals come from the waves, and those of its terminal from the fundamentals."""
    w.step.t = w.clock.t
    keep_models_currents(w)
    measure_currents(w, True)
    for address in addresses:
        group = group_at(address)
        if group.senses_waves:
            sense_waves(w, group)
        elif group.first_slot >= w.ports.sensing_slots:
            sense_fundamentals(w, group)
        if group.own_signals:
            sweep(w, group, group.observe)
        sweep(w, group, group.observe_waves)
    measure_currents(w, False)
    for address in addresses:
        group, own_signals = group_at(address), group_at(address).own_signals
        if group.has_terminal:
            sense_fundamentals(w, group)
            group.own_signals = 0
            sweep(w, group, group.observe)
            group.own_signals = own_signals
    restore_models_currents(w)
    show_waves(w)
