"""The bench's tests side by side."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dynsim.analysis.controllers.disturbances import ONSET_S
from dynsim.base.arrays import Reals
from dynsim.base.notebook.figure import Figure
from dynsim.results.export.files import save_figure

_ROWS = {
    "v_pu": "Voltage (pu)",
    "p_pu": "Active power drawn (pu)",
    "q_pu": "Reactive power drawn (pu)",
    "i_pu": "Current (pu)",
}
VISIBLE_PU = 0.003
LEAST_SPAN_PU = 0.05  # so that rounding does not look like a response


def draw_bench(
    title: str, tests: Mapping[str, Any], traces: Mapping[str, dict[str, Reals]], out: Path | None
) -> Figure:
    groups = list(dict.fromkeys(test["group"] for test in tests.values()))
    figure = Figure(figsize=(max(3.4 * len(groups), 6), 9.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    grid = figure.subplots(len(_ROWS), len(groups), sharex="col", squeeze=False)
    for group, column in zip(groups, grid.T, strict=True):
        for name, test in tests.items():
            if test["group"] == group:
                curves = traces.get(name, {})
                for signal, axes in zip(_ROWS, column, strict=True):
                    label = f"{name}: {test['outcome']}"
                    axes.plot(curves.get("time_s", []), curves.get(signal, []), linewidth=1, label=label)
        shown = [curves for name, curves in traces.items() if tests[name]["group"] == group]
        until_s = max(map(_active_until_s, shown), default=0.0)
        if until_s > ONSET_S:
            column[0].set_xlim(0.75 * ONSET_S, until_s + 0.25 * ONSET_S)
        column[0].set_title(group)
        column[-1].set_xlabel("Time (s)")
        column[-1].legend(loc="upper center", bbox_to_anchor=(0.5, -0.3), fontsize=8, frameon=False)
        for axes in column:
            low, high = axes.get_ylim()
            margin = max(LEAST_SPAN_PU - (high - low), 0) / 2
            axes.set_ylim(low - margin, high + margin)
            axes.grid(alpha=0.3)
    for label, axes in zip(_ROWS.values(), grid[:, 0], strict=True):
        axes.set_ylabel(label)
    if out:
        save_figure(figure, out)
    return figure


def _active_until_s(curves: dict[str, Reals]) -> float:
    """The quiet end of a test is cut off, so that the transient can be seen."""
    moving = np.any([abs(curves[signal] - curves[signal][-1:]) > VISIBLE_PU for signal in _ROWS], axis=0)
    return float(curves["time_s"][moving].max(initial=0))
