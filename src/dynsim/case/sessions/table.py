"""A log of charging sessions, as its operator exported it. See docs/how-to/sessions.md."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.calendar import Calendar, Stamps, zone_named
from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError, listing, suggestion
from dynsim.base.files.headings import key_of, words_of
from dynsim.base.files.numerals import is_missing
from dynsim.base.files.tables import Sheet, read_table
from dynsim.base.files.text import find_path
from dynsim.base.times import DAY_S, UNITS_S, clock_seconds, moment, seconds
from dynsim.case.fleets.plug_times import warn_if_hours
from dynsim.case.schema import Run, TimeZone
from dynsim.modelling import key

_ENERGY = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3, "j": 1 / 3.6e6, "kj": 1 / 3600, "mj": 1 / 3.6}
_POWER = {"kw": 1.0, "w": 1e-3, "mw": 1e3}
_SHARE = {"pu": 1.0, "1": 1.0, "%": 0.01, "percent": 0.01, "pct": 0.01}
_TIME = {unit: size for unit, size in UNITS_S.items() if unit} | {"mins": 60.0, "hr": 3600.0, "hrs": 3600.0}
_UNITS = {
    **dict.fromkeys(("arrival", "departure", "duration"), _TIME),
    **dict.fromkeys(("energy_kwh", "battery_kwh"), _ENERGY),
    **dict.fromkeys(("soc", "soc_target"), _SHARE),
    "p_max_kw": _POWER,
}
QUANTITIES = ("energy_kwh", "soc", "soc_target", "battery_kwh", "p_max_kw")
_SYNONYMS = {"soc_arrival": "soc", "soc_departure": "soc_target", "energy": "energy_kwh"}


class Sessions(Table):
    file: Path | None = key("A table with a row for each session, in any order", None)
    table: list[dict[str, Any]] | None = key("In place of a file: the rows", None, min_length=1)
    columns: dict[str, str] = key("The heading of each quantity, where it is not the quantity's name", {})
    units: dict[str, str] = key("The unit of each quantity, where its heading does not state it", {})
    time_zone: TimeZone = key("The zone of dates that state none; by default that of the run", None)
    encoding: str | None = key("The file's encoding; by default it is detected", None)


@dataclass(frozen=True)
class SessionTable:
    """A row for each of the file's, with NaN where a cell is empty."""

    origin: str
    taken: str  # which columns, for messages
    where: Callable[[int], str]
    names: list[str] | None  # of the charge points
    arrival_s: Reals
    departure_s: Reals
    quantities: dict[str, Reals]


def read_sessions(written: Any, run: Run, folder: Path, where: str) -> SessionTable:
    keys = checked(Sessions, {"file": written} if isinstance(written, str | Path) else written, where)
    if keys.file is not None and keys.table is None:
        sheet = read_table(find_path(keys.file, folder), encoding=keys.encoding)
    elif keys.table is not None and keys.file is None:
        sheet = _as_sheet(keys.table, where)
    else:
        raise InputError(f"{where}: give either a 'file' or a 'table' of sessions.")
    columns = _Columns(sheet, keys, where)
    arrival_s, departure_s = columns.plug_times_s(run)
    names = sheet.texts(columns.of["name"]) if "name" in columns.of else None
    quantities = {name: columns.numbers(name) for name in QUANTITIES}
    return SessionTable(
        str(sheet.path), columns.taken, sheet.where, names, arrival_s, departure_s, quantities
    )


def _as_sheet(table: list[dict[str, Any]], where: str) -> Sheet:
    headings = list(dict.fromkeys(heading for row in table for heading in row))
    rows = [["" if row.get(heading) is None else str(row[heading]) for heading in headings] for row in table]
    lines = list(range(1, len(rows) + 1))
    return Sheet(Path(where), headings, [""] * len(headings), rows, lines, ",", headings)


def _by_quantity(written: Mapping[str, str], where: str) -> dict[str, str]:
    known = ["name", *_UNITS]
    for name in (name for name in written if _SYNONYMS.get(name, name) not in known):
        raise InputError(f"{where}: a session has no {name!r}. {suggestion(name, known)}")
    return {_SYNONYMS.get(name, name): value for name, value in written.items()}


class _Columns:
    def __init__(self, sheet: Sheet, keys: Sessions, where: str) -> None:
        self._sheet, self._zone = sheet, keys.time_zone
        self._units = _by_quantity(keys.units, f"{where}, units")
        named = _by_quantity(keys.columns, f"{where}, columns")
        self.of = {quantity: sheet.column(heading) for quantity, heading in named.items()}
        for column, name in enumerate(map(key_of, sheet.header)):
            quantity = _SYNONYMS.get(name, name)
            if quantity in ("name", *_UNITS) and quantity not in named and column not in self.of.values():
                self.of[quantity] = sheet.column(sheet.header[column])
        for needed in (("arrival",), ("energy_kwh", "soc")):
            if not self.of.keys() & needed:
                raise InputError(
                    f"{sheet.path}: no column holds the sessions' {' or '.join(needed)}. Name it, as in "
                    f'columns = {{ {needed[0]} = "its heading" }}. '
                    f"The headings are {listing(sheet.headings, 20)}."
                )

    @property
    def taken(self) -> str:
        return ", ".join(f"{quantity} from {self._sheet.name(k)}" for quantity, k in self.of.items())

    def _unit(self, quantity: str) -> float | None:
        """Its size, if the case or the heading states it."""
        sheet, column, known = self._sheet, self.of[quantity], _UNITS[quantity]
        in_heading = [word for word in words_of(sheet.header[column]) if word in known and word[1:]]
        in_heading += ["%"] * ("%" in sheet.header[column] and "%" in known)
        stated = self._units.get(quantity) or sheet.units[column] or "".join(in_heading[-1:])
        unit = re.sub(r"[ .·*]", "", stated.casefold())
        if unit and unit not in known and (quantity in self._units or known is not _TIME):
            raise InputError(
                f"{sheet.path}: {quantity}, from column {sheet.name(column)}, cannot be in {stated!r}. "
                f'State its unit, as in units = {{ {quantity} = "{next(iter(known))}" }}.'
            )
        return known.get(unit)

    def _cells(self, quantity: str) -> list[Any]:
        sheet = self._sheet
        cells = replace(sheet, units=[""] * len(sheet.units)).values(self.of[quantity])
        return [None if isinstance(cell, str) and is_missing(cell) else cell for cell in cells]

    def _refused(self, quantity: str, row: int, cause: str) -> InputError:
        sheet, column = self._sheet, self.of[quantity]
        return InputError(
            f"{sheet.where(row)}: {quantity}, from column {sheet.name(column)}, is "
            f"{sheet.rows[row][column]!r}: {cause}."
        )

    def numbers(self, quantity: str) -> Reals:
        if quantity not in self.of:
            return np.broadcast_to(np.nan, len(self._sheet.rows))
        cells, size = self._cells(quantity), self._unit(quantity)
        for row in (row for row, cell in enumerate(cells) if isinstance(cell, str)):
            raise self._refused(quantity, row, "it should be a number")
        values = np.array(cells, float)
        if _UNITS[quantity] is _SHARE:
            marked = np.array([text.endswith("%") for text in self._sheet.texts(self.of[quantity])])
            values = np.where(marked, values, values * (size or (0.01 if (values > 1).any() else 1.0)))
            for row in np.flatnonzero((values < 0) | (values > 1))[:1].tolist():
                raise self._refused(quantity, row, "a state of charge is from 0 to 1, or from 0 to 100 %")
            return values
        # Logs write 0 for a capacity or a power that they do not know.
        return (
            values * (size or 1.0)
            if quantity == "energy_kwh"
            else np.where(values > 0, values * (size or 1.0), np.nan)
        )

    def plug_times_s(self, run: Run) -> tuple[Reals, Reals]:
        sheet, given = self._sheet, [name for name in ("arrival", "departure") if name in self.of]
        stamps = [sheet.stamps(self.of[name]) for name in given]
        dated = [one for one in stamps if one]
        times_s = list(self._seconds(dated, run.calendar)) if dated else []
        if stamps[0] is None:
            if dated:
                raise self._refused("arrival", 0, "it needs a date, as the departures have")
            times_s = [self._undated_s("arrival", run)]
        arrival_s = times_s[0]
        if len(given) == 1:
            departure_s = np.full(len(arrival_s), np.nan)
        elif stamps[1]:
            departure_s = times_s[1]
        else:  # the first such time after the arrival
            departure_s = self._undated_s("departure", run)
            departure_s += DAY_S * np.maximum(np.ceil((arrival_s - departure_s) / DAY_S), 0)
        if not dated:  # a session that is over before the start is tomorrow's
            over = (arrival_s < 0) & ~(departure_s > 0)
            arrival_s, departure_s = arrival_s + DAY_S * over, departure_s + DAY_S * over
        if "duration" in self.of:
            lasting_s = self._times_s("duration", lambda text: clock_seconds(text) or _seconds(text))
            departure_s = np.where(np.isnan(departure_s), arrival_s + lasting_s, departure_s)
        return arrival_s, departure_s

    def _seconds(self, columns: list[Stamps], calendar: Calendar) -> Reals:
        count = len(self._sheet.rows)
        stamps = Stamps._make(map(np.concatenate, zip(*columns, strict=True)))

        def where(cell: int) -> str:
            return self._sheet.where(cell % count)

        if self._zone:
            stamps = stamps.in_zone(zone_named(self._zone), where)
        return calendar.run_seconds(stamps, where).reshape(-1, count)

    def _undated_s(self, quantity: str, run: Run) -> Reals:
        if self._unit(quantity) is None:
            warn_if_hours(self._cells(quantity), run, self._sheet.where(0))
        return self._times_s(quantity, lambda text: moment(text, run.start))

    def _times_s(self, quantity: str, read: Callable[[str], float]) -> Reals:
        size, times_s = self._unit(quantity) or 1.0, []
        for row, cell in enumerate(self._cells(quantity)):
            try:
                times_s.append(
                    read(cell) if isinstance(cell, str) else np.nan if cell is None else size * cell
                )
            except ValueError as error:
                raise self._refused(quantity, row, str(error)) from None
        return np.array(times_s)


def _seconds(text: str) -> float:
    return 0.0 if clock_seconds(text) == 0 else seconds(text)
