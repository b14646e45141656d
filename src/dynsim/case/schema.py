"""The keys of a case's tables, but for the devices', which each model declares."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from dynsim.base.calendar import Calendar, zone_named
from dynsim.base.checking import Table
from dynsim.base.times import Duration, clock_seconds
from dynsim.modelling import key


def _clock(written: Any) -> float:
    if (clock_s := 0.0 if written == 0 else clock_seconds(written)) is None:
        raise ValueError('it should be a clock time, such as "08:00", or a date, such as "2030-03-04 08:00"')
    return clock_s


def _known_zone(name: str | None) -> str | None:
    return name and str(zone_named(name))


def _as_list(written: Any) -> Any:
    return [written] if isinstance(written, str | int) else written


TimeZone = Annotated[str | None, AfterValidator(_known_zone)]
Texts = Annotated[list[str], BeforeValidator(_as_list)]


class Run(Table):
    duration: Duration = key("How long to simulate")
    start: Annotated[float, BeforeValidator(_clock)] = key(
        "The clock time, or the date and clock time, at which the run starts; by default midnight", 0.0
    )
    start_date: date | None = key("The date on which the run starts, if start has none", None)
    time_zone: TimeZone = key(
        'The zone of the run and of dates that state none, such as "Europe/Oslo" or "-03:00"', None
    )
    mode: Literal["dynamic", "quasi_static", "auto", "emt"] = key("Simulation mode", "dynamic")
    step: Duration = key("Longest time step of the dynamic phasor simulation", 1e-3, ge=1e-7)
    emt_step: Duration = key("Longest time step of the EMT simulation", 50e-6, ge=1e-7, le=5e-4)
    window_mode: Literal["dynamic", "emt"] = key("auto: mode in which each dynamic window begins", "dynamic")
    slow_step: Duration = key("Longest time step of the quasi-static (QSTS) simulation", 60.0, ge=1e-4)
    shared_solves: Literal["auto", "exact", "always", "never"] = key(
        "When the arrivals, departures and full batteries of a large fleet share a quasi-static step", "auto"
    )
    settled_pu: float = key(
        "auto: a dynamic window closes when every state is within this distance of equilibrium", 2e-5, gt=0
    )
    longest_window: Duration = key(
        "auto: longest time that a dynamic window stays open after its last disturbance", 120.0, gt=0
    )
    threads: int = key(
        "Number of processor threads for a large case; the results do not depend on it", 1, ge=1
    )
    controls: bool | None = key(
        "Whether regulators and capacitor controls act; by default as the network says", None
    )
    unintentional_islands: bool = key(
        "Whether PV, discharging cars and spinning motors can energise a section without a source", True
    )
    protection: bool | None = key(
        "Whether fuses, reclosers and relays act; by default they do, unless they come from OpenDSS", None
    )
    shapes: Literal["auto", "none", "daily", "yearly", "duty"] = key(
        "Which load shapes of an imported feeder apply", "auto"
    )
    tolerance_pu: float | None = key(
        "Tolerance of the network solution; by default 1e-5 in dynamic steps of 1 ms or more",
        None,
        gt=0,
        le=1e-2,
    )

    @model_validator(mode="before")
    @classmethod
    def _with_the_date_apart(cls, written: Any) -> Any:
        if not isinstance(written, Mapping) or not re.match(r"\d{4}-\d\d-\d\d", str(written.get("start"))):
            return written
        try:
            start = datetime.fromisoformat(re.sub(r" (\d:)", r" 0\1", str(written["start"])))
        except ValueError as error:
            raise ValueError(
                f'start = {written["start"]!r} is not like "2030-03-04 08:00": {error}'
            ) from None
        if "start_date" in written:
            raise ValueError("start has a date already. Leave start_date out")
        zone = written.get("time_zone") or (start.tzinfo and str(start.tzinfo))
        if start.tzinfo and zone:
            start = start.astimezone(zone_named(str(zone)))
        return {**written, "start": str(start.time()), "start_date": start.date(), "time_zone": zone}

    @property
    def is_slow(self) -> bool:
        """Whether it takes quasi-static steps."""
        return self.mode in ("quasi_static", "auto")

    @property
    def uses_waves(self) -> bool:
        return self.mode == "emt" or (self.mode == "auto" and self.window_mode == "emt")

    @property
    def steps_s(self) -> list[float]:
        """The steps that it takes; the last is the usual one."""
        fast_s = self.emt_step if self.uses_waves else self.step
        return [fast_s] * (self.mode != "quasi_static") + [self.slow_step] * self.is_slow

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.start, self.start_date, zone_named(self.time_zone) if self.time_zone else None)

    @property
    def network_tolerance_pu(self) -> float:
        """It shrinks with the step's square, as the step's own error does."""
        return self.tolerance_pu or max(1e-5 * min(self.step / 1e-3, 1) ** 2, 1e-8)


class Record(Table):
    every: Duration | None = key("Time between samples", None, ge=1e-7)
    every_dynamic: Duration | None = key(
        "auto: time between additional samples in dynamic windows", None, ge=1e-7
    )
    channels: Texts | None = key("Names or globs of the channels to record", None)


class Event(Table):
    model_config = ConfigDict(coerce_numbers_to_str=True)  # many buses have numbers for names

    type: Literal["fault", "connect", "disconnect", "set"]
    at: Any
    name: str = ""


class Fault(Event):
    bus: str = key("The faulted nodes; a bus without node numbers means all its phases", "")
    upstream_of: str = key(
        "In place of `bus`, a device's name: the fault is at the primary of the transformer feeding it", ""
    )
    r_ohm: float = key("Resistance to earth or between nodes; 0 is a bolted fault", ge=0)
    x_ohm: float = key("Reactance in series with `r_ohm`", 0.0, ge=0)
    between_phases: bool = key(
        "Whether the fault is between the nodes, instead of from each node to earth", False
    )
    duration: Duration | None = key("Time until the fault clears; by default it stays", None, gt=0)
    temporary: bool = key("Whether the fault clears itself when it is de-energised", False)
    extinction_a: float = key("Current below which a temporary fault counts as de-energised", 5.0, gt=0)
    deionisation: Duration = key(
        "Time below `extinction_a` after which a temporary fault has cleared", 0.0, ge=0
    )

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if bool(self.bus) == bool(self.upstream_of):
            raise ValueError(
                "give 'bus' or 'upstream_of', not both" if self.bus else "the key 'bus' is missing"
            )
        if not self.temporary and (idle := self.model_fields_set & {"extinction_a", "deionisation"}):
            raise ValueError(f"{min(idle)} needs temporary = true")
        return self


class Switching(Event):
    target: Texts = key("Names or globs of devices, fleets, lines, sources or other elements", min_length=1)


class PoleSwitching(Switching):
    poles: Annotated[list[int] | None, BeforeValidator(_as_list)] = key(
        "Node numbers of the poles to open or close; by default the whole element", None, min_length=1
    )
    terminal: int = key("At which of the element's terminals those poles are", 1, ge=1)

    @model_validator(mode="after")
    def _terminal_has_poles(self) -> Self:
        if "terminal" in self.model_fields_set and not self.poles:
            raise ValueError("terminal needs poles, such as poles = [1, 2, 3]")
        return self


class Change(Switching):
    values: dict[str, Any] = key("The target's keys to replace", min_length=1)


class Edit(Table):
    target: Texts = key("Names or globs of what came with the network", min_length=1)
    values: dict[str, Any] = key("Its keys to replace; `connected` opens or closes any element", min_length=1)


EVENTS: dict[str, type[Event]] = {
    "fault": Fault,
    "connect": PoleSwitching,
    "disconnect": PoleSwitching,
    "set": Change,
}


class Condition(Table):
    channel: str
    below: float | None = None
    above: float | None = None
    hold: Duration = Field(0.0, alias="for")

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.below is None and self.above is None:
            raise ValueError("give 'below' or 'above'")
        return self
