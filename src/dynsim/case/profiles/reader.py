"""Profiles: a table of time and value, the same written in the case, a weather file, or generated clouds."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dynsim.base import limits
from dynsim.base.arrays import Reals
from dynsim.base.checking import checked
from dynsim.base.errors import InputError
from dynsim.base.files.text import find_path
from dynsim.base.profile import Echo, Profile
from dynsim.case.profiles.clouds import Clouds, irradiance
from dynsim.case.profiles.points import Points
from dynsim.case.profiles.wind import Wind, delays_s
from dynsim.case.profiles.written import Written
from dynsim.case.schema import Run
from dynsim.case.wiring.terminals import Buses


class ProfilesByName(dict[str, Profile]):
    """What a table with a column for each device is, without the file."""


class _OfDevice(NamedTuple):
    written: dict[str, Any]
    name: str


def by_name(written: Any, names: list[str]) -> list[Any]:
    """A profile for each of these devices, if `written` gives each its own."""
    if isinstance(written, ProfilesByName):
        return [written[name] for name in names]
    if not isinstance(written, dict) or not ("{name}" in str(written.get("column")) or written.get("wind")):
        return []
    column = written.get("column")
    return [
        _OfDevice(written | {"column": column and str(column).replace("{name}", name)}, name)
        for name in names
    ]


@dataclass
class _MovingSky:
    profile: Profile
    delays_s: Reals  # of each bus
    seen: dict[float, Profile] = field(default_factory=dict)  # by delay

    def at_bus(self, bus: int) -> Profile:
        delay_s = float(self.delays_s[bus])
        if delay_s not in self.seen:
            first = next(iter(self.seen.values()), None)
            self.seen[delay_s] = Echo.of(first, delay_s) if first else replace(self.profile, delay_s=delay_s)
        return self.seen[delay_s]


class ProfileReader:
    """Reads each profile of a case once."""

    def __init__(self, run: Run, buses: Buses) -> None:
        self._run, self._buses, self._points = run, buses, Points(run)
        self.read: dict[str, Profile] = {}
        self._skies: dict[Profile, _MovingSky] = {}
        self._terminals: dict[str, str] = {}  # of each device

    def __call__(self, written: Any, folder: Path, where: str) -> Profile:
        if isinstance(written, Profile):
            return written
        if isinstance(written, _OfDevice):
            return self._at(self(written.written, folder, where), self._terminals.get(written.name))
        for name, declared in (("clouds", Clouds), ("wind", Wind)):
            if isinstance(written, dict) and isinstance(written.get(name), dict):
                checked(declared, written[name], f"{where}, {name}")  # alone, so that hints name its own keys
        table = checked(
            Written, {"file": written} if isinstance(written, str | os.PathLike) else written, where
        )
        identity = f"{folder} {table.model_dump_json()}"
        if identity not in self.read:
            delays = delays_s(table.wind, self._buses, f"{where}, wind") if table.wind else np.zeros(1)
            profile = self.read[identity] = self._build(table, folder, where, float(abs(delays).max()))
            if table.wind:
                self._skies[profile] = _MovingSky(profile, delays)
        return self.read[identity]

    def at_buses(
        self, values: dict[str, Any], names: Sequence[str], terminals: Sequence[str]
    ) -> dict[str, Any]:
        """These devices' keys, with each profile that the wind carries as each device's bus sees it."""
        self._terminals.update(zip(names, terminals, strict=True))
        moved = {}
        for key, value in values.items() if self._skies else ():
            each = value if isinstance(value, np.ndarray) else [value] * len(names)
            if isinstance(each[0], Profile) and any(one in self._skies for one in each):
                moved[key] = np.array([self._at(*pair) for pair in zip(each, terminals, strict=True)])
        return values | moved

    def _at(self, profile: Profile, terminal: str | None) -> Profile:
        if profile not in self._skies or terminal is None:
            return profile
        return self._skies[profile].at_bus(self._buses.place(terminal.partition(".")[0]))

    def _build(self, table: Written, folder: Path, where: str, reach_s: float) -> Profile:
        if sum(source is not None for source in (table.file, table.values, table.clouds, table.weather)) != 1:
            raise InputError(
                f"{where}: a profile needs either 'file' or 'values', or else 'clouds' or 'weather'."
            )
        if table.file is not None:
            return self._points.of_table(table, find_path(table.file, folder), reach_s)
        if table.weather is not None:
            return self._points.of_weather(table, find_path(table.weather, folder), reach_s)
        if table.clouds is None:
            return self._points.inline(table, where)
        before_s = 0.0 if table.repeat else reach_s
        duration_s = table.repeat or self._run.duration + reach_s
        limits.within((before_s + duration_s) / 10, limits.PROFILE_POINTS, "points of cloud", where)
        times_s, values = irradiance(table.clouds, self._run.start, duration_s, before_s)
        return Profile(times_s, table.scale * values, table.held, table.repeat or 0)
