"""What is shaded behind a figure's curves: limits, and the dynamic windows of an `auto` run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dynsim.results.storage.reader import ResultFile

_BEYOND: Any = {"color": "#c0392b", "alpha": 0.08, "linewidth": 0}
_STOP: Any = {"color": "#c0392b", "linestyle": "--", "linewidth": 0.8}
# The outline keeps a brief window in sight.
_WINDOW: Any = {"facecolor": "#fef8e7", "edgecolor": "#f7dc9a", "linewidth": 1.2}
_SAG_AND_SWELL_PU = (0.9, 1.1)  # of IEEE 1159
_PIXELS = 1000


def mark_limits(axes: Axes, signal: str, runs: Sequence[ResultFile]) -> list[Line2D | Patch]:
    """Mark the limits that are in view, and give their keys. The curves alone set the view."""
    bottom, top = axes.get_ylim()
    keys: list[Line2D | Patch] = []
    bands = {_band(signal, run) for run in runs}
    if len(bands) == 1 and (band := bands.pop()):
        low, high, label = band
        for ends in ((bottom, min(low, top)), (max(high, bottom), top)):
            if ends[0] < ends[1]:
                axes.axhspan(*ends, zorder=0.2, **_BEYOND)
                keys.append(Patch(label=label, **_BEYOND))
    for stop in (stop for run in runs for stop in run.case.get("stop") or ()):
        threshold = float(stop["above"] if stop.get("below") is None else stop["below"])
        if stop["channel"].casefold().endswith(f".{signal}") and bottom <= threshold <= top:
            keys.append(axes.axhline(threshold, label="stop condition", **_STOP))
    axes.set_ylim(bottom, top)
    return keys


def mark_windows(panels: Sequence[Axes], windows: Sequence[tuple[float, float]]) -> list[Line2D | Patch]:
    """Shade `(opens, closes)`. Windows closer than a pixel are drawn as one."""
    left, right = panels[0].get_xlim()
    merged: list[list[float]] = []
    for opens, closes in np.clip(sorted(w for w in windows if w[1] > left and w[0] < right), left, right):
        if merged and opens - merged[-1][1] < (right - left) / _PIXELS:
            merged[-1][1] = max(merged[-1][1], closes)
        else:
            merged.append([opens, closes])
    if not merged or merged == [[left, right]]:
        return []
    bars = [(opens, closes - opens) for opens, closes in merged]
    for axes in panels:
        axes.set_xlim(left, right)
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), zorder=0.1, **_WINDOW)
    return [Patch(label="dynamic window", **_WINDOW)]


def _band(signal: str, run: ResultFile) -> tuple[float, float, str] | None:
    limits = run.summary.get("compliance", {}).get("limits")
    if signal in ("v_pu", "v_neutral_pu"):
        low, high = _customers_band_pu(limits, run) if limits else _SAG_AND_SWELL_PU
        return low, high, f"outside {low:.3g} to {high:.3g} pu"
    if signal == "loading_percent":
        most = limits["loading_percent"] if limits else 100
        return -np.inf, most, f"loading over {most:g} %"
    if signal == "unbalance_percent" and limits:
        most = max(level["unbalance_percent"] for level in limits["levels"])
        return -np.inf, most, f"unbalance over {most:g} %"
    return None


def _customers_band_pu(limits: dict[str, Any], run: ResultFile) -> tuple[float, float]:
    """Where customers have different bands, the span of them all: what is shaded is then wrong for each."""
    bases = run.network["buses"]["base_volts"]
    ends = []
    for base_volts in {bases[bus] for bus in run.network["customers"]["bus"]} - {None, 0}:
        for level in limits["levels"]:
            least_volts, most_volts = level["base_volts"] or (0, np.inf)
            if least_volts <= base_volts <= most_volts:
                ends += [
                    end * (level["nominal_volts"] or base_volts) / base_volts for end in level["band_pu"]
                ]
                break
    return (min(ends), max(ends)) if ends else _SAG_AND_SWELL_PU
