"""The figures of a sweep and of a Monte Carlo study: a panel for each measure."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim.base.arrays import Reals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS, MOST_IN_LEGEND, MOST_TICKS = 9, 12, 25


def draw_sweep(title: str, labels: dict[str, list[Any]], columns: dict[str, Reals]) -> "Figure":
    """Against the last varied key, with a line for each combination of the others."""
    *others, along = labels
    numeric = all(isinstance(x, int | float) and not isinstance(x, bool) for x in labels[along])
    places: list[Any] = labels[along] if numeric else list(map(str, labels[along]))
    lines = defaultdict(list)
    for row in range(len(places)):
        lines[", ".join(_said(key, labels[key][row]) for key in others)].append(row)
    figure, panels = _panels(title, columns)
    for axes, names in panels:
        for k, (label, rows) in enumerate(lines.items()):
            for name in names:
                xs, values = [places[row] for row in rows], columns[name][rows]
                points = (xs, values) if numeric else (values, xs)
                look = _look(k) | ({} if numeric else {"linestyle": ""})
                axes.plot(*points, marker="o", ms=4, label=label, **look)
        if not numeric:  # names are too long to stand side by side
            axes.set(xlabel=axes.get_ylabel(), ylabel="")
            axes.invert_yaxis()
            axes.tick_params("y", labelsize="small", labelleft=axes.get_subplotspec().is_first_col())
            continue
        axes.set_xlabel(along)
        axes.locator_params("x", nbins=5)
        if min(places) > 0 and max(places) >= 30 * min(places):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
    return _with_legend(figure)


def draw_draws(title: str, variants: dict[str, dict[str, Reals]]) -> "Figure":
    """A histogram of each measure; of a glob's, each channel's mean and deviation."""
    figure, panels = _panels(title, {name: None for columns in variants.values() for name in columns})
    for axes, names in panels:
        for k, (label, columns) in enumerate(variants.items()):
            values = [v[np.isfinite(v)] for v in (columns.get(name, np.zeros(0)) for name in names)]
            if len(names) > 1:
                means, deviations = np.array(
                    [(v.mean(), v.std()) if len(v) else (np.nan, 0) for v in values]
                ).T
                axes.errorbar(range(len(names)), means, deviations, marker=".", lw=1, label=label, **_look(k))
            elif len(values[0]):
                counts, edges = np.histogram(values[0].round(9), bins=30)
                axes.stairs(counts, edges, label=label, **_look(k))
        if len(names) > 1:
            ticks = range(0, len(names), math.ceil(len(names) / MOST_TICKS))
            owners = [names[k].partition("[")[2].rpartition(".")[0] for k in ticks]
            axes.set_xticks(ticks, owners, rotation=90, fontsize="small")
        else:
            axes.set(xlabel=names[0], ylabel="draws")
    return _with_legend(figure)


def _said(key: str, value: Any) -> str:
    return str(value) if key == "variant" or isinstance(value, str) else f"{key} = {value}"


def _look(line: int) -> dict[str, Any]:
    dashes = {"linestyle": ("--", ":")[line // 10 % 2]} if line >= 10 else {}
    return {"color": f"C{line % 10}", **dashes}


def _panels(title: str, columns: Iterable[str]) -> tuple["Figure", list[tuple[Any, list[str]]]]:
    from dynsim.base.notebook.figure import Figure

    measures = defaultdict(list)
    for column in columns:
        measures[column.partition("[")[0]].append(column)
    shown = list(measures.items())[:MOST_PANELS]
    wide = 2 if len(shown) == 4 else min(len(shown), 3)
    high = math.ceil(len(shown) / wide)
    figure = Figure(figsize=(max(4.2 * wide, 9), 3 * high + 1.2), layout="constrained")
    figure.suptitle(title)
    panels = [(figure.add_subplot(high, wide, k, ylabel=name), own) for k, (name, own) in enumerate(shown, 1)]
    for axes, _ in panels:
        axes.grid(alpha=0.3)
    return figure, panels


def _with_legend(figure: "Figure") -> "Figure":
    handles, labels = figure.axes[0].get_legend_handles_labels()
    lines = dict(zip(labels, handles, strict=True))
    if 1 < len(lines) <= MOST_IN_LEGEND:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=3, frameon=False)
    return figure
