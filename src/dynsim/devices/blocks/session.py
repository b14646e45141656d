"""What every charger knows of its car: the battery's charge, and when it is plugged in."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dynsim.base.times import DAY_S, HOUR_S
from dynsim.modelling import NEVER, Moment, Parameters, key

TOP_UP = 5e-4  # a full car takes power again once it is this far under soc_max
SLACK_S = 1e-6  # so that rounding cannot hide a move when it is due

# Of (t, soc, p): the time as if this were the first session, the charge on arrival, and the car's next move.
Session = Callable[..., tuple[float, float, float]]


class Keys(Parameters):
    battery_kwh: float = key("Capacity of the battery", gt=0)
    soc: float = key("Initial state of charge, from 0 to 1", 0.5, ge=0, le=1)
    soc_min: float = key("State of charge at which discharging stops", ge=0, le=1)
    soc_max: float = key("State of charge at which charging stops", ge=0, le=1)
    arrival: Moment | None = key("Time at which the car is plugged in; by default the start of the run", None)
    departure: Moment | None = key("Time at which the car leaves; by default never", None)
    daily: bool = key("Whether the session repeats every day", False)
    soc_arrival: float | None = key(
        "daily: state of charge at each arrival; by default soc", None, ge=0, le=1
    )

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield self.soc_min < self.soc_max, "soc_min must be below soc_max"
        yield self.arrival_s < self.departure_s, "departure must be later than arrival"
        yield (
            np.logical_not(self.daily) | (self.departure_s - self.arrival_s < DAY_S),
            "a daily session needs a departure less than 24 h after its arrival",
        )

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from super().doubts()
        yield (
            self.battery_kwh < 1000 * self.base_kva,
            "it would take over 1,000 h to fill. battery_kwh is not in Wh",
        )

    @property
    def session(self) -> Session:
        return every_day if np.any(self.daily) else once

    @property
    def soc_on_arrival(self) -> float:
        return self.soc if self.soc_arrival is None else self.soc_arrival

    @property
    def soc_per_pu_s(self) -> float:
        return self.base_kva / (HOUR_S * self.battery_kwh)

    @property
    def session_s(self) -> tuple[Any, Any]:
        """Arrival and departure. A clock time before the start is tomorrow's, unless the session spans it."""
        arrival = 0.0 if self.arrival is None else self.arrival
        if self.departure is None:
            return arrival + DAY_S * (arrival < 0), NEVER
        departure = self.departure + DAY_S * np.maximum(np.ceil((arrival - self.departure) / DAY_S), 0)
        over = departure <= 0
        return arrival + DAY_S * (over & (arrival < 0)), departure + DAY_S * over

    @property
    def arrival_s(self) -> float:
        return self.session_s[0]

    @property
    def departure_s(self) -> float:
        return self.session_s[1]


def is_parked(t: float, p: Keys) -> bool:
    return (t >= p.arrival_s) & (t < p.departure_s)


def once(t: float, soc: float, p: Keys) -> tuple[float, float, float]:
    return t, soc, p.arrival_s if t < p.arrival_s else p.departure_s if t < p.departure_s else NEVER


def in_turn(t: float, soc: float, p: Keys) -> tuple[float, float, float]:
    """For keys that pass from one car to the next, each of which brings its own charge."""
    return t, p.soc_on_arrival, once(t, soc, p)[2]


def every_day(t: float, soc: float, p: Keys) -> tuple[float, float, float]:
    if not p.daily:  # a table may mix both kinds
        return once(t, soc, p)
    days_s = DAY_S * np.floor((t + SLACK_S - p.arrival_s) / DAY_S)
    t_session = max(t + SLACK_S - days_s, p.arrival_s)
    move_s = p.departure_s if t_session < p.departure_s else p.arrival_s + DAY_S
    return t_session, p.soc_on_arrival, days_s + move_s


def charge_limit_s(t: float, soc: float, soc_rate: float, soc_least: float, p: Keys) -> float:
    """When the charge has just passed the limit it is heading for, at its present rate."""
    wait_s = ((p.soc_max if soc_rate > 0 else soc_least) - soc) / soc_rate
    return t + wait_s + 1e-6 if 0 < wait_s < NEVER else NEVER
