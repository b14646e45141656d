"""The standard figure of one or more runs: a panel a quantity over a common time axis."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing, warn
from dynsim.base.notebook.figure import Figure
from dynsim.results.export.files import labels_of, save_figure
from dynsim.results.figures.axes import TimeAxis, label_quantity, mark_events, shortened
from dynsim.results.figures.event_log import event_times_s, events_in
from dynsim.results.figures.feeder_map import draw_maps, lowest_by_bus
from dynsim.results.figures.legends import legend_below, legend_beside
from dynsim.results.figures.limits import mark_limits, mark_windows
from dynsim.results.figures.panels import Panel, by_quantity
from dynsim.results.figures.thinning import PERCENTILES, Curves, percentiles, thinned
from dynsim.results.storage.channels import Channel
from dynsim.results.storage.reader import ResultFile

_COLOURS = (*(f"C{n}" for n in range(10)), "black", "navy", "darkgoldenrod", "darkgreen")
_NEUTRAL = "#2f4a68"
_DASHES = ("-", "--", ":", "-.")
_DEFAULT_PANELS = 6
_MOST_PANELS = 40
_MOST_MAPS = 4
_MOST_EVENTS_READ = 5000
_MAP_INCHES = 4.5
_SIGNS = "A device's power is positive when it is drawn, and negative when it is delivered."
# Names are the user's own, and a `$` in one is not mathematics.
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "font.size": 9, "axes.xmargin": 0}


def draw(
    runs: Sequence[ResultFile],
    globs: Sequence[str] | None,
    out: Path | None,
    between_s: tuple[float, float] | None,
) -> Figure:
    chosen, span_s = _choose(runs, globs), _span_s(runs, between_s)
    maps = [] if globs else _maps(runs, span_s)
    inches = [1.2 + 1.8 * max(len(chosen), 1.6), *[_MAP_INCHES] * bool(maps)]
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(9, sum(inches)), dpi=150, layout="constrained")
        if maps:
            grid = figure.add_gridspec(2, height_ratios=inches)
            above, below = map(figure.add_subfigure, (grid[0], grid[1]))
            draw_maps(below, maps)
        _draw_panels(above if maps else figure, runs, chosen, span_s)
        figure.suptitle(_title(runs))
        if out is not None:
            save_figure(figure, out)
    return figure


def _draw_panels(
    figure: FigureBase,
    runs: Sequence[ResultFile],
    chosen: Sequence[Panel],
    span_s: tuple[float, float],
) -> None:
    clock = TimeAxis(span_s[1] - span_s[0], [run._calendar for run in runs])
    panels = list(figure.subplots(len(chosen), sharex=True, squeeze=False)[:, 0])
    # From the span's start, not the first sample in it, or an event at that start would be out of view.
    panels[0].update_datalim([(clock.position(span_s[0], run._calendar), 0) for run in runs], updatey=False)
    painter = _Painter(runs, clock, span_s)
    keys = []
    for axes, panel in zip(panels, chosen, strict=True):
        one_of_several = sum(other.signal == panel.signal for other in chosen) > 1
        label_quantity(axes, panel.signal, panel.units, painter.panel(axes, panel, one_of_several))
        keys += mark_limits(axes, panel.signal, runs)
    clock.label(panels[-1])
    windows = [
        (clock.position(opens_s, run._calendar), clock.position(closes_s, run._calendar))
        for run in runs
        for opens_s, closes_s in run.summary.get("windows", ())
    ]
    keys += mark_windows(panels, windows)
    mark_events(panels, *_events(runs, clock, span_s))
    delivers = any(
        panel.signal in ("p_kw", "q_kvar") and axes.dataLim.y0 < -0.05 * axes.dataLim.height
        for axes, panel in zip(panels, chosen, strict=True)
    )
    marks = {key.get_label(): key for key in keys}.values()
    legend_below(figure, [*painter.keys(), *marks], _SIGNS * delivers)
    figure.align_ylabels(panels)


def _span_s(runs: Sequence[ResultFile], between_s: tuple[float, float] | None) -> tuple[float, float]:
    end_s = max(run.end_s for run in runs)
    if between_s is None:
        return 0.0, end_s
    first_s, last_s = between_s
    if not first_s < last_s or not any(run._rows_between(first_s, last_s) for run in runs):
        raise InputError(
            f"{runs[0].path}: there is no sample between {first_s:g} and {last_s:g} s. "
            f"Give a start and a later end, in seconds from 0 to {end_s:g}."
        )
    return max(first_s, 0.0), min(last_s, end_s)


def _maps(runs: Sequence[ResultFile], span_s: tuple[float, float]) -> list[tuple[str, ResultFile, Reals]]:
    labels = _run_labels(runs) if len(runs) > 1 else [""]
    return [
        (label, run, lowest_pu)
        for label, run in zip(labels, runs[:_MOST_MAPS], strict=False)
        if (lowest_pu := lowest_by_bus(run, span_s)) is not None
    ]


def _choose(runs: Sequence[ResultFile], globs: Sequence[str] | None) -> list[Panel]:
    panels = by_quantity(runs, globs)
    if not panels:
        raise InputError(f"{runs[0].path}: no channel was recorded, so there is nothing to plot.")
    most = _MOST_PANELS if globs else _DEFAULT_PANELS
    if len(panels) > most:
        left_out = listing(panel.signal for panel in panels[most:])
        warn(f"The figure leaves out {left_out}. Name the channels to see them.")
    return [part for panel in panels[:most] for part in panel.parted(_most_lines(runs))]


def _most_lines(runs: Sequence[ResultFile]) -> int:
    return len(_DASHES if len(runs) > 1 else _COLOURS)


class _Painter:
    """Draws panels so that a colour means the same in all of them, and keeps the key to its choices.

    With one run a colour is a name. With several a colour is a run, and each panel tells its names by dashes.
    """

    def __init__(self, runs: Sequence[ResultFile], clock: TimeAxis, span_s: tuple[float, float]) -> None:
        self._runs, self._clock, self._span_s = runs, clock, span_s
        self._overlay = len(runs) > 1
        self._names: dict[str, dict[str, Any]] = {}
        self._banded = False

    def panel(self, axes: Axes, panel: Panel, one_of_several: bool) -> str:
        """Draw lines, or bands if there would be too many. Returns what the axis should say that it holds."""
        drawn = [(self._runs[k], some, self._pen(k)) for k, some in enumerate(panel.by_run) if some]
        if len(panel.names) > _most_lines(self._runs):
            for run, channels, pen in drawn:
                self._band(axes, run, channels, pen)
            return f"{len(panel.names):,} × {panel.kinds[0]}"
        names = {one.owner.casefold(): one.owner for some in panel.by_run for one in some}
        styles = {
            key: {"linestyle": _DASHES[k], "label": name} if self._overlay else self._style(name)
            for k, (key, name) in enumerate(names.items())
        }
        for run, channels, pen in drawn:
            self._lines(axes, run, channels, [pen | styles[one.owner.casefold()] for one in channels])
        if len(names) == 1:
            return shortened(next(iter(names.values())), 24) if self._overlay or one_of_several else ""
        if self._overlay:
            legend_beside(axes, [Line2D([], [], color=_NEUTRAL, **style) for style in styles.values()])
        return panel.kinds[0] if one_of_several and len(panel.kinds) == 1 else ""

    def _pen(self, index: int) -> dict[str, Any]:
        """A later run is drawn thinner, so that it does not hide an earlier one with the same values."""
        if not self._overlay:
            return {"color": _NEUTRAL, "linewidth": 1.1}
        return {
            "color": _COLOURS[index % len(_COLOURS)],
            "linewidth": 2 - 1.1 * index / (len(self._runs) - 1),
        }

    def _lines(
        self, axes: Axes, run: ResultFile, channels: Sequence[Channel], pens: list[dict[str, Any]]
    ) -> None:
        rows = run._rows_between(*self._span_s)
        curves = thinned(run._blocks(channels, rows), len(rows), self._span_s, len(channels))
        for channel, values, pen in zip(channels, curves.values.T, pens, strict=True):
            [line] = axes.plot(self._position(run, curves), values, **pen)
            line.set(label=channel.name, marker="." if len(values) == 1 else "")

    def _band(self, axes: Axes, run: ResultFile, channels: Sequence[Channel], pen: dict[str, Any]) -> None:
        rows = run._rows_between(*self._span_s)
        spread = ((time, percentiles(values)) for time, values in run._blocks(channels, rows))
        curves = thinned(spread, len(rows), self._span_s, len(PERCENTILES))
        x = self._position(run, curves)
        colour = pen["color"]
        # Several runs' inner bands would mix into colours that belong to none.
        for low, high, alpha in [(0, 4, 0.08)] if self._overlay else [(0, 4, 0.15), (1, 3, 0.25)]:
            edge = (colour, 0.0 if low else 0.6)  # an outline keeps a brief extreme in sight
            lows, highs = curves.lows[:, low], curves.highs[:, high]
            axes.fill_between(x, lows, highs, facecolor=(colour, alpha), edgecolor=edge, linewidth=0.5)
        axes.plot(x, curves.values[:, 2], marker="." if len(x) == 1 else "", **pen)
        self._banded = True

    def _position(self, run: ResultFile, curves: Curves) -> Reals:
        return self._clock.position(curves.time_s, run._calendar)

    def _style(self, name: str) -> dict[str, Any]:
        turn, colour = divmod(len(self._names), len(_COLOURS))
        style = {"linestyle": _DASHES[turn % len(_DASHES)], "color": _COLOURS[colour], "label": name}
        return self._names.setdefault(name.casefold(), style)

    def keys(self) -> list[Line2D | Patch]:
        keys: list[Line2D | Patch] = []
        if self._overlay:
            keys += [
                Line2D([], [], label=label, **self._pen(index))
                for index, label in enumerate(_run_labels(self._runs))
            ]
        keys += [Line2D([], [], linewidth=1.2, **style) for style in self._names.values()]
        if self._banded:
            keys += [
                Line2D([], [], color=_NEUTRAL, linewidth=1.2, label="median"),
                *[Patch(color=_NEUTRAL, alpha=0.36, linewidth=0, label="5 to 95 %")] * (not self._overlay),
                Patch(color=_NEUTRAL, alpha=0.15, linewidth=0, label="lowest to highest"),
            ]
        return keys


def _events(
    runs: Sequence[ResultFile], clock: TimeAxis, span_s: tuple[float, float]
) -> tuple[list[tuple[float, str]], Reals]:
    """The positions and texts of the events in the span. Of very many, only the positions are read."""
    events, unread = [], np.empty(0)
    for run in runs:
        times_s = event_times_s(run)
        rows = np.flatnonzero((span_s[0] <= times_s) & (times_s <= span_s[1]))
        if len(rows) > _MOST_EVENTS_READ:
            unread = np.append(unread, clock.position(times_s[rows], run._calendar))
            continue
        shaded = "windows" in run.summary
        for time_s, target, what in events_in(run, rows):
            if not (shaded and target == "run" and what.startswith("dynamic window")):
                text = f"{target}: {what}" if target else what
                events.append((clock.position(time_s, run._calendar), text))
    return events, unread


def _run_labels(runs: Sequence[ResultFile]) -> list[str]:
    return [label + _unfinished(run) for label, run in zip(labels_of(runs), runs, strict=True)]


def _title(runs: Sequence[ResultFile]) -> str:
    titles = {str(run.details.get("title") or run.path.stem) for run in runs}
    title = shortened(titles.pop(), 90) if len(titles) == 1 else ""
    return title + _unfinished(runs[0]) if len(runs) == 1 else title


def _unfinished(run: ResultFile) -> str:
    return "" if run.status == "complete" else f" ({run.status})"
