"""What a report says of one run. Every list is bounded, whatever the size of the run."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from dynsim.analysis.reporting.sags import beyond_itic, sags_of
from dynsim.analysis.summaries import compliance_summary, device_summary, island_summary, sessions_summary
from dynsim.base.errors import listing
from dynsim.base.times import spoken
from dynsim.results import Event, Results
from dynsim.results.figures.event_log import event_texts, events_in
from dynsim.results.storage.channels import is_wave

_MOST_EVENTS, _MOST_OF_A_KIND, _MOST_KINDS = 200, 20, 30
_READING_S = 600
_NUMBER = re.compile(rb"[0-9][0-9]*(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?")


class Findings:
    def __init__(self, results: Results, label: str) -> None:
        self.results, self.label = results, label
        self.title = str(results.details.get("title") or results.path.stem)
        self.unfinished = results.status not in ("complete", "stopped")
        self.sags = sags_of(results)
        self.ups = results.summary.get("ups")
        self.protection = results.summary.get("protection")
        self.compliance = _compliance(results)
        self.events, self.kinds = _digest(results)

    def when(self, time_s: float) -> str:
        """Seconds from the start, with the clock where the run has a start or is long."""
        calendar = self.results._calendar
        start_s = calendar.start_s
        seconds = f"{time_s:,.3f}".rstrip("0").rstrip(".") + " s"
        if calendar.day:
            return f"{calendar.date_at(time_s):%Y-%m-%d %H:%M:%S} ({seconds})"
        if not start_s and self.results.end_s < 3600:
            return seconds
        day, clock_s = divmod(int(start_s + time_s), 86400)
        clock = f"{clock_s // 3600:02}:{clock_s // 60 % 60:02}:{clock_s % 60:02}"
        return f"{f'day {day + 1}, ' if day else ''}{clock} ({seconds})"

    def headlines(self) -> Iterator[tuple[str, str]]:
        summary, sags = self.results.summary, self.sags
        why = f": {self.results.message}" if self.results.message else ""
        yield "Outcome", f"{self.results.status.capitalize()} at {self.when(self.results.end_s)}{why}"
        for end in ("lowest", "highest"):
            if at := summary.get(f"{end}_voltage"):
                text = f"{at['v_pu']:.4f} pu at {at['node']}, {self.when(at['time_s'])}"
                yield f"{end.title()} voltage of a live node", text
        yield from self._peaks()
        if sags.counts:
            classes = listing(f"{name}: {count:,}" for name, count in sags.counts.most_common())
            beyond = f"{sags.beyond_itic.total():,} of {sags.counts.total():,} beyond the ITIC curve"
            yield "Sags and swells", f"{classes}; {beyond}"
        else:
            yield (
                "Sags and swells",
                "None in the samples" if sags.channels else "No per-unit voltage was recorded",
            )
        for heading, text in device_summary(summary, self.when):
            yield heading, text[0].upper() + text[1:]
        if operations := summary.get("control_operations"):
            hunting = f"; hunting: {listing(summary['hunting'])}" if summary.get("hunting") else ""
            yield "Tap and capacitor operations", f"{sum(operations.values()):,}{hunting}"
        if sessions := summary.get("sessions"):
            yield from map(_split, sessions_summary(sessions, self.results._calendar.text))
        if self.ups:
            yield _split(next(island_summary(self.ups)))
        if self.compliance:
            lines = list(compliance_summary(self.compliance, brief=True))[1:]
            yield from (_split(line) for line in lines if not line.startswith("  Note"))

    def _peaks(self) -> Iterator[tuple[str, str]]:
        results = self.results
        for unit, quantity in (("V", "voltage"), ("A", "current")):
            names = [name for name in results.channels if is_wave(name) and results.units(name) == unit]
            peaks = []
            for time, values in results.blocks(names) if names else ():
                sizes = np.nan_to_num(abs(values))
                row, column = np.unravel_index(sizes.argmax(), sizes.shape)
                peaks.append((sizes[row, column], names[column], time[row]))
            if peaks:
                peak, name, at_s = max(peaks)
                yield (
                    f"Highest recorded instantaneous {quantity}",
                    f"{peak:,.1f} {unit} in {name}, {self.when(at_s)}",
                )

    def set_up(self) -> Iterator[tuple[str, str]]:
        results, case, summary = self.results, self.results.case, self.results.summary
        yield "Case", self.title
        yield "File", f"{results.path.name}, written by dynsim {results.dynsim_version}"
        if buses := results.network.get("buses"):
            name = case["network"] if isinstance(case.get("network"), str) else "Given in the case"
            yield "Network", f"{name}: {len(buses['name']):,} buses, {self.sags.frequency_hz:g} Hz"
        devices: Counter[str] = Counter()
        for some in case.get("devices", ()):
            control = f" ({some['control']})" if isinstance(some.get("control"), str) else ""
            devices[some["type"] + control] += len(some["name"])
        yield "Devices", listing((f"{count:,} {kind}" for kind, count in devices.items()), 12) or "None"
        if run := case.get("run"):
            keys = {"dynamic": ["step"], "emt": ["emt_step"], "quasi_static": ["slow_step"]}.get(
                run["mode"], ["step", "slow_step"]
            )
            steps = " or ".join(spoken(run[key]) for key in keys)
            yield "Run", f"{spoken(run['duration'])}, {run['mode']}, in steps of {steps}"
        if windows := summary.get("windows"):
            yield "Dynamic windows", f"{len(windows):,}, {spoken(sum(b - a for a, b in windows))} in all"
        yield "Record", f"{results.samples:,} samples of {len(results.channels):,} channels"
        if "steps" in summary:
            yield "Work", f"{summary['steps']:,} steps in {summary['stepping_wall_s']:.2f} s"

    def worst_sags(self) -> Iterator[tuple[str, ...]]:
        worst = self.sags.worst
        for one, kind, beyond in zip(worst, self.sags.classes(worst), beyond_itic(worst), strict=True):
            duration = ("" if one["ended"] else "at least ") + spoken(one["duration_s"])
            channel, start = self.sags.channels[one["column"]], self.when(one["start_s"])
            yield channel, start, duration, f"{one['v_pu']:.3f}", kind, "beyond" if beyond else "within"

    def sequence_rows(self) -> Iterator[tuple[str, ...]]:
        for one in self.results.summary["protection"]["sequence"]:
            current = f"{one['i_a']:,.0f}" if one.get("i_a") else ""
            after = f"{one['after_s']:.3f}" if "after_s" in one else ""
            yield self.when(one["time_s"]), one["device"], one["what"], current, after

    def compliance_rows(self) -> list[tuple[str, str]]:
        return (
            list(map(_split, compliance_summary(self.compliance, when=self.when))) if self.compliance else []
        )

    def island_rows(self) -> list[tuple[str, str]]:
        return list(map(_split, island_summary(self.ups))) if self.ups else []


def _compliance(results: Results) -> dict[str, Any] | None:
    if kept := results.summary.get("compliance"):
        return kept
    if results.end_s < _READING_S or not results.network:
        return None
    from dynsim.analysis.compliance import compliance  # slow to import

    return compliance(results)


def _digest(results: Results) -> tuple[list[Event], Counter[str]]:
    """The events to list, and a count by kind. In a long log, a frequent kind must not hide a rare one."""
    kinds: Counter[str] = Counter()
    varied: list[int] = []
    for start, texts in event_texts(results):
        patterns = _NUMBER.sub(b"#", b"\0".join(texts)).split(b"\0")
        for pattern, count in Counter(patterns).items():
            kind = pattern.decode()
            kind = kind if kind in kinds or len(kinds) < _MOST_KINDS else "others"
            rows = (row for row, one in enumerate(patterns, start) if one == pattern)
            varied += islice(rows, max(_MOST_OF_A_KIND - kinds[kind], 0))
            kinds[kind] += count
    return events_in(
        results, range(kinds.total()) if kinds.total() <= _MOST_EVENTS else sorted(varied)
    ), kinds


def _split(line: str) -> tuple[str, str]:
    """A line of an account as a heading and a text. A detail of the line above has no heading."""
    if line.startswith("    "):
        return "", line.strip()
    heading, _, text = line.strip().partition(": ")
    return heading, text
