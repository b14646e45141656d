"""A timer is one discrete state: the time at which it runs out, or 0 while it is not running."""

from dynsim.base.times import DAY_S, HOUR_S
from dynsim.modelling import NEVER

AT_START_S = -1e-12  # stands for time 0, which would mean that it is not running


def started(t: float, delay_s: float) -> float:
    return t + delay_s if t + delay_s != 0 else AT_START_S


def timer(t: float, due_s: float, condition: bool, allowed_s: float) -> float:
    """Return the next value of a timer, which is the time at which it expires, or 0 while it is stopped.

    The timer starts when `condition` becomes true, expires `allowed_s` later, and is reset when the condition
    becomes false. `due_s` is its present value, and `t` is the present time. All are in seconds.
    """
    return min(when(due_s), started(t, allowed_s)) if condition else 0.0


def has_run_out(t: float, due_s: float) -> bool:
    """Return whether the timer with the value `due_s` has expired at the time `t`."""
    return when(due_s) <= t


def when(due_s: float) -> float:
    """Return the time at which the timer with the value `due_s` expires, or `NEVER` if it is stopped."""
    return due_s if due_s != 0 else NEVER


def next_daily(t: float, due_s: float, start_s: float, hour: float) -> float:
    """A timer that runs out at this hour of each day; never, if the hour is negative."""
    if hour < 0 or due_s == 0:
        return NEVER if hour < 0 else started(t, (HOUR_S * hour - start_s - t) % DAY_S)
    return due_s + DAY_S if has_run_out(t, due_s) else due_s
