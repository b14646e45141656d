"""The `schedule` law: P* and Q* from profiles, or from windows of the day.

A plan is a part that moves smoothly plus a part that steps. The charger takes up a step only when it
switches, at the step's exact time, so that no time step straddles the jump.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import BeforeValidator

from dynsim.base.profile import Profile, peak_of
from dynsim.base.times import DAY_S, clock_seconds
from dynsim.devices.ev_charger.law import Law
from dynsim.modelling import NEVER, Parameters, ProfileKey, clip, key, sqrt

EARLY_S = 1e-6  # a step shows this early, so that rounding cannot hide it when it is due
_ZERO = Profile(np.zeros(1), np.zeros(1), held=True)

Spans = tuple[tuple[float, float], ...]  # seconds from midnight; an end may be on the next day


def _spans(written: Any) -> Spans:
    texts = re.split("[,;]", written) if isinstance(written, str) else written
    spans = []
    for text in texts if isinstance(texts, list | tuple) else [texts]:
        ends = [clock_seconds(end) for end in re.split("[-–]", str(text))]
        if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] == ends[1]:
            raise ValueError('a window is two different clock times, as in ["01:00-05:00", "22:00-00:30"]')
        start_s = ends[0] % DAY_S
        spans.append((start_s, start_s + ((ends[1] - ends[0]) % DAY_S or DAY_S)))
    return tuple(spans)


Windows = Annotated[Spans, BeforeValidator(_spans)]


def _within(spans: Spans, clock_s: float) -> bool:
    return any(start_s <= at_s < end_s for start_s, end_s in spans for at_s in (clock_s, clock_s + DAY_S))


@cache
def _daily(charging: Spans, discharging: Spans) -> Profile:
    edges_s = sorted({0.0, *(edge_s % DAY_S for span in charging + discharging for edge_s in span)})
    values = [float(_within(charging, at_s) - _within(discharging, at_s)) for at_s in edges_s]
    times_s = np.concatenate([np.add(edges_s, day * DAY_S) for day in (-1, 0, 1)])
    return Profile(times_s, np.tile(values, 3), held=True, period_s=DAY_S, on_clock=True)


def _each_once(derive: Callable[[Profile], Profile]) -> Callable[[Any], Any]:
    """For one plan or an array of them. Cars that share a plan share what is derived from it."""
    known: WeakKeyDictionary[Profile, Profile] = WeakKeyDictionary()

    def one(plan: Profile | None) -> Profile:
        stepped = plan if plan and plan.held else _ZERO
        if stepped not in known:
            known[stepped] = derive(stepped)
        return known[stepped]

    return np.frompyfunc(one, 1, 1)


_smooth = np.frompyfunc(lambda plan: plan if plan and not plan.held else _ZERO, 1, 1)


@_each_once
def _steps(plan: Profile) -> Profile:
    return replace(plan, times_s=plan.times_s - EARLY_S)


@_each_once
def _waits(plan: Profile) -> Profile:
    """The time until the next step: a saw's teeth."""
    jumps_s = plan.times_s[1:][np.diff(plan.values) != 0]
    starts_s = np.append(min(plan.times_s[0], 0) - 1, jumps_s) - EARLY_S
    teeth_s = np.column_stack([jumps_s - starts_s[:-1], np.full(len(jumps_s), EARLY_S)])
    return replace(plan, times_s=np.repeat(starts_s, 2)[1:], values=np.append(teeth_s, NEVER), held=False)


class Keys(Parameters):
    charge_windows: Windows = key('schedule: daily time windows for charging, as in ["01:00-05:00"]', ())
    discharge_windows: Windows = key("schedule: daily time windows for discharging", ())
    p_profile: ProfileKey = key(
        "schedule: profile of P* in per unit of rating_kva, instead of time windows", None
    )
    q_profile: ProfileKey = key("schedule: profile of Q* in per unit of rating_kva; by default 0", None)

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        charging, discharging = self.charge_windows, self.discharge_windows
        yield self.p_profile is None or not charging + discharging, "give windows or p_profile, not both"
        starts_s = [start_s for start_s, _ in charging + discharging]
        yield (
            not any(_within(charging, at_s) and _within(discharging, at_s) for at_s in starts_s),
            "charge_windows and discharge_windows must not overlap",
        )

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from super().doubts()
        for name in ("p_profile", "q_profile"):
            yield (
                peak_of(getattr(self, name)) < 1.01,
                f"{name} passes 1 and is cut off there. It is per unit, not in kW",
            )

    @property
    def has_a_plan(self) -> bool:
        return self.p_plan is not None or self.q_profile is not None

    @property
    def p_plan(self) -> ProfileKey:
        windows = self.charge_windows, self.discharge_windows
        return _daily(*windows) if any(windows) else self.p_profile

    @property
    def p_smooth(self) -> ProfileKey:
        return _smooth(self.p_plan)

    @property
    def q_smooth(self) -> ProfileKey:
        return _smooth(self.q_profile)

    @property
    def p_steps(self) -> ProfileKey:
        return _steps(self.p_plan)

    @property
    def q_steps(self) -> ProfileKey:
        return _steps(self.q_profile)

    @property
    def p_wait_s(self) -> ProfileKey:
        return _waits(self.p_plan)

    @property
    def q_wait_s(self) -> ProfileKey:
        return _waits(self.q_profile)


class State(NamedTuple):
    p_step: float  # the plan's present steps
    q_step: float


def references(t: float, x: Any, p: Any) -> tuple[float, float]:
    p_ref = max(min(x.p_step + p.p_smooth, 1.0), p.p_min_pu)
    return p_ref, clip(x.q_step + p.q_smooth, sqrt(1 - p_ref**2))


def switch(t: float, x: Any, p: Any) -> Any:
    return x._replace(p_step=p.p_steps, q_step=p.q_steps)


def due(t: float, p: Any) -> float:
    return t + min(p.p_wait_s, p.q_wait_s)


LAW = Law(references, switch=switch, due=due, follows_voltage=False)
