"""The numbers that a study takes from each run: its `[measure]` table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError, SimulationError, suggestion
from dynsim.base.times import Duration
from dynsim.case.case import Case
from dynsim.case.names import is_glob, matcher
from dynsim.case.schema import Run
from dynsim.modelling import key
from dynsim.simulation.in_memory import run_in_memory
from dynsim.studies.jobs.runner import rehearse

# Parts of a summary that its first instant may lack; None stands for anything.
_LATER = {"lowest_voltage": {"v_pu": 0, "time_s": 0}, "ups": None, "windows": None}


class Measure(Table):
    summary: str | None = key("A path into the run's summary, such as `lowest_voltage.v_pu`", None)
    channel: str | None = key("In place of summary: a channel or a glob", None)
    across: Literal["each", "min", "max", "mean", "sum"] = key(
        "How the channels of a glob are combined at each sample", "each"
    )
    over_time: Literal["final", "min", "max", "mean", "integral_h", "peak", "rms"] = key(
        "How the samples are then reduced to one number", "final"
    )
    after: Duration = key("Leave out the samples before this time from the run's start", 0.0, ge=0)
    until: Duration | None = key("Leave out the samples after this time", None, ge=0)

    def series(self, name: str, channels: Mapping[str, Reals]) -> dict[str, Reals]:
        """This measure's columns, at each sample."""
        pattern = self.channel or ""
        matches, short = matcher(pattern).match, matcher(f"*.{pattern}").match
        found = [c for c in channels if matches(c) or c == pattern] or list(filter(short, channels))
        if self.across != "each":
            return {name: _reduced(self.across, np.array([channels[c] for c in found]))}
        several = is_glob(pattern) or len(found) > 1
        return {f"{name}[{c}]" if several else name: channels[c] for c in found}

    def reduced(self, time_s: Reals, values: Reals) -> float:
        inside = (time_s >= self.after - 1e-9) & (self.until is None or time_s <= self.until + 1e-9)
        time_s, values = time_s[inside], values[inside]
        if not len(values):
            return math.nan
        if self.over_time in ("min", "max"):
            return float(_reduced(self.over_time, values))
        if self.over_time == "peak":
            return float(_reduced("max", abs(values)))
        if self.over_time == "rms":
            return math.sqrt(self.model_copy(update={"over_time": "mean"}).reduced(time_s, values**2))
        integral = float(np.trapezoid(values, time_s))
        if self.over_time == "integral_h":
            return integral / 3600
        span_s = float(time_s[-1] - time_s[0])
        return integral / span_s if self.over_time == "mean" and span_s else float(values[-1])


@dataclass(frozen=True)
class Measures:
    """Called with a case that it has prepared, this runs it and gives a number for each column."""

    by_name: dict[str, Measure]

    def prepare(self, case: Case) -> Case:
        """Have the case record what is measured, and no more."""
        case.record["channels"] = [one.channel for one in self.by_name.values() if one.channel]
        if any("inst" in channel.rpartition(".")[2] for channel in case.record["channels"]):
            # The case's own interval may be meant for RMS values, and would miss the peaks.
            interval = {"auto": "every_dynamic", "quasi_static": ""}.get(str(case.run.get("mode")), "every")
            if interval:
                case.record[interval] = case.run.get("emt_step", Run.model_fields["emt_step"].default)
        if case.compliance is None and any(
            (one.summary or "").startswith("compliance") for one in self.by_name.values()
        ):
            case.compliance = {}
        return case

    def __call__(self, case: Case) -> dict[str, float]:
        trace, row = run_in_memory(case), {}
        for name, measure in self.by_name.items():
            if measure.summary:
                row[name] = _figure(_LATER | {"lowest_voltage": None} | trace.summary, measure.summary)
            else:
                columns = measure.series(name, trace.channels)
                row |= {column: measure.reduced(trace.time, values) for column, values in columns.items()}
        return row


def read_measures(written: Mapping[str, Any], case: Case, origin: str) -> Measures:
    """`case` is one of the study's, to try the summary's paths on."""
    if not written:
        raise InputError(f'{origin}: there is nothing to measure. Add [measure], with trips = "trips" say.')
    by_name = {}
    for name, one in written.items():
        where = f"{origin}, [measure] {name}"
        by_name[name] = measure = checked(Measure, {"summary": one} if isinstance(one, str) else one, where)
        if name in ("variant", "draw", "error"):
            raise InputError(f"{where}: the tables have a column of this name. Choose another.")
        if bool(measure.summary) == bool(measure.channel):
            raise InputError(f"{where}: a measure needs either 'channel' or 'summary', and not both.")
        if measure.summary and (others := measure.model_fields_set - {"summary"}):
            raise InputError(f"{where}: {min(others)!r} goes with 'channel'. Leave it out.")
        if measure.until is not None and measure.until < measure.after:
            raise InputError(f"{where}: 'until' is earlier than 'after'. Swap them.")
    measures = Measures(by_name)
    paths = {name: one.summary for name, one in by_name.items() if one.summary}
    try:
        summary = rehearse(measures.prepare(case.copy())) if paths else None
    except InputError:  # the runner reports it, with the variant's name
        summary = None
    for name, path in paths.items():
        try:
            _figure(summary and _LATER | summary, path)
        except InputError as error:
            hint = f'For a channel, write {name} = {{ channel = "..." }}.'
            raise InputError(f"{origin}, [measure] {name}: {error} {hint}") from None
    return measures


def columns_of(rows: list[dict[str, float] | None]) -> dict[str, Reals]:
    """NaN where a run failed, or lacks that channel."""
    names = dict.fromkeys(name for row in rows for name in row or ())
    return {name: np.array([(row or {}).get(name, math.nan) for row in rows]) for name in names}


def require_one_success(errors: list[str], origin: str) -> None:
    if all(errors):
        raise SimulationError(f"{origin}: every run failed. The first: {errors[0]}")


def _reduced(how: str, values: Reals) -> Reals:
    """Along the first axis. Extremes pass over NaN, such as the loading of a line with no rating."""
    if how in ("min", "max"):
        return (np.fmin if how == "min" else np.fmax).reduce(values)
    return values.sum(axis=0) if how == "sum" else values.mean(axis=0)


def _figure(value: Any, path: str) -> float:
    """A list's entries go by their number, from 1; the list itself stands for its length."""
    for part in path.split("."):
        if isinstance(value, list) and part.isdecimal():
            value = value[int(part) - 1] if 0 < int(part) <= len(value) else None
        elif isinstance(value, Mapping) and part in value:
            value = value[part]
        elif value is not None:
            choices = value if isinstance(value, Mapping) else ()
            raise InputError(f"the summary has no {part!r} in {path!r}. {suggestion(part, choices)}")
    if isinstance(value, Mapping | str):
        hint = f"Add one of {', '.join(value)}." if isinstance(value, Mapping) else "Choose another path."
        raise InputError(f"{path!r} is not a number. {hint}")
    return math.nan if value is None else float(len(value) if isinstance(value, list) else value)
