"""The bench's tests side by side."""

from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from dynsim.results.outputs import save_figure

if TYPE_CHECKING:
    from dynsim.analysis.bench import Bench

_ROWS = {"v_pu": "Voltage (pu)", "p_pu": "P drawn (pu)", "q_pu": "Q drawn (pu)", "i_pu": "Current (pu)"}
LEAST_SPAN_PU = 0.05  # so that rounding does not look like a response


def draw_bench(bench: "Bench", out: Path | None) -> Figure:
    groups = list(dict.fromkeys(test["group"] for test in bench.tests.values()))
    figure = Figure(figsize=(max(3.4 * len(groups), 6), 9.5), layout="constrained")
    figure.suptitle(f"{bench.device}, {bench.rating_kva:g} kVA", parse_math=False)
    grid = figure.subplots(len(_ROWS), len(groups), sharex="col", squeeze=False)
    for group, column in zip(groups, grid.T, strict=True):
        for name, test in bench.tests.items():
            if test["group"] == group:
                curves = bench.traces.get(name, {})
                for signal, axes in zip(_ROWS, column, strict=True):
                    label = f"{name}: {test['outcome']}"
                    axes.plot(curves.get("time_s", []), curves.get(signal, []), linewidth=1, label=label)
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
