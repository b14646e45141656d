"""A feeder's voltages against the distance from its source."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from dynsim.base.arrays import Reals
from dynsim.base.notebook.figure import Figure
from dynsim.network.circuit import EARTH, Network
from dynsim.network.terminals import PHASE_NODES
from dynsim.results.export.files import save_figure

LOW_VOLTAGE_VOLTS = 1000


def draw_profile(network: Network, v_pu: Reals, out: Path | None) -> Figure:
    links = [
        (start, end, element.length_km)
        for element in network.elements
        if element.closed and element.terminals > 1 and element.kind != "source"
        for start, *ends in element.nodes.reshape(element.terminals, -1)[:, : element.phases].T.tolist()
        for end in ends
        if EARTH not in (start, end)
    ]
    table = np.array(links).reshape(-1, 3)
    ends, in_km = table[:, :2].astype(int), table[:, 2].any()
    distance = _distances(network, network.node_bus[ends], table[:, 2] if in_km else np.ones(len(ends)))

    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    points = np.c_[distance[network.node_bus], np.where(v_pu > 0, v_pu, np.nan)]
    low = network.base_volts[network.node_bus[ends[:, 1]]] < LOW_VOLTAGE_VOLTS
    for number, colour in zip(PHASE_NODES, ("C0", "C1", "C2"), strict=True):
        own = network.node_number[ends[:, 1]] == number
        thin = low[own] & ~low.all()
        lines = LineCollection(list(points[ends[own]]), colors=colour, linewidths=np.where(thin, 0.3, 1.2))
        axes.add_collection(lines)
        axes.plot([], color=colour, label=f"node {number}")
    for limit_pu in (0.95, 1.05):
        axes.axhline(limit_pu, color="0.5", linestyle=":")
    axes.autoscale()
    axes.set(xlabel="Distance from the source (km)" if in_km else "Branches from the source")
    axes.set(ylabel="Voltage to neutral (pu)")
    axes.set_title(Path(network.origin).name, parse_math=False)
    axes.legend()
    if out:
        save_figure(figure, out)
    return figure


def _distances(network: Network, buses: np.ndarray, lengths: Reals) -> Reals:
    buses, first = np.unique(buses, axis=0, return_index=True)
    # Unlike a sparse array it takes 32-bit indices, which the search of SciPy 1.13 needs.
    graph = coo_matrix((lengths[first] + 1e-9, tuple(buses.T)), shape=(len(network.buses),) * 2)
    roots = [network.node_bus[source.element.nodes.max()] for source in network.sources] or [0]
    return dijkstra(graph.tocsr(), directed=False, indices=roots, min_only=True)
