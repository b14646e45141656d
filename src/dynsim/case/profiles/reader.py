"""Profiles: a CSV file of time and value, the same written in the case, or generated clouds."""

import os
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dynsim.base import limits
from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError, suggestion, warn
from dynsim.base.files.tables import Sheet, key_of, read_table
from dynsim.base.files.text import find_path
from dynsim.base.files.time_columns import timeline
from dynsim.base.profile import Profile
from dynsim.base.times import Duration, spoken
from dynsim.case.profiles.clouds import Clouds, irradiance
from dynsim.case.schema import Run
from dynsim.modelling import key


class Written(Table):
    file: Path | None = key("A table whose first column is time", None)
    column: str | None = key("Its column of values, where it has several", None)
    times: list[Any] | None = key("In place of a file: the times", None)
    values: list[float] | None = key("In place of a file: the values", None, min_length=1)
    clouds: Clouds | None = key("In place of a file: irradiance under passing clouds", None)
    interval: Duration | None = key("Time between the values, where there are no times", None, gt=0)
    interpolation: Literal["linear", "hold"] = key("Between the points", "linear")
    scale: float = key("Multiplies the values", 1.0)
    repeat: Duration | None = key("The period after which it starts again", None, gt=0)


class ProfilesByName(dict[str, Profile]):
    """What a table with a column for each device is, without the file."""


def by_name(written: Any, names: list[str]) -> list[Any]:
    """A profile for each of these devices, if `written` gives each its own."""
    if isinstance(written, ProfilesByName):
        return [written[name] for name in names]
    if isinstance(written, dict) and "{name}" in str(written.get("column")):
        return [written | {"column": str(written["column"]).replace("{name}", name)} for name in names]
    return []


class ProfileReader:
    """Reads each profile of a case once."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.read: dict[str, Profile] = {}
        self._sheet = cache(read_table)  # a table may have a column for each of a thousand devices

    def __call__(self, written: Any, folder: Path, where: str) -> Profile:
        if isinstance(written, Profile):
            return written
        if isinstance(written, dict) and isinstance(written.get("clouds"), dict):
            checked(Clouds, written["clouds"], f"{where}, clouds")  # alone, so that hints name its own keys
        table = checked(
            Written, {"file": written} if isinstance(written, str | os.PathLike) else written, where
        )
        identity = f"{folder} {table.model_dump_json()}"
        if identity not in self.read:
            self.read[identity] = self._build(table, folder, where)
        return self.read[identity]

    def _build(self, table: Written, folder: Path, where: str) -> Profile:
        if sum(source is not None for source in (table.file, table.values, table.clouds)) != 1:
            raise InputError(f"{where}: a profile needs either 'file' or 'values', or else 'clouds'.")
        if table.clouds is not None:
            limits.within(
                (table.repeat or self._run.duration) / 10, limits.PROFILE_POINTS, "points of cloud", where
            )
            times_s, values = irradiance(table.clouds, self._run.start, table.repeat or self._run.duration)
            return Profile(times_s, table.scale * values, table.interpolation == "hold", table.repeat or 0)
        if table.file is None:
            origin, values, timed = where, np.array(table.values), table.times is not None
            limits.within(len(values), limits.PROFILE_POINTS, "points", where)
        else:
            sheet = self._sheet(find_path(table.file, folder), bool(table.interval and not table.column))
            origin, timed = str(sheet.path), len(sheet.rows[0]) > 1 and not (table.interval and table.column)
            values = sheet.numbers(_column(sheet, table))
        unpaired = table.times is not None and len(table.times) != len(values)
        if timed == (table.interval is not None) or unpaired:
            raise InputError(
                f"{origin}: each value needs a time, or else evenly spaced values need their interval, as in "
                'profile = { file = "shape.csv", interval = "1 s" }; not both.'
            )
        if table.interval is not None:
            times_s, on_clock = table.interval * np.arange(len(values), dtype=np.float64), False
        elif table.file is None:
            times_s, on_clock = timeline(table.times or (), lambda k: f"{where}, point {k + 1}")
        else:
            times_s, on_clock = sheet.times(sheet.clock)
        profile = Profile(
            times_s, table.scale * values, table.interpolation == "hold", table.repeat or 0, on_clock
        )
        return _closed(profile, origin) if table.repeat else self._covering(profile, origin)

    def _covering(self, profile: Profile, origin: str) -> Profile:
        first_s, last_s = profile.times_s[[0, -1]] - self._run.start * profile.on_clock
        if last_s < self._run.duration - 1e-9 and not profile.held:
            warn(
                f"{origin}: the profile ends early, at {spoken(max(last_s, 0))}; its last value holds from "
                'there. To start it again each day, give repeat = "24 h".'
            )
        if first_s > 1e-9:
            warn(f"{origin}: the profile starts late, at {spoken(first_s)}; its first value holds till then.")
        return profile


def _column(sheet: Sheet, table: Written) -> int:
    width = len(sheet.rows[0])
    if table.column is not None:
        keys = [key_of(heading) for heading in sheet.header]
        if key_of(table.column) not in keys:
            raise InputError(
                f"{sheet.path}: no column {table.column!r}. {suggestion(table.column, sheet.header)}"
            )
        return keys.index(key_of(table.column))
    if width > 2:
        raise InputError(
            f"{sheet.path}: {width} columns, where a profile has time and value. "
            'Name the one to use, as in profile = { file = "shapes.csv", column = "homes" }.'
        )
    return width - 1 - sheet.clock


def _closed(profile: Profile, origin: str) -> Profile:
    """A repeating profile with a period's points on either side, so that its ends join."""
    times_s, period_s = profile.times_s, profile.period_s
    if times_s[-1] - times_s[0] > period_s:
        raise InputError(f"{origin}: the profile is longer than its period, {spoken(period_s)}.")
    times_s = times_s - times_s[0] // period_s * period_s
    around = np.concatenate([times_s - period_s, times_s, times_s + period_s])
    return Profile(around, np.tile(profile.values, 3), profile.held, period_s, profile.on_clock)
