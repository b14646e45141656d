"""What every protective device shares: contacts that open after a delay, reclose, and lock out."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from dynsim.devices.blocks.timers import has_run_out, started, timer, when
from dynsim.modelling import NEVER, Parameters, key

Chart = dict[str, list[list[float]]]  # amperes and seconds of each curve


class Keys(Parameters):
    """It senses, and draws nothing. While it is not `connected` it never picks up."""

    senses_voltage: ClassVar[bool] = False  # three ports of voltage, before those of current
    causes: ClassVar[dict[float, str]] = {}
    # What an event that opens or closes it sets to 0.
    cleared_by_hand: ClassVar[tuple[str, ...]] = ("trips", "open_at_s", "close_at_s")

    delay_s: float = key("From the decision to trip until the contacts part", 0.0, ge=0)

    @property
    def dead_times_s(self) -> tuple[float, ...]:
        """After each trip in a row; NEVER locks out."""
        return (NEVER,)

    @property
    def reset_after_s(self) -> float:
        return 0.0

    def operation(self, x: Mapping[str, float]) -> str:
        """What it has just done, in words."""
        if x["closed"]:
            return "reclosed"
        return f"opened on {self.causes[x['cause']]}{'' if x['trips'] else ', locked out'}"

    def chart(self, most_a: float) -> Chart:
        return {}


class ReclosingKeys(Keys):
    reclose_s: tuple[float, ...] = key("Dead times before each reclosure; the next trip locks out", ())
    reset_s: float = key("Closed and not picked up for this long, it forgets its trips", 15.0, ge=0)

    def rules(self) -> Any:
        yield min(self.reclose_s, default=1) > 0, "reclose_s must be positive"

    @property
    def dead_times_s(self) -> tuple[float, ...]:
        length = 4 * math.ceil((len(self.reclose_s) + 1) / 4)  # each length is compiled apart
        return (*map(float, self.reclose_s), *[NEVER] * (length - len(self.reclose_s)))

    @property
    def reset_after_s(self) -> float:
        return self.reset_s


class State(NamedTuple):
    closed: float
    picked_up: float  # which of its elements are timing, a bit for each
    since_s: float  # when it last picked up or dropped out
    trips: float  # in a row; 0 once it is locked out
    operations: float  # all its openings and reclosures
    open_at_s: float  # timers
    close_at_s: float
    reset_at_s: float
    cause: float  # of its last trip, with the current then and the time from pickup to opening
    tripped_a: float
    took_s: float


def dead_time_s(trips: float, p: Keys) -> float:
    found_s = NEVER
    for k in range(len(p.dead_times_s)):
        found_s = p.dead_times_s[k] if trips == k + 1 else found_s
    return found_s


def switch(t: float, x: State, p: Keys, picked_up: float, cause: float, i_a: float, healthy: bool) -> State:
    """`cause` is 0 unless an element calls for a trip. It recloses after a dead time of `healthy`."""
    since_s = t if (picked_up > 0) != (x.picked_up > 0) else x.since_s
    x = x._replace(picked_up=picked_up, since_s=since_s)
    if has_run_out(t, x.open_at_s):
        trips = x.trips + 1 if dead_time_s(x.trips + 1, p) < NEVER else 0.0
        return x._replace(closed=0.0, open_at_s=0.0, reset_at_s=0.0, trips=trips, operations=x.operations + 1)
    if has_run_out(t, x.close_at_s):
        return x._replace(closed=1.0, close_at_s=0.0, operations=x.operations + 1)
    if cause > 0 and x.closed > 0 and x.open_at_s == 0 and not p.settling:
        took_s = t - since_s + p.delay_s
        return x._replace(open_at_s=started(t, p.delay_s), cause=cause, tripped_a=i_a, took_s=took_s)
    waits = x.closed == 0 and x.trips > 0 and healthy
    is_quiet = x.closed > 0 and x.trips > 0 and picked_up == 0 and x.open_at_s == 0
    return x._replace(
        trips=0.0 if has_run_out(t, x.reset_at_s) else x.trips,
        close_at_s=timer(t, x.close_at_s, waits, dead_time_s(x.trips, p)),
        reset_at_s=timer(t, x.reset_at_s, is_quiet, p.reset_after_s),
    )


def is_armed(x: State, p: Keys) -> bool:
    return x.closed > 0 and p.connected


def due(x: State) -> float:
    return min(when(x.open_at_s), when(x.close_at_s), when(x.reset_at_s))
