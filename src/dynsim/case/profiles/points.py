"""A profile's points, from a table, a weather file or the case itself, checked against the run."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from dynsim.base import limits
from dynsim.base.arrays import Indices, Reals
from dynsim.base.calendar import Calendar, Stamps, zone_named
from dynsim.base.errors import InputError, listing, warn
from dynsim.base.files.dates import Where, is_stamp, stamps_of
from dynsim.base.files.tables import Sheet, read_table
from dynsim.base.files.time_columns import rising, timeline
from dynsim.base.profile import Profile
from dynsim.base.times import HOUR_S, spoken
from dynsim.case.profiles.dated import in_zone, on_run_clock
from dynsim.case.profiles.gaps import filled, name_gaps, with_gaps
from dynsim.case.profiles.weather import weather_series
from dynsim.case.profiles.weather_files import read_weather, recognised
from dynsim.case.profiles.written import Written
from dynsim.case.schema import Run

_UNIX_TIMES_S = (1e9, 4e9)  # the years 2001 to 2096
_HOURS_OF_A_YEAR = (8759, 8760, 8783, 8784)


class Points:
    """`reach_s` is how far before and after the run a profile is needed."""

    def __init__(self, run: Run) -> None:
        self._run = run
        # A table may have a column for each of a thousand devices.
        self._sheet, self._weather = cache(read_table), cache(read_weather)
        self._timed: dict[tuple[object, ...], tuple[Sheet, Reals, bool]] = {}

    def inline(self, table: Written, where: str) -> Profile:
        values, times = np.array(table.values), table.times or []
        limits.within(len(values), limits.PROFILE_POINTS, "points", where)
        if (
            (table.times is None) == (table.interval is None)
            or len(times) not in (0, len(values))
            or table.times == []
        ):
            raise _needs_times(where)
        if table.interval:
            return self._profile(table, where, table.interval * np.arange(len(values), dtype=float), values)

        def point(k: int) -> str:
            return f"{where}, point {k + 1}"

        texts = [str(time) for time in times]
        if is_stamp(texts[0]) and self._uses_dates(table):
            times_s = self._dated(table, where, stamps_of(texts, point, rising=True), texts, point)
            return self._profile(table, where, times_s, values)
        _has_no_dates(table, where)
        times_s, on_clock = timeline(times, point)
        if all(isinstance(time, int | float) for time in times):
            self._warn_of_hours(table, where, times_s, 'write them as "17 h" or "17:00"')
        return self._profile(table, where, times_s, values, on_clock)

    def of_table(self, table: Written, path: Path, reach_s: float) -> Profile:
        if path.suffix.casefold() == ".epw":
            raise InputError(f'{path}: give a weather file as in profile = {{ weather = "{path.name}" }}.')
        sheet = self._sheet(path, bool(table.interval and not table.column), table.encoding)
        clock = sheet.column(table.time_column) if table.time_column else sheet.clock
        column = _column(sheet, table, clock)
        timed = len(sheet.units) > 1 and not (table.interval and table.column)
        if timed == (table.interval is not None) or table.times is not None:
            raise _needs_times(str(path))
        if table.interval:
            times_s, on_clock = table.interval * np.arange(len(sheet.rows), dtype=float), False
        elif clock == column:
            raise InputError(
                f"{path}: column {sheet.name(column)} would be both the times and the values. "
                "Give time_column or interval."
            )
        else:
            identity = (id(sheet), clock, table.time_zone, table.from_date, table.repeat)
            if identity not in self._timed:
                self._timed[identity] = self._times(table, sheet, clock)
            sheet, times_s, on_clock = self._timed[identity]
        values = with_gaps(sheet, column, table.missing)
        needed = self._needed(table, times_s - self._run.start * on_clock, reach_s)
        name_gaps(sheet, column, needed[np.isnan(values[needed])].tolist(), table.gaps)
        taken = f"column {sheet.name(column)}" + f" against {sheet.name(clock)}" * timed
        dated = timed and self._uses_dates(table) and is_stamp(sheet.rows[0][clock])
        return self._profile(table, f"{path}, {taken}", times_s, values, on_clock, dated)

    def of_weather(self, table: Written, path: Path, reach_s: float) -> Profile:
        weather, calendar = self._weather(path, table.encoding), self._calendar(table)
        sheet = weather.sheet
        times_s, values, rows, column = weather_series(
            weather, table.column, table.missing, calendar, self._run.duration, table.held
        )
        origin = f"{path}, column {sheet.name(column)}"
        if table.column is None and abs(table.scale) < 0.01:
            warn(
                f"{origin}: scale = {table.scale:g} leaves almost no light. "
                "A weather file's 1 is 1,000 W/m² already."
            )
        self._check_dates(origin, times_s, sheet.texts(sheet.clock), calendar)
        needed = self._needed(table, times_s, reach_s)
        name_gaps(sheet, column, np.unique(rows[needed][np.isnan(values[needed])]).tolist(), table.gaps)
        _warn_of_holes(times_s, needed, lambda k: sheet.where(rows[k]))
        # A value stands for its whole interval, so the first and the last reach beyond their times.
        return self._profile(
            table, origin, times_s, values, dated=True, slack_s=float(np.median(np.diff(times_s)))
        )

    def _times(self, table: Written, sheet: Sheet, clock: int) -> tuple[Sheet, Reals, bool]:
        """The sheet with its rows in the order of time, the times, and whether they count from midnight."""
        if (weather := recognised(sheet)) and sheet.notes:
            warn(
                f"{sheet.path}: this {weather.kind} file is read as a plain table, without its time zone and "
                f'units. To use those, give profile = {{ weather = "{sheet.path.name}" }}.'
            )
        origin, by_date = f"{sheet.path}, column {sheet.name(clock)}", self._uses_dates(table)
        stamps = sheet.stamps(clock, rising=True, relative=not by_date)
        if stamps and 2 * (np.diff(stamps.local_s) < 0).sum() >= len(sheet.rows):  # the newest is first
            sheet = replace(sheet, rows=sheet.rows[::-1], lines=sheet.lines[::-1])
            stamps = Stamps(stamps.local_s[::-1], stamps.offset_s[::-1])
        if not (stamps and by_date):
            times_s, on_clock = sheet.times(clock)
            if by_date and _UNIX_TIMES_S[0] < times_s[0] < _UNIX_TIMES_S[1]:
                stamps = Stamps(times_s, np.zeros(len(times_s)))
            else:
                _has_no_dates(table, origin)
                if not on_clock and not sheet.time_unit(clock):
                    self._warn_of_hours(table, origin, times_s, "head the column time (h)")
        if stamps and by_date:
            times_s, on_clock = self._dated(table, origin, stamps, sheet.texts(clock), sheet.where), False
            sheet.refuse_repeats(clock, times_s)
        if stamps:
            _warn_of_holes(times_s, self._needed(table, times_s - self._run.start * on_clock, 0), sheet.where)
        return sheet, times_s, on_clock

    def _calendar(self, table: Written) -> Calendar:
        return replace(self._run.calendar, day=table.from_date or self._run.calendar.day)

    def _uses_dates(self, table: Written) -> bool:
        return bool(self._calendar(table).day or self._run.time_zone or table.time_zone)

    def _dated(self, table: Written, origin: str, stamps: Stamps, texts: list[str], where: Where) -> Reals:
        calendar = self._calendar(table)
        if table.time_zone:
            calendar = replace(calendar, zone=calendar.zone or zone_named(table.time_zone))
            stamps = in_zone(stamps, zone_named(table.time_zone), where)
        times_s = rising(on_run_clock(stamps, calendar, where, bool(table.repeat)), texts, where)
        if not table.repeat:
            self._check_dates(origin, times_s, texts, calendar)
        return times_s

    def _check_dates(self, origin: str, times_s: Reals, texts: list[str], calendar: Calendar) -> None:
        last_step_s = np.diff(times_s[-2:]).sum()
        if calendar.day and (times_s[0] > self._run.duration + last_step_s or times_s[-1] + last_step_s < 0):
            raise InputError(
                f"{origin}: its dates, {texts[0]} to {texts[-1]}, lie outside the run, which starts on "
                f"{calendar.day}. Change run.start, or give the profile a from_date to play on that day."
            )

    def _needed(self, table: Written, run_s: Reals, reach_s: float) -> Indices:
        """The points that give the run its values."""
        if table.repeat:
            return np.arange(len(run_s))
        first = int(np.searchsorted(run_s, -reach_s, "right")) - 1
        last = int(np.searchsorted(run_s, self._run.duration + reach_s))
        return np.arange(max(first, 0), min(last + 1, len(run_s)))

    def _warn_of_hours(self, table: Written, origin: str, times_s: Reals, mend: str) -> None:
        span_s, last = table.repeat or self._run.duration, times_s[-1]
        fits = span_s / 2 <= last * HOUR_S and 300 * last <= span_s and span_s >= 2 * HOUR_S
        if fits or (last in _HOURS_OF_A_YEAR and last < span_s):
            warn(
                f"{origin}: the times are taken as seconds, and end at {last:g} s. If they are hours, {mend}."
            )

    def _profile(
        self,
        table: Written,
        origin: str,
        times_s: Reals,
        values: Reals,
        on_clock: bool = False,
        dated: bool = False,
        slack_s: float = 0.0,
    ) -> Profile:
        values = table.scale * filled(times_s, values, table.gaps)
        profile = Profile(times_s, values, table.held, table.repeat or 0, on_clock)
        if table.repeat:
            return _closed(profile, origin)
        first_s, last_s = times_s[[0, -1]] - self._run.start * on_clock
        # A held value holds for good, unless it belongs to a date.
        ends_s = (
            last_s + (np.diff(times_s[-2:]).sum() if dated else np.inf) if table.held else last_s + slack_s
        )
        if ends_s < self._run.duration - 1e-9:
            warn(
                f"{origin}: the profile ends early, at {spoken(max(last_s, 0))}; its last value holds from "
                "there." + ' To start it again each day, give repeat = "24 h".' * (not table.weather)
            )
        if first_s > slack_s + 1e-9:
            warn(f"{origin}: the profile starts late, at {spoken(first_s)}; its first value holds till then.")
        return profile


def _needs_times(origin: str) -> InputError:
    return InputError(
        f"{origin}: each value needs a time, or else evenly spaced values need their interval, as in "
        'profile = { file = "shape.csv", interval = "1 s" }; not both.'
    )


def _has_no_dates(table: Written, origin: str) -> None:
    if table.time_zone or table.from_date:
        raise InputError(f"{origin}: the times have no dates, which time_zone and from_date need.")


def _warn_of_holes(times_s: Reals, needed: Indices, where: Where) -> None:
    """Rows that are absent from a record whose times are otherwise even."""
    steps_s = np.diff(times_s).round(3)
    if len(steps_s) < 10 or (steps_s == (usual_s := np.median(steps_s))).mean() < 0.9:
        return
    if len(holes := needed[:-1][steps_s[needed[:-1]] > 1.5 * usual_s]):
        row = holes[steps_s[holes].argmax()]
        warn(
            f"{where(row + 1)}: {spoken(steps_s[row])} have passed since the row before, where "
            f"{spoken(usual_s)} is usual. The profile bridges this gap"
            + f" and {len(holes) - 1} more" * (len(holes) > 1)
            + "."
        )


def _column(sheet: Sheet, table: Written, clock: int) -> int:
    if table.column is not None:
        return sheet.column(table.column)
    others = [column for column in range(len(sheet.units)) if column != clock]
    if len(others) > 1:
        weather = ' Give a weather file as in profile = { weather = "site.csv" }.' * bool(recognised(sheet))
        raise InputError(
            f"{sheet.path}: {len(sheet.units)} columns, where a profile has time and value. The time is "
            f"column {sheet.name(clock)}; the others are {listing(map(sheet.name, others), 12)}. "
            f'Name the one to use, as in profile = {{ file = "shapes.csv", column = "homes" }}.{weather}'
        )
    return [*others, 0][0]


def _closed(profile: Profile, origin: str) -> Profile:
    """A repeating profile with a period's points on either side, so that its ends join."""
    times_s, period_s = profile.times_s, profile.period_s
    if times_s[-1] - times_s[0] > period_s:
        raise InputError(f"{origin}: the profile is longer than its period, {spoken(period_s)}.")
    times_s = times_s - times_s[0] // period_s * period_s
    around = np.concatenate([times_s - period_s, times_s, times_s + period_s])
    return Profile(around, np.tile(profile.values, 3), profile.held, period_s, profile.on_clock)
