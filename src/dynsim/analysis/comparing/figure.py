"""A result over its reference and the tolerance band, beside the error."""

from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from dynsim.results.outputs import save_figure

if TYPE_CHECKING:
    from dynsim.analysis.comparing.comparison import Comparison

MOST_ROWS = 6
MOST_EVENTS = 12


def draw_comparison(comparison: "Comparison", out: Path | None) -> Figure:
    names = comparison.worst_first()
    names = names if len(names) <= MOST_ROWS else list(comparison.worst_by_signal().values())[:MOST_ROWS]
    figure = Figure(figsize=(11, 1 + 2 * len(names)), layout="constrained")
    rows = figure.subplots(len(names), 2, sharex=True, squeeze=False, width_ratios=(3, 2))
    time = comparison.time
    band = {"color": "tab:green", "alpha": 0.2, "linewidth": 0, "rasterized": True}
    for name, (overlay, difference) in zip(names, rows, strict=True):
        errors = comparison.channels[name]
        expected, allowed = errors.expected, errors.tolerance
        colour = "tab:blue" if errors.passed else "tab:red"
        overlay.fill_between(time, expected - allowed, expected + allowed, label="tolerance", **band)
        overlay.plot(time, errors.simulated, color=colour, label="result")
        overlay.plot(time, expected, "k--", linewidth=1, label="reference")
        overlay.set_title(f"{name}: {'pass' if errors.passed else 'FAIL'}", loc="left", parse_math=False)
        overlay.set_ylabel(errors.units, parse_math=False)
        difference.axhspan(-allowed, allowed, **band)
        difference.plot(time, errors.simulated - expected, color=colour)
        difference.set_title("result − reference", loc="right")
        for axes in (overlay, difference):
            axes.grid(alpha=0.3)
            for at_s in comparison.events_s[:MOST_EVENTS]:
                if time[0] <= at_s <= time[-1]:
                    axes.axvline(at_s, color="grey", linewidth=0.8, linestyle=":")
    rows[0, 0].legend(loc="best", fontsize="small")
    for axes in rows[-1]:
        axes.set_xlabel("Time (s)")
    figure.suptitle(
        f"{Path(comparison.result).name} against {Path(comparison.reference).name}", parse_math=False
    )
    if out:
        save_figure(figure, out)
    return figure
