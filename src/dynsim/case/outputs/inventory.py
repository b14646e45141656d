"""What a result keeps of its network, so that it can be judged and mapped without the network's files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynsim.base.times import DAY_S, NEVER
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.network.circuit import EARTH, Network
from dynsim.network.terminals import PHASE_NODES

Inventory = dict[str, dict[str, list[Any]]]  # tables, as lists by column; None where a value is unknown


def inventory_of(network: Network, devices: Sequence[DeviceSet]) -> Inventory:
    return {
        "buses": _buses(network),
        "branches": _branches(network),
        "customers": _customers(network, devices),
        "cars": _cars(devices),
    }


def rows_of(table: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def judged_channels(inventory: Inventory) -> set[str]:
    """All that compliance is worked out from."""
    buses, branches = inventory["buses"], rows_of(inventory["branches"])
    return {
        *(
            f"{buses['name'][customer['bus']]}.{number}.v_neutral_pu"
            for customer in rows_of(inventory["customers"])
            for number in customer["nodes"]
        ),
        *(f"{bus['name']}.unbalance_percent" for bus in three_phase_buses(inventory)),
        *(f"{branch['name']}.loading_percent" for branch in branches if branch["rating_a"]),
        *(f"{branch['name']}.loss_kw" for branch in branches),
        *(f"{name}.soc" for name in inventory["cars"]["name"]),
    }


def three_phase_buses(inventory: Inventory) -> list[dict[str, Any]]:
    return [bus for bus in rows_of(inventory["buses"]) if set(bus["nodes"]) >= set(PHASE_NODES)]


def _table(columns: str, rows: Sequence[tuple[Any, ...]]) -> dict[str, list[Any]]:
    return {column: [row[k] for row in rows] for k, column in enumerate(columns.split())}


def _buses(network: Network) -> dict[str, list[Any]]:
    nodes: list[list[int]] = [[] for _ in network.buses]
    for bus, number in zip(network.node_bus.tolist(), network.node_number.tolist(), strict=True):
        nodes[bus].append(number)
    places = np.full((len(nodes), 2), np.nan) if network.coordinates is None else network.coordinates
    x, y = np.where(np.isfinite(places), places, np.array(None)).T.tolist()
    base_volts = network.base_volts.round(6).tolist()
    return {"name": list(network.buses), "base_volts": base_volts, "nodes": nodes, "x": x, "y": y}


def _branches(network: Network) -> dict[str, list[Any]]:
    bus_of, rows = network.node_bus.tolist(), []
    for element in network.elements:
        ends = list(dict.fromkeys(bus_of[node] for node in element.nodes.tolist() if node != EARTH))
        if ends and element.kind != "source":
            length_km, rating_a = (round(float(x), 6) or None for x in (element.length_km, element.rating_a))
            rows.append((element.name, ends[0], ends[1] if ends[1:] else None, length_km, rating_a))
    return _table("name from_bus to_bus length_km rating_a", rows)


def _customers(network: Network, devices: Sequence[DeviceSet]) -> dict[str, list[Any]]:
    """Every load, but not the generators that a feeder's file brings as negative ones."""
    bus_of, number_of, rows = network.node_bus.tolist(), network.node_number.tolist(), []
    generators = {name for one in network.customers if not (name := one.keys["name"]).startswith("load.")}
    for loads in (some for some in devices if some.declared.counts_as_customer):
        for name, ends in zip(
            loads.names, loads.branches.reshape(len(loads.names), -1).tolist(), strict=True
        ):
            phases = [node for node in ends if node != EARTH and number_of[node] in PHASE_NODES]
            if phases and name not in generators:
                rows.append((name, bus_of[phases[0]], sorted({number_of[node] for node in phases})))
    return _table("name bus nodes", rows)


def _cars(devices: Sequence[DeviceSet]) -> dict[str, list[Any]]:
    """Not the charge points that follow a log: the summary judges their sessions."""
    rows: list[tuple[Any, ...]] = []
    for cars in (some for some in devices if hasattr(some.declared, "soc_wanted") and not some.changing):
        keys = cars.keys
        columns = (keys.soc_wanted, keys.departure_s, cars.values.get("daily", False))
        each = (np.broadcast_to(column, len(cars.names)).tolist() for column in columns)
        for name, target, departure_s, daily in zip(cars.names, *each, strict=True):
            if daily:  # yesterday's session may reach into the run
                rows.append((name, target, departure_s % DAY_S or DAY_S, DAY_S))
            else:
                rows.append((name, target, departure_s if departure_s < NEVER else None, None))
    return _table("name soc_target departure_s repeat_s", rows)
