"""A fleet's charge points, each with its logged sessions in order of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynsim.base.arrays import Flags, Indices, Reals
from dynsim.base.errors import InputError, listing, suggestion, warn
from dynsim.base.times import HOUR_S, NEVER
from dynsim.case.fleets.keys import Rows
from dynsim.case.fleets.placement import is_placed_by_rule
from dynsim.case.schema import Run
from dynsim.case.sessions.table import SessionTable
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.modelling.roles import ChargePoint, LoggedSessions

SHORTEST_S = 1e-3


@dataclass(frozen=True)
class SessionLog:
    type: str
    model: ChargePoint
    names: list[str]  # of the charge points
    first: Indices  # of each point's sessions, and their end
    sessions: LoggedSessions
    overlapped: Flags  # whether a session ends early, since the next car arrives
    note: str  # what was read

    def of_point(self, point: int) -> slice:
        return slice(self.first[point], self.first[point + 1])


def sized_for(fleet: Mapping[str, Any], table: SessionTable | None) -> dict[str, Any]:
    """A fleet that says nothing of its size has a device for each charge point of its log."""
    keys = {key: value for key, value in fleet.items() if key != "sessions"}
    if table is None or {"table", "count", "share", "replaces"} & keys.keys():
        return keys
    return keys | {"count": len(_points(table))}


def _points(table: SessionTable) -> list[str]:
    """In the order of their first rows."""
    spellings = {name.casefold(): name for name in reversed(table.names or [""])}
    return [spellings[name] for name in dict.fromkeys(n.casefold() for n in table.names or [""]) if name] or [
        ""
    ]


def name_after_points(rows: Rows, fleet: Mapping[str, Any], table: SessionTable) -> None:
    """Devices that a rule has placed take the log's names; with a fleet's name, they are numbered instead."""
    points = _points(table)
    if is_placed_by_rule(fleet) and "name" not in fleet and points[0]:
        laps = (divmod(row, len(points)) for row in range(rows.count))
        rows.columns["name"] = [points[k] + f"_{lap + 1}" * (lap > 0) for lap, k in laps]


def with_sessions(
    devices: Sequence[DeviceSet], fleet: Mapping[str, Any], rows: Rows, table: SessionTable, run: Run
) -> tuple[list[DeviceSet], list[SessionLog]]:
    """The devices, ready to take one session after another, and the log of each set of them."""
    for some in devices:
        some.require(some.declared.charge_point is not None, f"a {some.type} cannot take a log of sessions")
        for key in ("arrival", "departure", "daily"):
            some.require(not np.any(some.values[key]), f"its sessions come from the log. Leave {key!r} out")
    listed = [str(name) for name in rows.column("name")]
    usable = _usable(table, run)
    rows_of = dict(zip(listed, _rows_of_points(listed, table, usable, fleet), strict=True))
    ready, logs = [], []
    for some in devices:
        model = some.declared.charge_point
        assert model
        ready.append(replace(some, values=some.values | dict(model.fixed), changing=model.parameters))
        logs.append(_log(some, model, [rows_of[name] for name in some.names], table, run))
    return ready, logs


def _report(table: SessionTable, rows: Indices, what: str) -> None:
    if len(rows):
        others = f", and {len(rows) - 1:,} more" * (len(rows) > 1)
        warn(f"{table.where(int(rows.min()))}{others}: {what}.")


def _usable(table: SessionTable, run: Run) -> Flags:
    energy_kwh, soc = table.quantities["energy_kwh"], table.quantities["soc"]
    usable = np.ones(len(soc), bool)
    for faulty, cause in (
        (np.isnan(table.arrival_s), "has no arrival"),
        (np.array([not name for name in table.names or ["one"]]), "names no charge point"),
        (table.departure_s < table.arrival_s, "ends before it begins"),
        (np.isnan(energy_kwh) & np.isnan(soc), "has neither an energy nor a charge on arrival"),
        (energy_kwh < 0, "has a negative energy"),
    ):
        _report(table, np.flatnonzero(usable & faulty), f"the session {cause}, and is left out")
        usable &= ~faulty
    last_s = np.fmax(table.departure_s, table.arrival_s)
    if usable.any() and not (usable & (table.arrival_s < run.duration) & (last_s > 0)).any():
        first, last = (run.calendar.text(s) for s in (table.arrival_s[usable].min(), last_s[usable].max()))
        warn(
            f"{table.origin}: no session lies within the run. They last from {first} to {last}. "
            "Check run.start and run.duration."
        )
    return usable


def _rows_of_points(
    names: list[str], table: SessionTable, usable: Flags, fleet: Mapping[str, Any]
) -> list[Indices]:
    """Of each device, its rows of the table. Devices that a rule has placed take the log's points in turn."""
    rows: dict[str, list[int]] = {point.casefold(): [] for point in _points(table)}
    for row in np.flatnonzero(usable).tolist():
        rows[table.names[row].casefold() if table.names else ""].append(row)
    folded, by_rule = [name.casefold() for name in names], is_placed_by_rule(fleet)
    named_by_log = by_rule and "name" not in fleet
    if table.names is None and len(names) > 1 and not by_rule:
        raise InputError(
            f"{table.origin}: no column says at which charge point each session is. Name it, as in "
            'columns = { name = "its heading" }.'
        )
    points = list(rows)
    if table.names is None or named_by_log or (by_rule and rows.keys().isdisjoint(folded)):
        folded = [points[k % len(points)] for k in range(len(names))]
        if len(names) > len(points):
            warn(
                f"{table.origin}: the log has {len(points):,} charge points for {len(names):,} devices, "
                "so several devices serve the same sessions."
            )
    served = set(folded)
    unknown = [point for point in _points(table) if point.casefold() not in served]
    if names and len(unknown) == len(rows):
        raise InputError(
            f"{table.origin}: no device is named like a charge point of the log ({table.taken}), such as "
            f"{unknown[0]!r}. {suggestion(unknown[0], names)}"
        )
    if unknown:
        count = sum(len(rows[point.casefold()]) for point in unknown)
        warn(
            f"{table.origin}: {count:,} sessions are left out, since the fleet has no device for their "
            f"charge points: {listing(unknown)}."
        )
    return [np.array(rows.get(name, []), int) for name in folded]


def _log(
    some: DeviceSet, model: ChargePoint, own: list[Indices], table: SessionTable, run: Run
) -> SessionLog:
    rows, point = np.concatenate(own), np.repeat(np.arange(len(own)), [len(one) for one in own])
    order = np.lexsort((table.departure_s[rows], table.arrival_s[rows], point))
    rows, point = rows[order], point[order]
    arrival_s, logged_s = table.arrival_s[rows], table.departure_s[rows]
    next_s = np.where(np.diff(point, append=-1) == 0, np.roll(arrival_s, -1), NEVER)
    departure_s = np.fmin(logged_s, next_s)

    within = (arrival_s < run.duration) & ((departure_s > 0) | (arrival_s >= 0))
    rows, point, arrival_s, logged_s, departure_s = (
        column[within] for column in (rows, point, arrival_s, logged_s, departure_s)
    )
    overlapped, lasting_s = departure_s < logged_s, np.maximum(departure_s - arrival_s, SHORTEST_S)
    sessions = LoggedSessions(
        np.maximum(arrival_s, 0),
        departure_s,
        np.maximum(-arrival_s, 0) / lasting_s,
        **{name: values[rows] for name, values in table.quantities.items()},
    )
    _report(table, rows[np.isnan(logged_s)], "the session has no departure, so the car stays till the next")
    _report(table, rows[overlapped], "the session overlaps the next at its charge point, and ends there")

    keys = some.keys.taken(point)
    keys = keys.updated(**model.session_keys(sessions, keys))
    most_kwh = model.most_kw(keys) * (sessions.departure_s - sessions.arrival_s) / HOUR_S
    _report(
        table,
        rows[model.asked_kwh(keys) > most_kwh * (1 + 1e-9)],
        f"the session asks for more energy than its charge point can deliver in its time ({table.taken})",
    )
    outside = sum(map(len, own)) - len(rows)
    note = f"{len(rows):,} sessions at {len(own):,} charge points, from {table.origin}: {table.taken}"
    note += f"; {outside:,} more lie outside the run" * (outside > 0)
    first = np.searchsorted(point, np.arange(len(own) + 1))
    return SessionLog(some.type, model, some.names, first, sessions, overlapped, note)


def has_time(sessions: LoggedSessions) -> Flags:
    """A session that ends as it begins is counted, but no car comes."""
    lasting_s: Reals = sessions.departure_s - sessions.arrival_s
    return lasting_s >= SHORTEST_S
