"""The feeder from above, each bus coloured by its lowest voltage."""

from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import FigureBase

from dynsim.base.arrays import Reals
from dynsim.results.figures.axes import shortened
from dynsim.results.storage.channels import Channel
from dynsim.results.storage.reader import ResultFile
from dynsim.results.storage.voltages import phase_voltages


def voltages_by_bus(run: ResultFile) -> dict[Channel, int]:
    """The number of the bus of each recorded voltage that has a place on the map."""
    buses = run.network.get("buses")
    if not buses:
        return {}
    placed = ~np.isnan(places_of(run).sum(axis=1))
    if placed.sum() < 2:
        return {}
    numbers = {name.casefold(): number for number, name in enumerate(buses["name"])}
    terminals = {
        name: terminal
        for some in run.case.get("devices", ())
        for name, terminal in zip(some["name"], some["bus"], strict=False)
    }
    found = {}
    for channel in phase_voltages(run):
        terminal = channel.owner if channel.group == "node" else terminals.get(channel.owner, "")
        bus = numbers.get(terminal.partition(".")[0].casefold())
        if bus is not None and placed[bus]:
            found[channel] = bus
    return found


def lowest_by_bus(run: ResultFile, span_s: tuple[float, float]) -> Reals | None:
    """Each bus's lowest recorded voltage, or NaN. None if no bus has both that and a place on the map."""
    if not (found := voltages_by_bus(run)):
        return None
    lowest_pu = np.full(len(run.network["buses"]["name"]), np.nan)
    for _, v_pu in run._blocks(list(found), run._rows_between(*span_s)):
        np.fmin.at(lowest_pu, list(found.values()), np.fmin.reduce(v_pu))
    return lowest_pu if np.isfinite(lowest_pu).any() else None


def draw_maps(figure: FigureBase, maps: Sequence[tuple[str, ResultFile, Reals]]) -> None:
    """Side by side, on one scale. `maps` has a title, a run and its `lowest_by_bus` for each."""
    every_pu = np.concatenate([lowest_pu for _, _, lowest_pu in maps])
    scale = Normalize(np.nanmin(every_pu), max(np.nanmax(every_pu), np.nanmin(every_pu) + 0.01))
    panels = figure.subplots(1, len(maps), squeeze=False)[0]
    for axes, (title, run, lowest_pu) in zip(panels, maps, strict=True):
        places, lines = places_of(run), list(branch_lines(run))
        axes.add_collection(LineCollection(lines, colors="0.7", linewidths=0.8, zorder=1))
        order = np.argsort(-lowest_pu)[: np.isfinite(lowest_pu).sum()]  # the lowest is drawn on top
        size = np.clip(6000 / len(order), 4, 70)
        dots = axes.scatter(*places[order].T, size, lowest_pu[order], norm=scale, cmap="viridis", zorder=2)
        worst = order[-1]
        axes.scatter(*places[worst], size + 90, facecolors="none", edgecolors="#c0392b", zorder=3)
        where = f"{lowest_pu[worst]:.3f} pu at {shortened(run.network['buses']['name'][worst], 20)}"
        axes.set_title(f"{shortened(title, 30)}\nLowest recorded: {where}".strip(), fontsize=9)
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.05)
        axes.set_axis_off()
    figure.colorbar(dots, ax=panels, label="Lowest recorded voltage (pu)", shrink=0.8)


def branch_lines(run: ResultFile) -> Reals:
    """`[branch, end, axis]` of the branches whose ends both have a place."""
    branches = run.network["branches"]
    ends = [pair for pair in zip(branches["from_bus"], branches["to_bus"], strict=True) if None not in pair]
    lines = places_of(run)[np.array(ends, int).reshape(-1, 2)]
    return lines[np.isfinite(lines).all(axis=(1, 2))]


def places_of(run: ResultFile) -> Reals:
    return np.array([run.network["buses"][axis] for axis in "xy"], float).T
