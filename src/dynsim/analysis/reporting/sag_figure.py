"""Sags and swells on the ITIC curve."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from dynsim.analysis.reporting.sags import ITIC_LOWER, ITIC_UPPER, Sags

_TICKS = {
    0.01: "10 ms",
    0.1: "0.1 s",
    1: "1 s",
    10: "10 s",
    60: "1 min",
    600: "10 min",
    3600: "1 h",
    86400: "1 day",
}
_SHORTEST_S = 0.005


def draw_itic(runs: Sequence[tuple[str, Sags]]) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    points = [np.reshape(list(sags.points.values()), (-1, 2)) for _, sags in runs]
    longest_s, highest_pu = np.vstack([(50, 1.25), *points]).max(axis=0) * (2, 1.05)
    top_pu = min(highest_pu, 2)
    for curve, edge_pu in ((ITIC_LOWER, 0), (ITIC_UPPER, top_pu)):
        times_s, limits_pu = np.transpose([(0, curve[0][1]), *curve])
        times_s = np.clip(times_s, _SHORTEST_S / 10, longest_s)
        axes.step(times_s, limits_pu, where="pre", color="#c0392b", linewidth=1)
        shade = axes.fill_between(times_s, limits_pu, edge_pu, step="pre", color="#c0392b", alpha=0.08)
    keys = [
        axes.scatter(
            some[:, 0], np.minimum(some[:, 1], top_pu), 24, f"C{k}", alpha=0.7, clip_on=False, zorder=3
        )
        for k, some in enumerate(points)
    ]
    axes.set_xscale("log")
    axes.set_xticks(list(_TICKS), list(_TICKS.values()))
    axes.set(xlim=(_SHORTEST_S, longest_s), ylim=(0, top_pu), xlabel="Duration", ylabel="Voltage (pu)")
    axes.minorticks_off()
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    legend = figure.legend(
        [*keys, shade], ["label"] * (len(keys) + 1), loc="outside lower center", ncols=4, frameon=False
    )
    for text, label in zip(
        legend.get_texts(), [*(name for name, _ in runs), "beyond the ITIC curve"], strict=True
    ):
        text.set(text=label, parse_math=False)  # a file's name may hold "$" or begin with "_"
    return figure
