"""The figures of a sweep and of a Monte Carlo study: a panel for each measure."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.case.names import is_glob
from dynsim.case.outputs.channels import units_of
from dynsim.results.figures.labels import name_label, quantity_label, units_in
from dynsim.studies.sweeps.measures import Measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS, MOST_IN_LEGEND, MOST_TICKS = 9, 30, 25
_MARKERS = "os^Dv<>"
_STRIP = 0.14  # of a panel, for the runs that have no value
_SHARES_PERCENT = np.linspace(0, 100, 501)


class _Panel(NamedTuple):
    axes: Any
    quantity: str
    columns: list[str]


def draw_sweep(
    title: str, labels: dict[str, list[Any]], columns: dict[str, Reals], measures: Mapping[str, Measure]
) -> "Figure":
    """Against the last varied key, with a line for each combination of the others."""
    *others, along = labels
    numeric = all(map(_is_number, labels[along]))
    ticks = {name: k for k, name in enumerate(dict.fromkeys(map(str, labels[along])))}
    places = np.array(labels[along] if numeric else [ticks[str(value)] for value in labels[along]])
    lines = defaultdict(list)
    for row in range(len(places)):
        lines[", ".join(_said(key, labels[key][row]) for key in others)].append(row)
    # Open markers of different shapes keep equal values in sight.
    looks = [
        _look(k) | {"marker": _MARKERS[k % len(_MARKERS)], "markersize": 5, "fillstyle": "none"}
        for k in range(len(lines))
    ]
    looks = looks if numeric else [look | {"linestyle": ""} for look in looks]
    key_label = "" if along == "variant" else f"{name_label(along)}\n{along}"
    figure, panels = _panels(title, columns, measures)
    for axes, quantity, names in panels:
        lacking = []
        for look, rows in zip(looks, lines.values(), strict=True):
            values = np.column_stack([columns[name][rows] for name in names])
            axes.plot(*((places[rows], values) if numeric else (values, places[rows])), **look)
            lacking.append(places[rows][~np.isfinite(values).any(axis=1)])
        if numeric:
            axes.set(xlabel=key_label, ylabel=quantity)
            axes.locator_params("x", nbins=5)
            if min(places) > 0 and max(places) >= 30 * min(places):
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
        else:  # names are too long to stand side by side
            first = axes.get_subplotspec().is_first_col()
            axes.set_yticks(range(len(ticks)), ticks, fontsize="small", parse_math=False)
            axes.set(xlabel=quantity, ylabel=key_label * first, ylim=(len(ticks) - 0.5, -0.5))
            axes.tick_params("y", labelleft=first)
        if any(map(len, lacking)):
            _mark_lacking(axes, lacking, looks, numeric)
    return _with_legend(figure, list(lines), looks, ", ".join(others) if others != ["variant"] else "")


def _mark_lacking(axes: Any, places: list[Reals], looks: list[dict[str, Any]], upright: bool) -> None:
    """A run with no value, such as the time of a trip that never came, stands in a strip beyond the scale."""
    scale = axes.yaxis if upright else axes.xaxis
    low, high = scale.get_view_interval()
    width = (high - low) * _STRIP
    any_value = any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in axes.lines)
    ticks = [tick for tick in scale.get_majorticklocs() if any_value and low <= tick <= high]
    names = scale.get_major_formatter().format_ticks(ticks)
    scale.set_ticks([*ticks, high + width / 2], [*names, "no\nvalue"])
    (axes.axhspan if upright else axes.axvspan)(high, high + width, color="0.93", zorder=0)
    for k, (some, look) in enumerate(zip(places, looks, strict=True), 1):
        across = np.full(len(some), high + width * k / (len(looks) + 1))
        axes.plot(*((some, across) if upright else (across, some)), **look | {"linestyle": ""})
    (axes.set_ylim if upright else axes.set_xlim)(low, high + width)


def draw_draws(
    title: str, variants: dict[str, dict[str, Reals]], measures: Mapping[str, Measure]
) -> "Figure":
    """The distribution of each measure; of a glob's, each channel's mean and deviation."""
    figure, panels = _panels(
        title, {name: None for columns in variants.values() for name in columns}, measures
    )
    looks = [_look(k) for k in range(len(variants))]
    for axes, quantity, names in panels:
        for k, (look, columns) in enumerate(zip(looks, variants.values(), strict=True)):
            values = [v[np.isfinite(v)] for v in (columns.get(name, np.zeros(0)) for name in names)]
            if len(names) > 1:
                means, deviations = np.array(
                    [(v.mean(), v.std()) if len(v) else (np.nan, 0) for v in values]
                ).T
                places = np.arange(len(names)) + 0.6 * ((k + 1) / (len(looks) + 1) - 0.5)
                axes.errorbar(places, means, deviations, marker=".", ms=4, lw=0.6, elinewidth=1, **look)
            elif len(values[0]) and len(variants) > 1:  # histograms would hide each other
                ordered = np.percentile(values[0].round(9), _SHARES_PERCENT, method="inverted_cdf")
                axes.plot(ordered, _SHARES_PERCENT, **look)
            elif len(values[0]):
                axes.stairs(*np.histogram(values[0].round(9), bins=30), **look)
        if len(names) > 1:
            ticks = range(0, len(names), math.ceil(len(names) / MOST_TICKS))
            owners = [names[k].partition("[")[2].rpartition(".")[0] for k in ticks]
            axes.set_xticks(ticks, owners, rotation=90, fontsize="small", parse_math=False)
            axes.set(xlabel="Node, element or device", ylabel=f"{quantity}\nmean ± standard deviation")
        else:
            counted = "Cumulative share of draws (%)" if len(variants) > 1 else "Number of draws"
            axes.set(xlabel=quantity, ylabel=counted)
    return _with_legend(figure, list(variants), looks)


def _quantity(name: str, measure: Measure) -> str:
    """What is measured says more than the measure's name, which may even give a wrong unit."""
    if measure.summary and units_in(measure.summary) != units_in(name):
        return name_label(measure.summary)
    owner, _, signal = (measure.channel or "").rpartition(".")
    if not signal or is_glob(signal):
        return name_label(name)
    units = units_of(signal := signal.casefold())
    if measure.over_time == "integral_h":
        label = f"{quantity_label(signal, units)} × time (h)"
    else:
        label = quantity_label(signal, units)
    across = {"each": "", "min": "lowest of ", "max": "highest of "}.get(
        measure.across, f"{measure.across} of "
    )
    return (
        f"{label}\n{across}{'all' if owner == '*' else owner}"
        if measure.across != "each" or not is_glob(owner)
        else label
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _said(key: str, value: Any) -> str:
    return f"{value} {units_in(key)}".strip() if _is_number(value) else str(value)


def _look(line: int) -> dict[str, Any]:
    return {"color": f"C{line % 10}", "linestyle": ("-", "--", ":")[line // 10 % 3]}


def _panels(
    title: str, columns: Iterable[str], measures: Mapping[str, Measure]
) -> tuple["Figure", list[_Panel]]:
    """Each is headed by its measure's name, as the tables have it."""
    from dynsim.base.notebook.figure import Figure

    columns_of = defaultdict(list)
    for column in columns:
        columns_of[column.partition("[")[0]].append(column)
    shown = list(columns_of)[:MOST_PANELS]
    wide = 2 if len(shown) == 4 else min(len(shown), 3)
    high = math.ceil(len(shown) / wide)
    figure = Figure(figsize=(max(4.2 * wide, 9), 3.3 * high + 1.2), layout="constrained")
    left_out = f" (the first {len(shown)} of {len(columns_of)} measures)" * (len(columns_of) > len(shown))
    figure.suptitle(title + left_out)
    panels = []
    for k, name in enumerate(shown, 1):
        axes = figure.add_subplot(high, wide, k)
        axes.set_title(name, fontsize="medium")
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.3)
        panels.append(_Panel(axes, _quantity(name, measures.get(name, Measure())), columns_of[name]))
    return figure, panels


def _with_legend(
    figure: "Figure", names: Sequence[str], looks: Sequence[dict[str, Any]], title: str = ""
) -> "Figure":
    from matplotlib.lines import Line2D

    from dynsim.results.figures.legends import legend_below

    if 1 < len(names) <= MOST_IN_LEGEND:
        keys = [Line2D([], [], label=name, **look) for name, look in zip(names, looks, strict=True)]
        legend_below(figure, keys, title)
    return figure
