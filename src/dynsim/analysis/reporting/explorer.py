"""What the report's script draws, as JSON of a bounded size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jinja2.utils import htmlsafe_json_dumps

from dynsim.analysis.reporting.findings import Findings
from dynsim.analysis.reporting.traces import map_frames, packed, traces
from dynsim.base.arrays import Reals
from dynsim.base.calendar import Calendar
from dynsim.base.times import DAY_S
from dynsim.results.figures.axes import TimeAxis, quantity_label, shortened
from dynsim.results.figures.panels import Panel, by_quantity

_BYTES_A_VALUE = 6  # four in base 64, and a share of the names
_MOST_LINES, _MOST_LINES_OVERLAID = 10, 4
_MOST_EVENTS = 50


def explorer_json(findings: Sequence[Findings], globs: Sequence[str] | None, most_bytes: int) -> str | None:
    """None if nothing was recorded, or if not even the coarsest traces fit."""
    runs = [run.results for run in findings]
    panels = [panel.of_kinds(kind) for panel in by_quantity(runs, globs) for kind in panel.kinds]
    if not panels or not any(run.samples for run in runs):
        return None
    for share in (1, 2, 4, 8):
        most_values = most_bytes // (_BYTES_A_VALUE * len(runs) * share)
        text = htmlsafe_json_dumps(_content(findings, panels, most_values), separators=(",", ":"))
        if len(text) <= most_bytes:
            return text
    return None


def _content(findings: Sequence[Findings], panels: Sequence[Panel], most_values: int) -> dict[str, Any]:
    clock = TimeAxis(max(run.results.end_s for run in findings), [run.results._calendar for run in findings])
    most_lines = _MOST_LINES if len(findings) == 1 else _MOST_LINES_OVERLAID
    runs = []
    for index, run in enumerate(findings):
        results, calendar = run.results, run.results._calendar
        feeder = None
        if mapped := map_frames(results, most_values // 4):
            spans_s, feeder = mapped
            feeder["time"] = packed(_position(clock, spans_s[:, 0], calendar), "<f8")
            feeder["when"] = [" to ".join(dict.fromkeys(map(run.when, span))) for span in spans_s.tolist()]
        groups = [panel.by_run[index] for panel in panels]
        time_s, found = traces(results, groups, most_lines, most_values * 3 // 4 if feeder else most_values)
        events = run.events if run.kinds.total() <= _MOST_EVENTS else []
        events_s = np.array([event.time_s for event in events])
        runs.append(
            {
                "label": run.label,
                "samples": results.samples,
                "time": packed(_position(clock, time_s, calendar), "<f8"),
                "groups": found,
                "map": feeder,
                "event_time": packed(_position(clock, events_s, calendar) if events else [], "<f8"),
                "events": [shortened(f"{one.target}: {one.what}".removeprefix(": "), 90) for one in events],
            }
        )
    return {
        "axis": _axis(clock),
        "most_lines": most_lines,
        "panels": [
            {"signal": one.signal, "kind": one.kinds[0], "label": quantity_label(one.signal, one.units)}
            for one in panels
        ],
        "runs": runs,
    }


def _axis(clock: TimeAxis) -> dict[str, Any]:
    if clock.in_seconds:
        return {"type": "linear", "title": {"text": clock.title}, "hoverformat": ".9~g"}
    if clock.dated:
        return {"type": "date", "title": {"text": clock.title}}
    if clock.length_s <= 3 * DAY_S:
        stops = [
            {"dtickrange": [None, 999], "value": "%H:%M:%S.%L"},
            {"dtickrange": [999, 59_999], "value": "%H:%M:%S"},
            {"dtickrange": [59_999, None], "value": "%H:%M"},
        ]
        hover = "day %-d, %H:%M:%S.%L"
        return {
            "type": "date",
            "title": {"text": clock.title},
            "tickformatstops": stops,
            "hoverformat": hover,
        }
    return {"type": "linear", "title": {"text": clock.title}}


def _position(clock: TimeAxis, time_s: Reals, calendar: Calendar) -> Reals:
    """On an axis of dates, in milliseconds from 1970 on the run's own clock."""
    if _axis(clock)["type"] == "linear" or not len(time_s):
        return clock.position(time_s, calendar)
    if clock.dated:
        return (calendar.dates(time_s)[0] - np.datetime64(0, "s")) / np.timedelta64(1, "ms")
    return 1000 * (time_s + calendar.start_s)
