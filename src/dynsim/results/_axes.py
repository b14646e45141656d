"""How a figure names its quantities, tells the time and marks events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dynsim.base.arrays import Reals

# In the order of their panels.
QUANTITIES = {
    "v_pu": "Voltage",
    "v_volts": "Voltage",
    "p_kw": "Active power",
    "q_kvar": "Reactive power",
    "speed_pu": "Speed",
    "i_a": "Current",
    "f_hz": "Frequency",
    "vdc_pu": "DC-link voltage",
    "soc": "State of charge",
    "p_ref_kw": "Active power\nreference",
    "q_ref_kvar": "Reactive power\nreference",
    "angle_deg": "Angle",
    "loss_kw": "Losses",
}
_HOUR_S, _DAY_S = 3600.0, 86400.0
_MOST_EVENT_LINES = 12
_GREY = "0.35"


def label_quantity(axes: Axes, signal: str, units: str, count: int) -> None:
    name = QUANTITIES.get(signal, signal)
    label = f"{name} ({units})" if units not in ("", "1") else name
    axes.set_ylabel(f"{label}\n{count:,} channels" if count else label)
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
    """Seconds for a short run, the clock for hours, days beyond three."""

    end_s: float

    def position(self, time_s: Reals, start_s: float) -> Reals:
        if self.end_s < _HOUR_S:
            return time_s
        return (time_s + start_s) / (_HOUR_S if self.end_s <= 3 * _DAY_S else _DAY_S)

    def label(self, axes: Axes) -> None:
        if self.end_s < _HOUR_S:
            axes.set_xlabel("Time (s)")
        elif self.end_s <= 3 * _DAY_S:
            axes.set_xlabel("Time of day")
            steps = [1, 2.5, 5, 10] if self.end_s < 4 * _HOUR_S else [1, 2, 3, 6, 10]
            axes.xaxis.set_major_locator(MaxNLocator(12, steps=steps, integer=self.end_s >= 4 * _HOUR_S))
            axes.xaxis.set_major_formatter(lambda hours, _: _clock(hours))
        else:
            axes.set_xlabel("Time (days)")


def mark_events(panels: Sequence[Axes], events: Sequence[tuple[float, str]]) -> None:
    """A labelled line through every panel for each `(position, text)`; for very many, ticks along the top."""
    top = panels[0]
    left, right = top.get_xlim()
    texts: dict[float, list[str]] = {}
    for position, text in sorted(dict.fromkeys(events), key=lambda event: event[0]):
        if left <= position <= right:
            texts.setdefault(position, []).append(text)
    if len(texts) > _MOST_EVENT_LINES:
        ticks = np.unique(np.round((np.array(list(texts)) - left) / (right - left), 3))
        top.vlines(ticks, 1.0, 1.04, transform=top.transAxes, color=_GREY, linewidth=0.6, clip_on=False)
        _note(top, right, f"{sum(map(len, texts.values())):,} events", 8, "right")
        return

    taken: list[float] = []  # for each row of labels, how far across it is full, from 0 to 1
    for position, together in texts.items():
        for axes in panels:
            axes.axvline(position, color=_GREY, linewidth=0.7, linestyle=":")
        text = shortened(together[0], 40) + (f" (+{len(together) - 1})" if len(together) > 1 else "")
        at, length = (position - left) / (right - left), 0.0075 * (len(text) + 2)
        start = at if at + length <= 1 else at - length
        row = next((row for row, full in enumerate(taken) if full <= start), len(taken))
        taken[row : row + 1] = [start + length]
        _note(top, position, text, 3 + 10 * row, "left" if start == at else "right")


def shortened(text: str, most: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most - 1] + "…"


def _note(axes: Axes, position: float, text: str, rise_points: float, side: str) -> None:
    axes.annotate(
        text,
        (position, 1.0),
        (0, rise_points),
        xycoords=axes.get_xaxis_transform(),
        textcoords="offset points",
        horizontalalignment=side,
        fontsize=7,
        color=_GREY,
    )


def _clock(hours: float) -> str:
    minutes = round(hours * 60)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"
