"""How a figure labels its axes, tells the time and marks events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.lines import Line2D
from matplotlib.markers import TICKUP
from matplotlib.ticker import MultipleLocator

from dynsim.base.arrays import Reals
from dynsim.base.calendar import Calendar
from dynsim.base.times import DAY_S, HOUR_S, time_of_day
from dynsim.results.figures.labels import quantity_label

_MOST_EVENT_LINES = 12
_BARS = 300
_TICK_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360)
_GREY = "0.35"
_PAD_POINTS = 2
_DIGITS = "0123456789.,"


def label_quantity(axes: Axes, signal: str, units: str, held: str) -> None:
    axes.set_ylabel("\n".join([quantity_label(signal, units, "\n"), held]).strip())
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    # A flat signal should look flat, not like its rounding errors magnified.
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    least = max(abs(middle) * 1e-4, 1e-6)
    if high - low < least:
        axes.set_ylim(middle - least, middle + least)


@dataclass(frozen=True)
class TimeAxis:
    """Seconds for a short span, the clock for hours, days beyond three. Dated runs show their dates."""

    length_s: float
    calendars: Sequence[Calendar]  # of the runs

    @property
    def start_s(self) -> float:
        """On the clock, if all runs share it; otherwise 0."""
        starts_s = {calendar.start_s for calendar in self.calendars}
        return starts_s.pop() if len(starts_s) == 1 else 0.0

    @property
    def dated(self) -> bool:
        """Runs that begin on different days are laid over each other, and not side by side."""
        days = {(calendar.day, calendar.zone) for calendar in self.calendars}
        return len(days) == 1 and self.calendars[0].day is not None

    @property
    def in_seconds(self) -> bool:
        return self.length_s < (600 if self.start_s or self.dated else HOUR_S)

    def position(self, time_s: Any, calendar: Calendar) -> Any:
        if self.in_seconds:
            return time_s
        if self.dated:
            return date2num(calendar.start) + time_s / DAY_S
        return (time_s + calendar.start_s) / (HOUR_S if self.length_s <= 3 * DAY_S else DAY_S)

    @property
    def title(self) -> str:
        if self.in_seconds:
            start = self.calendars[0].text(0) if self.dated else time_of_day(self.start_s / HOUR_S)
            return f"Time (s) from {start}" if self.start_s or self.dated else "Time (s)"
        if self.dated:
            return f"Date ({zone})" if (zone := self.calendars[0].zone) else "Date"
        return "Time of day" if self.length_s <= 3 * DAY_S else "Time (days)"

    def label(self, axes: Axes) -> None:
        axes.set_xlabel(self.title)
        if self.in_seconds:
            axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        elif self.dated:
            zone = self.calendars[0].zone
            axes.xaxis.set_major_locator(locator := AutoDateLocator(zone or UTC))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone or UTC))
        elif self.length_s <= 3 * DAY_S:
            tick_as_clock(axes, self.length_s)


def tick_as_clock(axes: Axes, length_s: float, most_ticks: int = 12) -> None:
    """For an axis in hours."""
    least_minutes = length_s / 60 / most_ticks
    minutes = next((step for step in _TICK_MINUTES if step >= least_minutes), None)
    axes.xaxis.set_major_locator(MultipleLocator(minutes / 60 if minutes else 12 * -(-least_minutes // 720)))
    axes.xaxis.set_major_formatter(lambda hours, _: time_of_day(hours))


def mark_events(panels: Sequence[Axes], events: Iterable[tuple[float, str]], unread: Reals) -> None:
    """A labelled line through every panel for each `(position, text)`; for very many, bars along the top.

    `unread` are the positions of more events, which were too many to read.
    """
    top = panels[0]
    left, right = top.get_xlim()
    in_view = [(position, text) for position, text in events if left <= position <= right]
    texts: dict[float, dict[str, None]] = {}
    for position, text in in_view:
        texts.setdefault(position, {})[text] = None
    if len(texts) > _MOST_EVENT_LINES or len(unread):
        positions = np.append(unread, [position for position, _ in in_view])
        places, counts = np.unique(np.rint(_BARS * (positions - left) / (right - left)), return_counts=True)
        tops = 1.02 + 0.08 * counts / counts.max()
        top.vlines(places / _BARS, 1, tops, transform=top.transAxes, color=_GREY, linewidth=1, clip_on=False)
        _note(top, right, f"{len(positions):,} events", 15, "right")
        return

    labels: list[tuple[float, list[str]]] = []
    for position, alike in sorted(texts.items()):
        for axes in panels:
            axes.axvline(position, color=_GREY, linewidth=0.7, linestyle=":")
        if not labels or position - labels[-1][0] > (right - left) / 100:  # closer lines share a label
            labels.append((position, []))
        labels[-1][1].extend(alike)

    taken: list[float] = []  # for each row of labels, how far across it is full, from 0 to 1
    for position, together in labels:
        text = shortened(together[0], 50) + (f" (+{len(together) - 1} more)" if len(together) > 1 else "")
        at, length = (position - left) / (right - left), 0.0075 * (len(text) + 2)
        start = at if at + length <= 1 else at - length
        row = next((row for row, full in enumerate(taken) if full <= start), len(taken))
        taken[row : row + 1] = [start + length]
        _note(top, position, text, 3 + 10 * row, "left" if start == at else "right")
        # A stem joins the label to its line, behind the labels of lower rows.
        stem: Any = {"marker": TICKUP, "markersize": 9 + 10 * row, "markeredgewidth": 0.7, "color": _GREY}
        top.add_artist(Line2D([position], [1], transform=top.get_xaxis_transform(), clip_on=False, **stem))


def shortened(text: str, most: int) -> str:
    """A number is left out whole, for its first digits would read as another number."""
    text = " ".join(text.split())
    if len(text) <= most:
        return text
    kept = text[: most - 1]
    return (kept.rstrip(_DIGITS) or kept if text[most - 1] in _DIGITS else kept) + "…"


def _note(axes: Axes, position: float, text: str, rise_points: float, side: str) -> None:
    axes.annotate(
        text,
        (position, 1.0),
        (_PAD_POINTS if side == "left" else -_PAD_POINTS, rise_points),
        xycoords=axes.get_xaxis_transform(),
        textcoords="offset points",
        horizontalalignment=side,
        fontsize=7,
        color=_GREY,
        bbox={"color": "white", "pad": 0, "linewidth": 0},
    )
