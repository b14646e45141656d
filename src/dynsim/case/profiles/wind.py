"""A sky that the wind carries across the feeder, unchanged: each bus sees it at its own time."""

from typing import Any

import numpy as np
from pydantic import field_validator

from dynsim.base.arrays import Reals
from dynsim.base.checking import Table
from dynsim.base.errors import InputError, warn
from dynsim.case.wiring.terminals import Buses
from dynsim.modelling import key
from dynsim.network.circuit import EARTH, Network

EARTH_RADIUS_M = 6.371e6
UNITS_M = {"m": 1.0, "km": 1e3, "ft": 0.3048, "kft": 304.8, "mi": 1609.344}


class Wind(Table):
    speed_m_s: float = key("Speed of the clouds", ge=0.1)
    from_deg: float = key(
        "Direction from which the wind comes, clockwise from north: 270 is from the west", ge=0, le=360
    )
    coordinates: Any = key(
        "The unit of the buses' x (east) and y (north): `m`, `km`, `ft`, `kft`, `mi`, `degrees`, "
        "or its length in metres"
    )
    bus: str | None = key("The bus that sees the profile with no delay; by default the feeder's middle", None)

    @field_validator("coordinates")
    @classmethod
    def _is_a_unit(cls, unit: Any) -> Any:
        if unit not in (*UNITS_M, "degrees") and not (type(unit) in (int, float) and 0 < unit < np.inf):
            raise ValueError(f"it should be {', '.join(UNITS_M)}, degrees, or the unit's length in metres")
        return unit


def delays_s(wind: Wind, buses: Buses, where: str) -> Reals:
    """Of each bus. Those upwind of the reference have negative ones."""
    places = _coordinates(buses.network, where)
    if wind.coordinates != "degrees":
        places_m = places * UNITS_M.get(wind.coordinates, wind.coordinates)
    elif (abs(places) > (360, 90)).any():
        raise InputError(f"{where}: the buses' x and y reach {abs(places).max():g}, so they are not degrees.")
    else:
        places_m = EARTH_RADIUS_M * np.radians(places) * (np.cos(np.radians(places[:, 1].mean())), 1)
    towards = -np.array([np.sin(np.radians(wind.from_deg)), np.cos(np.radians(wind.from_deg))])
    arrivals_s = (places_m - places_m[0]) @ towards / wind.speed_m_s
    try:
        reference_s = (
            arrivals_s[buses.place(wind.bus)] if wind.bus else arrivals_s.min() + np.ptp(arrivals_s) / 2
        )
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    across_m = np.hypot(*np.ptp(places_m, axis=0))
    if not 10 < across_m < 2e5:
        warn(
            f"{where}: with coordinates = {wind.coordinates!r} the feeder is {across_m:.3g} m across. "
            "Check that unit."
        )
    return np.round(arrivals_s - reference_s, 6)


def _coordinates(network: Network, where: str) -> Reals:
    """A bus without any takes those of the bus that is the fewest branches away."""
    if network.coordinates is None:
        raise InputError(f"{where}: the network's buses have no coordinates. Give them x and y.")
    known = np.flatnonzero(~np.isnan(network.coordinates).any(axis=1))
    if len(known) == len(network.buses):
        return network.coordinates
    from scipy.sparse import coo_matrix, csgraph  # SciPy is slow to import

    joined = (network.node_bus[one.nodes[one.nodes != EARTH]].tolist() for one in network.elements)
    ends = np.array([(buses[0], bus) for buses in joined for bus in set(buses)]).reshape(-1, 2).T
    graph = coo_matrix((np.ones(ends.shape[1]), ends), (len(network.buses),) * 2).tocsr()
    nearest = csgraph.dijkstra(graph, False, known, True, unweighted=True, min_only=True)[2]
    warn(
        f"{where}: {len(nearest) - len(known):,} of {len(nearest):,} buses have no coordinates, "
        "and see the sky of the nearest bus that has."
    )
    return np.asarray(network.coordinates[np.where(nearest < 0, known[0], nearest)])
