"""A result over its reference and the tolerance band, beside the error."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dynsim.analysis.comparing.channel_errors import ChannelErrors
from dynsim.base.arrays import Reals
from dynsim.base.notebook.figure import Figure
from dynsim.results.export.files import save_figure
from dynsim.results.figures.labels import channel_label, quantity_label
from dynsim.results.figures.legends import legend_below

MOST_ROWS = 6
MOST_EVENTS = 12
CLOSE_UP_S = 0.04  # on each side


def draw_comparison(
    title: str,
    time: Reals,
    channels: Mapping[str, ChannelErrors],
    events_s: Reals,
    blanked_s: Reals,
    out: Path | None,
) -> Figure:
    blanks = np.searchsorted(time, blanked_s)
    time = np.insert(time, blanks, blanked_s)
    figure = Figure(figsize=(11, 1 + 2 * len(channels)), layout="constrained")
    rows = figure.subplots(len(channels), 2, sharex=True, squeeze=False, width_ratios=(3, 2))
    band = {"color": "tab:green", "alpha": 0.2, "linewidth": 0, "rasterized": True}
    for (name, errors), (overlay, difference) in zip(channels.items(), rows, strict=True):
        simulated, expected = (
            np.insert(side, blanks, np.nan) for side in (errors.simulated, errors.expected)
        )
        allowed = errors.tolerance
        colour = "tab:blue" if errors.passed else "tab:red"
        overlay.fill_between(time, expected - allowed, expected + allowed, label="tolerance", **band)
        overlay.plot(time, simulated, color=colour, label="result" if errors.passed else "result that fails")
        overlay.plot(time, expected, "k--", linewidth=1, label="reference")
        overlay.set_title(f"{name}: {'pass' if errors.passed else 'FAIL'}", loc="left", parse_math=False)
        overlay.set_ylabel(channel_label(name, errors.units, "\n"), parse_math=False)
        difference.axhspan(-allowed, allowed, **band)
        difference.plot(time, simulated - expected, color=colour)
        difference.set_title("result − reference", loc="right")
        difference.set_ylabel(quantity_label("error", errors.units), parse_math=False)
        for axes in (overlay, difference):
            axes.grid(alpha=0.3)
            for at_s in events_s[:MOST_EVENTS]:
                if time[0] <= at_s <= time[-1]:
                    axes.axvline(at_s, color="grey", linewidth=0.8, linestyle=":")
    keys = {key.get_label(): key for axes in rows[:, 0] for key in axes.get_legend_handles_labels()[0]}
    legend_below(figure, list(keys.values()))
    for axes in rows[-1]:
        axes.set_xlabel("Time (s)")
    figure.suptitle(title, parse_math=False)
    if out:
        save_figure(figure, out)
    return figure


def draw_both_ways(
    title: str, time: Reals, channels: Sequence[tuple[str, str, float, Reals, Reals]], out: Path | None
) -> Figure:
    """Each channel is its name, its units, the time of its close-up, and its values in phasors and waves."""
    figure = Figure(figsize=(11, 1 + 1.8 * len(channels)), layout="constrained")
    rows = figure.subplots(len(channels), 2, squeeze=False, width_ratios=(3, 2))
    for (name, units, at_s, phasor, emt), row in zip(channels, rows, strict=True):
        for axes, shown in zip(row, (np.isfinite(time), abs(time - at_s) <= CLOSE_UP_S), strict=True):
            axes.plot(time[shown], emt[shown], color="tab:orange", linewidth=1.8, label="waves (EMT)")
            axes.plot(time[shown], phasor[shown], color="navy", linewidth=0.7, label="phasors")
            axes.grid(alpha=0.3)
        row[0].set_title(name, loc="left", parse_math=False)
        row[0].set_ylabel(channel_label(name, units, "\n"), parse_math=False)
        row[1].set_title("at the largest difference", loc="right")
    legend_below(figure, rows[0, 0].lines)
    figure.align_ylabels(rows[:, 0])
    for axes in rows[-1]:
        axes.set_xlabel("Time (s)")
    figure.suptitle(title, parse_math=False)
    if out:
        save_figure(figure, out)
    return figure
