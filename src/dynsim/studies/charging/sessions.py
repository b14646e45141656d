"""A case's cars as a planner sees them: charging sessions, on a grid of periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynsim.base.arrays import Flags, Indices, Reals
from dynsim.base.calendar import Calendar
from dynsim.base.errors import InputError, suggestion, warn
from dynsim.base.times import DAY_S, HOUR_S, NEVER, clock_text
from dynsim.case.names import matcher
from dynsim.case.scenario import Scenario
from dynsim.case.sessions.charge_points import SessionLog, has_time
from dynsim.devices.ev_charger.charger import Charger
from dynsim.modelling.batch import Batch, Columns

MOST_PERIODS = 10_000
_KEYS = (
    "rating_kva", "battery_kwh", "soc", "soc_on_arrival", "soc_min", "soc_max", "soc_wanted", "arrival_s",
    "departure_s", "daily", "bidirectional", "connected", "g_dc_pu", "r_ac_pu", "r_dc_pu", "r_battery_pu",
    "battery", "energy_limit_kwh", "p_max_pu",
)  # fmt: skip


@dataclass(frozen=True)
class Sessions:
    """Each array but `edges_s` has a row for each session; a car that comes daily has several."""

    names: list[str]  # of the cars
    terminals: list[str]
    calendar: Calendar
    edges_s: Reals  # of the periods, from the run's start
    car: Indices
    arrival_s: Reals  # both within the run
    departure_s: Reals
    logged: Indices  # its number among its charge point's logged sessions; -1 for a car's own
    rating_kw: Reals
    most_kw: Reals  # that the car accepts
    battery_kwh: Reals
    soc: Reals
    soc_min: Reals
    soc_max: Reals
    soc_wanted: Reals
    soc_drained: Reals  # by the charger's standing loss, over the session
    efficiency: Reals  # at full power, where it is least, without the standing loss
    bidirectional: Reals
    metered: Flags  # whether it asks for an energy at its terminal

    @property
    def period_h(self) -> Reals:
        return np.diff(self.edges_s) / HOUR_S

    @property
    def parked_h(self) -> Reals:
        """[session, period]. A period that two sessions of one car share is the earlier one's."""
        within_s = np.clip(self.edges_s, self.arrival_s[:, None], self.departure_s[:, None])
        hours = np.diff(within_s) / HOUR_S
        hours[1:][(hours[:-1] > 0) & (np.diff(self.car) == 0)[:, None]] = 0
        return hours

    @property
    def need_kwh(self) -> Reals:
        """Into the battery. It is negative for a car that has more than it wants."""
        return (self.soc_wanted + self.soc_drained - self.soc) * self.battery_kwh

    def by_car(self, by_session: Reals) -> Reals:
        sums = np.zeros((len(self.names), by_session.shape[1]))
        np.add.at(sums, self.car, by_session)
        return sums

    def clock(self, time_s: float) -> str:
        return self.calendar.text(time_s) if self.calendar.day else self.time_of_plan(time_s)

    def time_of_plan(self, time_s: float) -> str:
        return clock_text(self.calendar.start_s + time_s)

    def cut_to(self, most_kwh: Reals, origin: str) -> "Sessions":
        """A logged session that cannot be met asks for what it can have."""
        short = (self.logged >= 0) & (self.need_kwh > most_kwh)
        for k in np.flatnonzero(short)[:1]:
            warn(
                f"{origin}: no plan can meet {short.sum():,} of the logged sessions, first that of "
                f"{self.names[self.car[k]]} from {self.clock(self.arrival_s[k])}. They get what there is "
                f"time for, which is {(self.need_kwh - most_kwh)[short].sum():,.2f} kWh less."
            )
        return replace(
            self, soc_wanted=self.soc_wanted - short * (self.need_kwh - most_kwh) / self.battery_kwh
        )

    def require_time(self, need_kwh: Reals, most_kwh: Reals, how: str, origin: str) -> None:
        """Name a car that could not be filled even if it had the network to itself."""
        short = np.flatnonzero(need_kwh > most_kwh + 1e-9)
        for k in short[:1]:
            others = f" So it is with {len(short) - 1} more." if len(short) > 1 else ""
            raise InputError(
                f"{origin}: no plan fills {self.names[self.car[k]]}: it needs {need_kwh[k]:.2f} kWh, and "
                f"can take {most_kwh[k]:.2f} kWh from {self.clock(self.arrival_s[k])} to "
                f"{self.clock(self.departure_s[k])} {how}.{others} "
                "Lengthen its session or the run, or lower its soc_target."
            )


def sessions_of(scenario: Scenario, chosen: Sequence[str], period_s: float, origin: str) -> Sessions:
    duration_s = scenario.run.duration
    if not period_s <= duration_s <= MOST_PERIODS * period_s:
        raise InputError(
            f"{origin}: period = {period_s:g} s does not suit the case's run of {duration_s:g} s, which must "
            f"have 1 to {MOST_PERIODS:,} periods. Change period, or run.duration in the case."
        )
    cars = _cars(scenario, chosen, origin)
    rows = [
        {"car": k, "logged": number, **session}
        for k, car in enumerate(cars)
        for number, keys in car.get("logged", [(-1, car)])
        for session in _sessions(keys, duration_s)
    ]
    if not rows:
        raise InputError(f"{origin}: no car is plugged in during the run. Check its start and duration.")
    return Sessions(
        names=[car["name"] for car in cars],
        terminals=[car["bus"] for car in cars],
        calendar=scenario.run.calendar,
        edges_s=np.append(np.arange(0, duration_s - 1e-6, period_s), duration_s),
        **{key: np.array([row[key] for row in rows]) for key in rows[0]},
    )


def _rows(keys: Columns, count: int) -> list[dict[str, Any]]:
    columns = (np.broadcast_to(getattr(keys, key), count).tolist() for key in _KEYS)
    return [dict(zip(_KEYS, row, strict=True)) for row in zip(*columns, strict=True)]


def _logged(log: SessionLog, point: int, batch: Batch, row: int) -> list[tuple[int, dict[str, Any]]]:
    """The keys that a charge point has in each of its sessions."""
    sessions, keys = log.sessions.taken(log.of_point(point)), batch.keys.taken(np.array([row]))
    rows = _rows(keys.updated(**log.model.session_keys(sessions, keys)), len(sessions.arrival_s))
    return [(number, rows[number]) for number in np.flatnonzero(has_time(sessions)).tolist()]


def _cars(scenario: Scenario, chosen: Sequence[str], origin: str) -> list[dict[str, Any]]:
    """The keys of each chosen car, as the case's edits leave them."""
    sets = [some for some in scenario.devices if issubclass(some.declared, Charger)]
    cars: dict[str, dict[str, Any]] = {
        name: {"name": name, "bus": bus, "fleet": some.fleet}
        for some in sets
        for name, bus in zip(some.names, some.buses, strict=True)
    }
    if not cars:
        raise InputError(f"{origin}: the case has no ev_charger to plan for. Add a [[fleet]] of them.")
    points = {name: (log, k) for log in scenario.session_logs for k, name in enumerate(log.names)}
    for batch in (*scenario.batches, *(batch for edit in scenario.edits for batch in edit.batches)):
        if batch.names[0] in cars and batch.has_terminal:
            for row, (name, keys) in enumerate(
                zip(batch.names, _rows(batch.keys, len(batch.names)), strict=True)
            ):
                cars[name] |= keys | (
                    {"logged": _logged(*points[name], batch, row)} if name in points else {}
                )
    named: set[str] = set()
    for written in chosen:
        matches = matcher(written).match
        found = {name for name, car in cars.items() if matches(name) or matches(car["fleet"])}
        if not found:
            raise InputError(
                f"{origin}: cars: no ev_charger is named {written!r}. {suggestion(written, cars)}"
            )
        named |= found
    return [car for name, car in cars.items() if name in named and car["connected"]]


def _sessions(car: dict[str, Any], duration_s: float) -> list[dict[str, Any]]:
    resistance_pu = car["r_ac_pu"] + car["r_dc_pu"] + car["r_battery_pu"] * (car["battery"] == "lithium")
    if car["energy_limit_kwh"] < NEVER:  # it is counted at the terminal, before any loss
        resistance_pu, car = 0.0, car | {"g_dc_pu": 0.0}
    sessions = []
    for day in (
        range(-2 - int(car["arrival_s"] // DAY_S), int(duration_s // DAY_S) + 2) if car["daily"] else [0]
    ):
        comes_s, goes_s = car["arrival_s"] + day * DAY_S, car["departure_s"] + day * DAY_S
        arrival_s, departure_s = max(comes_s, 0.0), min(goes_s, duration_s)
        if arrival_s >= departure_s:
            continue
        soc = car["soc_on_arrival"] if car["daily"] and comes_s > 0 else car["soc"]
        drained = car["g_dc_pu"] * car["rating_kva"] * (departure_s - arrival_s) / HOUR_S / car["battery_kwh"]
        # A full car that waits loses a little, and no plan can charge beyond soc_max to make up for it.
        wanted = min(car["soc_wanted"], max(car["soc_max"], soc) - drained)
        if duration_s < goes_s < NEVER:  # the rest of its session does its share
            wanted = min(wanted, soc + (wanted - soc) * (departure_s - arrival_s) / (goes_s - arrival_s))
        sessions.append(
            {key: car[key] for key in ("battery_kwh", "soc_min", "soc_max", "bidirectional")}
            | {"arrival_s": arrival_s, "departure_s": departure_s, "rating_kw": car["rating_kva"], "soc": soc}
            | {"soc_wanted": wanted, "soc_drained": drained, "efficiency": 1 - resistance_pu}
            | {
                "most_kw": car["rating_kva"] * min(car["p_max_pu"], 1),
                "metered": car["energy_limit_kwh"] < NEVER,
            }
        )
    return sessions
