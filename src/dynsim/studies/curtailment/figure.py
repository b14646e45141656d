"""The strategies' day side by side."""

from typing import Any

import numpy as np

from dynsim.base.notebook.figure import Figure
from dynsim.base.times import HOUR_S
from dynsim.results.figures.axes import tick_as_clock
from dynsim.results.figures.legends import legend_below
from dynsim.studies.curtailment.day import Replay

COLOURS = {"uncurtailed": "0.4", "tripping": "0.75", "local": "C1", "linear": "C0", "nonlinear": "C2"}
# Each is thinner than the one beneath it, which has nearly the same values.
WIDTHS = {"uncurtailed": 1.2, "tripping": 0.5, "local": 4, "linear": 2.2, "nonlinear": 1}


def draw(
    replays: dict[str, Replay], curtailed_kwh: dict[str, float], start_s: float, v_max_pu: float, title: str
) -> Figure:
    figure = Figure(figsize=(10, 7), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplot_mosaic([["p", "p"], ["v", "energy"]], width_ratios=[2, 1])
    for name in filter(replays.__contains__, COLOURS):
        replay = replays[name]
        hours = (start_s + replay.time_s) / HOUR_S
        style: dict[str, Any] = {"color": COLOURS[name], "label": name, "linewidth": WIDTHS[name]}
        axes["p"].plot(hours, replay.done.delivered_kw.sum(axis=1), **style)
        axes["v"].plot(hours, replay.v_pu.max(axis=1), **style)
    axes["v"].axhline(v_max_pu, color="black", linestyle=":", linewidth=1, label="voltage limit")
    for panel, label in (("p", "Active power delivered (kW)"), ("v", "Highest voltage (pu)")):
        axes[panel].set(xlabel="Time of day", ylabel=label, xmargin=0)
        tick_as_clock(axes[panel], axes[panel].dataLim.width * HOUR_S, 8)
    legend_below(figure, axes["v"].lines)
    names = [name for name in replays if name != "uncurtailed"]
    kwh = np.array([curtailed_kwh[name] for name in names])
    axes["energy"].bar_label(axes["energy"].bar(names, kwh, color=[COLOURS[n] for n in names]), fmt="%.1f")
    axes["energy"].set(ylabel="Energy curtailed (kWh)", ymargin=0.1)
    return figure
