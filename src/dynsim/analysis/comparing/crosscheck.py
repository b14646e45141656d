"""A case in phasors and in waves, and where the two differ."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from dynsim.analysis.comparing.sampling import is_blanked, without_ripple
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing
from dynsim.base.notebook.tables import as_html, columns_of
from dynsim.case.case import Case, load_case
from dynsim.case.scenario import resolve
from dynsim.results.export.files import write_json
from dynsim.results.storage.channels import is_wave
from dynsim.simulation.in_memory import Trace, run_in_memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONGEST_INTERVAL_S, LONGEST_WAVE_INTERVAL_S = 5e-4, 1e-4
MOST_VALUES = 5e7  # of each run
# An RMS channel looks back for a cycle and is held for a while, and the mean that takes out ripple adds half.
WINDOW_CYCLES = 1.6
EVENT_CYCLES = 2.0
PARTS, GROWTH, LEAST_SWING = 4, 1.3, 0.01  # of a swing: from part to part, and as a share of what is allowed
_PERIODS = {"deg": 360.0, "rad": 2 * np.pi}
_SIZES = {"Hz": 5.0, "deg": 90.0, "rad": np.pi / 2}  # their magnitudes say nothing of what matters
_POWERS = ("p_kw", "q_kvar")
_MEASURED = re.compile(r"[\d,]*\d(\.\d+|(?= ?A\b))")


@dataclass(frozen=True)
class Difference:
    """Of one channel. A peak is the largest magnitude."""

    units: str
    largest: float
    at_s: float
    allowed: float
    from_s: float | None  # the first and last times at which it is more than allowed
    to_s: float | None
    phasor_peak: float
    emt_peak: float


@dataclass(frozen=True)
class Crosscheck:
    """The differences between a phasor run and an EMT run. The object is true if they agree.

    Attributes:
        title: The title of the case, or its name.
        channels: The difference in each channel, with the worst first. An entry has `largest`, its time
            `at_s`, the tolerance `allowed`, `units`, `phasor_peak` and `emt_peak`. Its `from_s` and `to_s`
            are the first and last times beyond the tolerance, or `None`.
        events: Sentences on events that happen in only one mode or at different times, on a run that fails,
            and on a difference that is still growing at the end.
        time: The times of the samples, in seconds.
        phasor: The samples of the phasor run, by channel.
        emt: The samples of the EMT run, by channel.
    """

    title: str
    channels: dict[str, Difference] = field(repr=False)
    events: list[str]
    time: Reals = field(repr=False)
    phasor: dict[str, Reals] = field(repr=False)
    emt: dict[str, Reals] = field(repr=False)

    @property
    def differing(self) -> list[str]:
        """The names of the channels whose difference exceeds the tolerance."""
        return [name for name, one in self.channels.items() if one.from_s is not None]

    def __bool__(self) -> bool:
        return not (self.differing or self.events)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the verdict, the events and the differences to a JSON file."""
        channels = {name: vars(one) for name, one in self.channels.items()}
        write_json(Path(path), {"agree": bool(self), "events": self.events, "channels": channels})

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the worst channel of up to six signals, over the run and around its largest difference.

        The figure is returned. It is also saved if `out` names a PNG, SVG or PDF file.
        """
        from dynsim.analysis.comparing.figure import MOST_ROWS, draw_both_ways

        worst: dict[str, str] = {}
        for name in self.channels:
            worst.setdefault(name.rpartition(".")[2], name)
        rows = [
            (name, self.channels[name].units, self.channels[name].at_s, self.phasor[name], self.emt[name])
            for name in list(worst.values())[:MOST_ROWS]
        ]
        return draw_both_ways(self.title, self.time, rows, Path(out) if out else None)

    def _repr_html_(self) -> str:
        lines = [
            f"The modes differ in {len(self.differing):,} of {len(self.channels):,} channels.",
            *self.events,
        ]
        rows = {name: vars(one) for name, one in self.channels.items()}
        return as_html(f"{self.title}: phasors against waves", lines, columns_of("channel", rows))


def crosscheck(
    case: Case | str | os.PathLike[str],
    *,
    channels: str | Sequence[str] | None = None,
    tolerance_percent: float = 2.0,
) -> Crosscheck:
    """Run a case in the modes `dynamic` and `emt`, and find where its channels and events differ.

    Args:
        case: A `Case`, the path of a case file, or the name of a bundled example.
        channels: Names or globs of the channels to compare. By default, those that the case records.
        tolerance_percent: The allowed difference, in per cent of the channel's peak. For a frequency it
            refers to 5 Hz, and for an angle to 90°.

    Raises:
        InputError: The case is invalid, has the mode `quasi_static` or `auto`, or has too many samples.
    """
    case = case.copy() if isinstance(case, Case) else load_case(case)
    if not 0 < tolerance_percent < np.inf:
        raise InputError(f"a tolerance of {tolerance_percent:g} % cannot be met. Give a number above 0.")
    if channels:
        case.record["channels"] = [channels] if isinstance(channels, str) else list(channels)
    cycle_s = _prepare(case)
    phasor = run_in_memory(case.copy().set("run.mode", "dynamic"), keep_failed=True)
    emt = run_in_memory(case.copy().set("run.mode", "emt"), keep_failed=True)
    # A run that fails may end between two samples.
    count = max(min(len(one.time) - (one.status == "failed") for one in (phasor, emt)), 1)
    time = emt.time[:count]
    ours, theirs = ({name: one.channels[name][:count] for name in phasor.channels} for one in (phasor, emt))
    # At an event's time, phasors are sampled after it and waves before.
    at_event = is_blanked(time, np.unique([event.time_s for event in phasor.events]), 1e-9)
    found = {}
    for name, units in phasor.units.items():
        if is_wave(name):
            apart = abs(theirs[name] - ours[name]) * ~at_event
        else:
            apart = _outside_window(time, ours[name], theirs[name], cycle_s, _PERIODS.get(units))
        apart = np.where(np.isnan(ours[name]) != np.isnan(theirs[name]), np.inf, np.nan_to_num(apart))
        allowed = tolerance_percent / 100 * _size(name, units, ours)
        beyond_s = time[apart > allowed].tolist() or [None]
        figures = float(apart.max()), float(time[apart.argmax()]), allowed, beyond_s[0], beyond_s[-1]
        found[name] = Difference(units, *figures, _peak(ours[name]), _peak(theirs[name]))
    found = dict(sorted(found.items(), key=lambda item: -item[1].largest / item[1].allowed))
    events = list(_other_events(phasor, emt, EVENT_CYCLES * cycle_s))
    quiet = time > max((event.time_s for one in (phasor, emt) for event in one.events), default=0)
    growing = [
        name
        for name, one in found.items()
        if one.units not in _PERIODS and _grows((theirs[name] - ours[name])[quiet], LEAST_SWING * one.allowed)
    ]
    if growing and np.ptp(time[quiet]) > 2 * PARTS * cycle_s:
        events.append(f"A swing between the modes grows to the end in {listing(growing)}. Run for longer.")
    return Crosscheck(case.title or case._name, found, events, time, ours, theirs)


def _prepare(case: Case) -> float:
    """Have both runs take the same samples. Gives the length of a cycle."""
    case.stops, case.compliance = [], None
    if case.run.get("mode") in ("quasi_static", "auto"):
        raise InputError(
            f"{case._origin}: a run in the mode {case.run['mode']!r} is too long for waves. Choose some "
            "seconds of it, as in --set run.mode=dynamic --set run.duration=2."
        )
    scenario = resolve(case.set("run.mode", "dynamic"))
    names = [channel for probe in scenario.recorded for channel in probe.channels]
    if not names:
        raise InputError(f"{case._origin}: it records no channel to compare. Name some with --channels.")
    longest_s = LONGEST_WAVE_INTERVAL_S if any(map(is_wave, names)) else LONGEST_INTERVAL_S
    step_s = scenario.run.emt_step
    every_s = step_s * max(int(min(longest_s, scenario.every_s) / step_s + 1e-6), 1)
    if len(names) * scenario.run.duration / every_s > MOST_VALUES:
        raise InputError(
            f"{case._origin}: {len(names):,} channels for {scenario.run.duration:g} s are too many to hold. "
            "Name fewer with --channels, or shorten run.duration."
        )
    case.record = {"every": every_s, "channels": names}
    return 1 / scenario.network.frequency_hz


def _outside_window(time: Reals, phasor: Reals, emt: Reals, cycle_s: float, period: float | None) -> Reals:
    """How far the waves' value, less its ripple, is from all that the phasors' was during its window."""
    phasor, emt = np.nan_to_num(phasor), np.nan_to_num(emt)
    if period:
        phasor = np.unwrap(phasor, period=period)
        emt = phasor + (emt - phasor + period / 2) % period - period / 2
    if len(time) < 2:
        return abs(emt - phasor)
    smooth = without_ripple(time, emt, cycle_s)
    size = int(WINDOW_CYCLES * cycle_s / (time[1] - time[0])) + 2
    trailing: dict[str, Any] = {"size": size, "origin": (size - 1) // 2, "mode": "nearest"}
    above, below = (maximum_filter1d(sign * phasor, **trailing) for sign in (1, -1))
    return np.maximum(np.maximum(smooth - above, -below - smooth), 0) * (time >= cycle_s / 2)


def _grows(apart: Reals, least: float) -> bool:
    """An instability may still be within the tolerance when the run ends."""
    if len(apart) < 2 * PARTS:
        return False
    swings = np.array([np.ptp(np.diff(part)) for part in np.array_split(apart, PARTS)[1:]])
    return bool((swings[1:] > GROWTH * swings[:-1]).all() and np.ptp(apart[-len(apart) // PARTS :]) > least)


def _peak(values: Reals) -> float:
    return float(np.nan_to_num(abs(values)).max())


def _size(name: str, units: str, channels: dict[str, Reals]) -> float:
    """Active and reactive power share theirs, so that one near zero is not judged by its noise."""
    owner, _, signal = name.rpartition(".")
    alike = [f"{owner}.{one}" for one in _POWERS] if signal in _POWERS else [name]
    return _SIZES.get(units) or max(1.0, *(_peak(channels[one]) for one in alike if one in channels))


def _other_events(phasor: Trace, emt: Trace, slack_s: float) -> Iterator[str]:
    times_s: dict[tuple[str, str], tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    texts = {}
    for side, (mode, trace) in enumerate((("phasors", phasor), ("waves", emt))):
        if trace.status == "failed":
            yield f"The run in {mode} fails: {trace.message}"
        for time_s, target, what in trace.events:
            kind = target, _MEASURED.sub("#", what)
            times_s[kind][side].append(time_s)
            texts[kind] = f"{target}: {what}"
    for kind, sides in times_s.items():
        for first_s, second_s in zip_longest(*sides):
            if first_s is None:
                yield f"{texts[kind]}, at {second_s:.4f} s in waves only"
            elif second_s is None:
                yield f"{texts[kind]}, at {first_s:.4f} s in phasors only"
            elif abs(second_s - first_s) > slack_s:
                yield f"{texts[kind]}, at {first_s:.4f} s in phasors and {second_s:.4f} s in waves"
