"""A weather file's irradiance, in units of 1,000 W/m², at the times of a run."""

import re
from dataclasses import replace
from datetime import date, timedelta, timezone
from typing import NamedTuple

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.calendar import Calendar, Stamps
from dynsim.base.errors import InputError, listing, warn
from dynsim.base.files.headings import words_of
from dynsim.base.files.time_columns import rising
from dynsim.base.times import DAY_S, HOUR_S
from dynsim.case.profiles.dated import day_of, in_leap_year_s, in_years
from dynsim.case.profiles.gaps import with_gaps
from dynsim.case.profiles.weather_files import WeatherFile

STANDARD_W_M2 = 1000.0
TWILIGHT_DEG = 5.0  # a sun below this gives a few W/m²
_UNDATED_YEAR = 2030  # any without a 29 February
_GLOBAL = ("ghi", "g i", "g h", "radiacao global", "radiacao")
_ON_THE_ARRAY = ("Gb(i)", "Gd(i)", "Gr(i)")  # PVGIS gives these parts in place of their sum, on request
_IRRADIANCE = re.compile(r"(clearsky )?(ghi|dni|dhi|etrn?)|g[bdr]? [ihn]|radiacao( global)?")


class Series(NamedTuple):
    times_s: Reals  # from the run's start
    values: Reals  # NaN in the gaps
    rows: Indices  # of the file, for each
    column: int


def weather_series(
    weather: WeatherFile,
    name: str | None,
    flags: list[float | str] | None,
    calendar: Calendar,
    duration_s: float,
    held: bool,
) -> Series:
    sheet = weather.sheet
    stamps = sheet.stamps(sheet.clock, rising=True) if len(sheet.rows) > 1 else None
    if stamps is None:
        raise InputError(f"{sheet.path}: it should have two rows or more, each with its date and time.")
    for row in np.flatnonzero(np.isnan(stamps.local_s))[:1].tolist():
        raise InputError(f"{sheet.where(row)}: the time is missing.")
    if weather.offset_h is None or abs(weather.offset_h) > 14:
        raise InputError(f"{sheet.path}: its first lines should give its time zone, in hours from UTC.")
    interval_s, offset_s = float(np.median(np.diff(stamps.local_s))), weather.offset_h * HOUR_S
    if interval_s <= 0:
        rising(stamps.local_s, sheet.texts(sheet.clock), sheet.where)
        raise InputError(f"{sheet.path}: most rows repeat the time before them.")

    columns = [sheet.column(name)] if name else _global_columns(weather)
    values = np.sum([with_gaps(sheet, column, flags or weather.flags) for column in columns], axis=0)
    # The time of its irradiance lies within a row's own day and year, which a written 24:00 does not.
    later_s = weather.later_h * HOUR_S - weather.ends_interval * interval_s / 2
    local_s, is_irradiance = stamps.local_s + later_s, _IRRADIANCE.fullmatch(_plain_name(weather, columns[0]))
    if is_irradiance:
        values[np.isnan(values) & _is_dark(weather, local_s - offset_s)] = 0
        in_kj_m2 = "kj" in sheet.units[columns[0]].casefold()
        values = np.maximum(values, 0) * (1e3 / interval_s if in_kj_m2 else 1) / STANDARD_W_M2

    rows: Indices = np.arange(len(values))
    first_day, since_s = day_of(stamps.local_s[0]), in_leap_year_s(local_s)
    mixed = (abs(np.diff(local_s) - np.diff(since_s)) > 300 * DAY_S).any()
    if (weather.typical or mixed) and (np.diff(since_s) > 0).all():
        first_day = calendar.day or date(
            _UNDATED_YEAR, first_day.month, min(first_day.day, 28 if first_day.month == 2 else 31)
        )
        whole = bool(np.ptp(since_s) > 364 * DAY_S)
        last_year = first_day.year + whole * (2 + int(duration_s / (365 * DAY_S)))
        local_s, rows = in_years(local_s, range(first_day.year - whole, last_year + 1))
    calendar = replace(calendar, day=calendar.day or first_day, zone=calendar.zone or _site_zone(weather))
    placed = Stamps(
        local_s - later_s * (not is_irradiance) - held * interval_s / 2, np.full(len(rows), offset_s)
    )
    texts = np.array(sheet.texts(sheet.clock), object)[rows].tolist()
    times_s = rising(calendar.run_seconds(placed, sheet.where), texts, lambda k: sheet.where(rows[k]))
    return Series(times_s, values[rows], rows, columns[0])


def _plain_name(weather: WeatherFile, column: int) -> str:
    sheet = weather.sheet
    return " ".join(words_of((sheet.headings if weather.kind == "PVGIS" else sheet.header)[column]))


def _global_columns(weather: WeatherFile) -> list[int]:
    sheet = weather.sheet
    names = [_plain_name(weather, column) for column in range(len(sheet.header))]
    for name in (name for name in _GLOBAL if name in names):
        return [names.index(name)]
    if set(_ON_THE_ARRAY) <= set(sheet.headings):
        return [sheet.column(part) for part in _ON_THE_ARRAY]
    raise InputError(
        f"{sheet.path}: no column holds global irradiance. "
        f"Give a column of these: {listing(sheet.headings, 12)}."
    )


def _site_zone(weather: WeatherFile) -> timezone:
    """Standard time at the site, for a run that names no zone."""
    hours = weather.site_offset_h
    if hours is None or abs(hours) > 14:
        hours = round(((weather.longitude_deg or 0) + 180) % 360 / 15) - 12
        warn(
            f"{weather.sheet.path}: the times are in UTC and the run names no time zone, so its clock is "
            f'taken as UTC{hours:+d}. Give run.time_zone, such as "America/Sao_Paulo".'
        )
    return timezone(timedelta(hours=hours))


def _is_dark(weather: WeatherFile, utc_s: Reals) -> np.ndarray:
    """INMET leaves the night's radiation empty. The sun's elevation here is good to a few degrees."""
    if weather.latitude_deg is None or weather.longitude_deg is None:
        return np.zeros(len(utc_s), bool)
    latitude = np.radians(weather.latitude_deg)
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (utc_s / DAY_S + 10) / 365.2422)
    hour_angle = 2 * np.pi * (utc_s / DAY_S - 0.5) + np.radians(weather.longitude_deg)
    sine = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(
        hour_angle
    )
    return np.asarray(sine < np.sin(np.radians(TWILIGHT_DEG)))
