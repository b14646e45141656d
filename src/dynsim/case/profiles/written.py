"""The keys of a profile."""

from datetime import date
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from dynsim.base.calendar import zone_named
from dynsim.base.checking import Table
from dynsim.base.times import Duration
from dynsim.case.profiles.clouds import Clouds
from dynsim.case.profiles.gaps import Filling
from dynsim.case.profiles.wind import Wind
from dynsim.modelling import key


class Written(Table):
    file: Path | None = key("A table of times and values", None)
    column: str | None = key("The file's column of values, where it has several", None)
    time_column: str | None = key("The file's column of times; by default it is detected", None)
    times: list[Any] | None = key("In place of a file: the times", None)
    values: list[float] | None = key("In place of a file: the values", None, min_length=1)
    clouds: Clouds | None = key(
        "In place of a file: a table of the keys that generate irradiance under passing clouds", None
    )
    weather: Path | None = key("In place of a file: irradiance from a weather file as downloaded", None)
    wind: Wind | None = key(
        "A table of the wind's keys, which delays the profile according to each device's position", None
    )
    interval: Duration | None = key("Time between the values, if no times are given", None, gt=0)
    interpolation: Literal["linear", "hold"] = key("Interpolation between the points", "linear")
    scale: float = key("Multiplies the values", 1.0)
    repeat: Duration | None = key("Period after which the profile repeats", None, gt=0)
    gaps: Filling = key("Treatment of missing values", "refuse")
    missing: list[float | str] | None = key(
        "Numbers or texts that mark a missing value, in place of the usual flags such as -999", None
    )
    time_zone: str | None = key("Time zone of dates that state none; by default that of the run", None)
    from_date: date | None = key("The file's date that is played as the run's first day", None)
    encoding: str | None = key('The file\'s encoding, such as "cp1250"; by default it is detected', None)

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @model_validator(mode="after")
    def _has_only_keys_that_apply(self) -> Self:
        of_files = ("time_column", "gaps", "missing", "encoding")
        idle = {"weather": ("times", "interval", "repeat", "time_zone", "time_column"), "values": of_files}
        idle |= {
            "clouds": (*of_files, "time_zone", "from_date"),
            "interval": ("time_zone", "from_date", "time_column"),
        }
        for source, keys in idle.items():
            for name in keys if getattr(self, source) is not None else ():
                if getattr(self, name) not in (None, "refuse"):
                    raise ValueError(f"{name!r} does not go with {source!r}")
        return self

    @property
    def held(self) -> bool:
        return self.interpolation == "hold"
