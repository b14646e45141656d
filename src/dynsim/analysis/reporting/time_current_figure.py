"""The time-current chart of a run's protection."""

from typing import Any

from matplotlib.figure import Figure

_STYLES = {"": "-", "fast": "--", "earth": "-.", "earth fast": ":"}


def draw_time_current(protection: dict[str, Any]) -> Figure:
    """`protection` is that part of a summary. A dot is an opening: its current, and its time from pickup."""
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    devices = dict.fromkeys(curve["device"] for curve in protection["curves"])
    colours = {device: f"C{k}" for k, device in enumerate(devices)}
    for curve in protection["curves"]:
        label = ", ".join(filter(None, (curve["device"], curve["curve"])))
        style = _STYLES[curve["curve"]]
        axes.loglog(curve["i_a"], curve["time_s"], style, color=colours[curve["device"]], label=label)
    for entry in protection["sequence"]:
        if entry.get("i_a") and entry["device"] in colours:
            axes.plot(entry["i_a"], entry["after_s"], "o", color=colours[entry["device"]], mec="white")
    axes.set(xlabel="Current (A)", ylabel="Time (s)")
    axes.grid(color="0.92", which="both")
    axes.spines[["top", "right"]].set_visible(False)
    for text in figure.legend(loc="outside right upper", frameon=False).get_texts():
        text.set(parse_math=False)  # a name may hold "$"
    return figure
