"""Serving logged sessions: when a car leaves, its charge point takes the keys of the next."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.times import NEVER
from dynsim.case.sessions.charge_points import SessionLog, has_time
from dynsim.engine import DeviceGroup, System
from dynsim.modelling.batch import Batch, Columns

MOST_LISTED = 100
SHORT = 0.005  # of what a session asks for
SLACK_S = 1e-6


class ChargePoints:
    """Those of one log. A checkpoint keeps `state`."""

    def __init__(self, system: System, log: SessionLog, batches: Sequence[Batch]) -> None:
        self._system, self.log = system, log
        count, sessions = len(log.names), len(log.sessions.arrival_s)
        self._point_named = {name: point for point, name in enumerate(log.names)}
        # Of each point: the batch that holds its keys now, its row there, and its instance.
        self._batches: list[tuple[Batch, DeviceGroup]] = []
        self._batch, self._row, self._instance = np.zeros((3, count), int)
        self._departure_s = np.full(count, NEVER)
        self._next_arrival_s = np.full(count, NEVER)
        self._following = np.ones(count, bool)
        coming = np.where(has_time(log.sessions), np.arange(sessions), sessions)
        self._first_from = np.append(np.minimum.accumulate(coming[::-1])[::-1], sessions)
        self.state: dict[str, Any] = {
            "session": self._first_from[log.first[:-1]],
            "delivered_kwh": np.zeros(sessions),
        }
        for batch in batches:
            self.adopt(batch, ())

    def adopt(self, batch: Batch, given: Collection[str]) -> None:
        """After devices have taken a batch's keys. One that is given a time of its own leaves the log."""
        if not batch.changing or batch.type != self.log.type:
            return
        points = np.array([self._point_named.get(name, -1) for name in batch.names])
        points, rows = points[points >= 0], np.flatnonzero(points >= 0)
        if not len(points):
            return
        group = self._system.group_of(batch.type, batch.names[0])
        self._batch[points], self._row[points] = len(self._batches), rows
        self._instance[points] = group.indices_of([batch.names[row] for row in rows])
        self._batches.append((batch, group))
        used, self._batch = np.unique(self._batch, return_inverse=True)
        self._batches = [self._batches[number] for number in used]
        if {"arrival", "departure"} & set(given):
            self._following[points], self._departure_s[points] = False, NEVER
        self._load(points[self._following[points]], with_charge=not self._system.t)

    def take_over(self, other: "ChargePoints") -> None:
        """From the same points in a system that has been replaced."""
        self._batch, self._row = other._batch.copy(), other._row.copy()
        self._following, self._departure_s = other._following.copy(), other._departure_s.copy()
        self._batches = list(other._batches)
        for number, (batch, _) in enumerate(other._batches):
            points = np.flatnonzero(self._batch == number)
            names = [self.log.names[point] for point in points]
            group = self._system.group_of(batch.type, names[0])
            self._batches[number], self._instance[points] = (batch, group), group.indices_of(names)

    @property
    def next_arrival_s(self) -> float:
        """The first of a car whose charge point still has the keys of the one before."""
        return self._next_arrival_s.min(initial=NEVER, where=self._following)

    def reload(self) -> None:
        self._load(np.flatnonzero(self._following))

    def look(self) -> None:
        """After any switching."""
        system, log, session = self._system, self.log, self.state["session"]
        due = np.flatnonzero(self._departure_s <= system.t + SLACK_S)
        for _, group, points in self._by_batch(due):
            x, p = group.as_arguments(self._instance[points])
            left = x.status == log.model.vacant_status
            points, delivered_kwh = points[left], log.model.delivered_kwh(x, p)[left]
            self.state["delivered_kwh"][session[points]] = delivered_kwh
            for point, kwh in zip(points.tolist(), delivered_kwh.tolist(), strict=True):
                system.log(min(self._departure_s[point], system.t), log.names[point], f"took {kwh:.3f} kWh")
            session[points] = self._first_from[session[points] + 1]
            self._load(points)

    def _by_batch(self, points: Indices) -> Iterator[tuple[Batch, DeviceGroup, Indices]]:
        for number in set(self._batch[points].tolist()):
            yield *self._batches[number], points[self._batch[points] == number]

    def _keys(self, batch: Batch, points: Indices, sessions: Indices) -> Columns:
        keys = batch.keys.taken(self._row[points])
        return keys.updated(**self.log.model.session_keys(self.log.sessions.taken(sessions), keys))

    def _load(self, all_points: Indices, with_charge: bool = False) -> None:
        log, session = self.log, self.state["session"]
        for batch, group, points in self._by_batch(all_points):
            finished = session[points] >= log.first[points + 1]
            for name in ("arrival_s", "departure_s"):
                group.parameter(name)[self._instance[points[finished]]] = NEVER
            self._departure_s[points[finished]], points = NEVER, points[~finished]
            keys, instances = self._keys(batch, points, session[points]), self._instance[points]
            for name in filter(group.rows.first_row.__contains__, log.model.parameters):
                group.parameter(name)[instances] = getattr(keys, name)
            self._departure_s[points] = log.sessions.departure_s[session[points]]
            after = self._first_from[session[points] + 1]
            is_last, arrivals_s = after >= log.first[points + 1], log.sessions.arrival_s
            self._next_arrival_s[points] = np.where(is_last, NEVER, arrivals_s[np.where(is_last, 0, after)])
            if with_charge:
                group.set_state("soc", instances, keys.soc)

    def energies_kwh(self) -> tuple[Reals, Reals]:
        """Of each session, what it asks for and what it has had so far. Both are NaN until it begins."""
        log, time_s = self.log, self._system.t
        point_of = np.repeat(np.arange(len(log.names)), np.diff(log.first))
        asked_kwh, delivered_kwh = np.full(len(point_of), np.nan), self.state["delivered_kwh"].copy()
        begun = (log.sessions.arrival_s <= time_s) & self._following[point_of]
        for batch, group, points in self._by_batch(np.flatnonzero(self._following)):
            sessions = np.flatnonzero(begun & np.isin(point_of, points))
            for some in np.array_split(sessions, len(sessions) // 10_000 + 1):
                asked_kwh[some] = log.model.asked_kwh(self._keys(batch, point_of[some], some))
            x, p = group.as_arguments(self._instance[points])
            parked = x.status != log.model.vacant_status
            parked &= self.state["session"][points] < log.first[points + 1]
            delivered_kwh[self.state["session"][points[parked]]] = log.model.delivered_kwh(x, p)[parked]
        return asked_kwh, np.where(begun, delivered_kwh, np.nan)


def session_figures(served: Sequence[ChargePoints], time_s: float) -> dict[str, Any]:
    logs = [points.log for points in served]
    asked, delivered = map(np.concatenate, zip(*(one.energies_kwh() for one in served), strict=True))
    arrival_s, departure_s, overlapped = map(
        np.concatenate,
        zip(
            *((log.sessions.arrival_s, log.sessions.departure_s, log.overlapped) for log in logs), strict=True
        ),
    )
    names = np.concatenate([np.repeat(np.array(log.names, object), np.diff(log.first)) for log in logs])
    begun, ended = ~np.isnan(asked), departure_s <= time_s + SLACK_S
    short = np.flatnonzero(ended & (asked - delivered > SHORT * asked + 1e-6))
    lacking = (asked - delivered)[short]
    return {
        "count": int(begun.sum()),
        "asked_kwh": float(np.nansum(asked)),
        "delivered_kwh": float(np.nansum(delivered)),
        "short": len(short),
        "short_kwh": float(lacking.sum()),
        "overlaps": int((begun & overlapped).sum()),
        "unfinished": int((begun & ~ended).sum()),
        "worst": [
            {
                "name": names[k],
                "arrival_s": float(arrival_s[k]),
                "departure_s": float(departure_s[k]),
                "asked_kwh": float(asked[k]),
                "delivered_kwh": float(delivered[k]),
            }
            for k in short[np.argsort(-lacking)[:MOST_LISTED]].tolist()
        ],
    }
