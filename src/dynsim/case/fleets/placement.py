"""Fleets placed by rule: a device at each of a seeded share of the network's customers."""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError, listing, suggestion, warn
from dynsim.case.fleets.distributions import drawn
from dynsim.case.fleets.keys import DeviceReader, Rows
from dynsim.case.names import matching
from dynsim.case.wiring.terminals import Buses
from dynsim.modelling import key
from dynsim.modelling.batch import Declared, limits_of, profile_keys
from dynsim.network.terminals import NEUTRAL, PHASE_NODES, parse_terminal

SUITS = 0.85  # the least ratio of a rated voltage to the nominal one, or the reverse
_OF_THE_TERMINAL = ("kv", "phases", "connection")


class Rule(Table):
    share: float | None = key("Of the customers that suit the device, 0 to 1", None, ge=0, le=1, strict=True)
    count: int | None = key("In place of share: how many", None, ge=0, strict=True)
    seed: int = key("The same seed gives the same places and values", 0, ge=0, strict=True)
    on_phase: int | None = key("The node, 1 to 3; by default drawn", None, ge=1, le=3, strict=True)
    among: str | list[str] = key("Names or globs of the loads that count as customers", "*")


class Premises(NamedTuple):
    """A customer: all the loads on one bus."""

    bus: str
    phases: tuple[int, ...]  # the nodes that they use
    neutral: int  # 0 for earth
    base_volts: float


def is_placed_by_rule(fleet: Mapping[str, Any]) -> bool:
    return "table" not in fleet and not Rule.model_fields.keys().isdisjoint(fleet)


def placed_rows(fleet: Mapping[str, Any], reader: DeviceReader, folder: Path, where: str) -> Rows:
    count, options = sites(fleet, reader, folder, where)
    if not count and fleet.get("share"):
        suited = sum(map(bool, options))
        warn(f"{where}: share = {fleet['share']:g} of {suited} customers places no device. Give a count.")
    seed, shared = fleet.get("seed", 0), _device_keys(fleet)
    declared, _ = reader.rating(Rows(shared, where, folder), _OF_THE_TERMINAL)
    # Every draw is made for all customers, so that a customer's lot does not depend on the share.
    lots = _quantiles(seed, "place", len(options))
    chosen = [k for k in np.argsort(lots).tolist() if options[k]][:count]

    turns = _quantiles(seed, "on_phase", len(options))
    buses = [options[k][int(turns[k] * len(options[k]))] for k in chosen]
    columns: dict[str, list[Any]] = {"name": [f"{fleet['name']}{k + 1}" for k in range(count)], "bus": buses}
    for name in [name for name, value in shared.items() if _is_drawn(declared, name, value)]:
        quantiles = _quantiles(seed, name, len(options))[chosen]
        columns[name] = drawn(shared.pop(name), quantiles, limits_of(declared, name), f"{where}, {name}")
    return Rows(shared, where, folder, count, columns, lambda row: f"{where}, as drawn for {buses[row]}")


def sites(
    fleet: Mapping[str, Any], reader: DeviceReader, folder: Path, where: str
) -> tuple[int, list[list[str]]]:
    """How many devices the rule places, and the terminals at each customer that suit them."""
    rule = checked(Rule, {k: v for k, v in fleet.items() if k in Rule.model_fields}, where)
    _check(rule, fleet, where)
    _, rating = reader.rating(Rows(_device_keys(fleet), where, folder), _OF_THE_TERMINAL)
    customers = premises(reader.buses, rule.among, where)
    options = [_terminals(one, rule.on_phase, **rating) for one in customers]
    suited = sum(map(bool, options))
    count = int((rule.share or 0) * suited + 0.5) if rule.count is None else rule.count
    if not suited or count > suited:
        raise InputError(f"{where}: {_too_few(customers, suited, rule, rating)}")
    return count, options


def _device_keys(fleet: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in fleet.items() if k not in Rule.model_fields and k != "name"}


def _check(rule: Rule, fleet: Mapping[str, Any], where: str) -> None:
    if (rule.share is None) == (rule.count is None):
        raise InputError(f"{where}: a fleet placed by rule needs either 'share' or 'count', and not both.")
    for name in ("type", "name"):
        if name not in fleet:
            raise InputError(f"{where}: the key {name!r} is missing.")
    if "bus" in fleet:
        raise InputError(f"{where}: the rule chooses each 'bus'. Leave it out, or narrow it by 'among'.")
    for name in ("type", "preset", *_OF_THE_TERMINAL):
        if isinstance(fleet.get(name), Mapping):
            raise InputError(
                f"{where}: {name} decides where a device fits, so it cannot be drawn. Write a fleet for each."
            )


def loads_among(among: str | list[str], loads: Collection[str], where: str) -> Iterator[str]:
    for written in [among] if isinstance(among, str) else among:
        if not (found := matching(written, loads, "load")):
            raise InputError(f"{where}: among: no load is named {written!r}. {suggestion(written, loads)}")
        yield from found


def premises(buses: Buses, among: str | list[str], where: str) -> list[Premises]:
    """The network's customers, in the order of its buses."""
    network = buses.network
    loads = {
        one.keys["name"]: one.keys
        for one in network.customers
        if one.keys["name"].startswith("load.") and not one.keys.get("kw", 0) < 0
    }
    if not loads:
        raise InputError(f"{where}: the network has no loads to place devices at. Give the fleet a 'table'.")
    nodes: dict[int, set[int]] = defaultdict(set)
    for keys in map(loads.__getitem__, loads_among(among, loads, where)):
        name, numbers = parse_terminal(keys["bus"])
        nodes[buses.place(name)] |= set(numbers or PHASE_NODES[: keys.get("phases") or 3])
    found = []
    for bus, used in sorted(nodes.items()):
        present = buses.nodes[bus]
        phases = tuple(number for number in PHASE_NODES if number in used and number in present)
        neutral = min((number for number in used if number > 3), default=NEUTRAL * (NEUTRAL in present))
        found.append(Premises(network.buses[bus], phases, neutral, float(network.base_volts[bus])))
    return found


def _terminals(at: Premises, on_phase: int | None, kv: float, phases: int, connection: str) -> list[str]:
    """The ways in which a device of this rating can be connected."""

    def suits(least: float, most: float) -> bool:
        return SUITS * least * at.base_volts <= 1e3 * kv <= most * at.base_volts / SUITS

    neutral = (at.neutral,) if at.neutral and connection == "wye" else ()
    ways: list[tuple[int, ...]] = []
    if phases > 1:
        ways = [(*some, *neutral) for some in combinations(at.phases, phases) if suits(3**0.5, 3**0.5)]
    elif connection == "wye" and suits(1, 1):
        ways = [(phase, *neutral) for phase in at.phases]
    elif suits(3**0.5, 3**0.5 if len(at.phases) == 3 else 2):  # two legs may be those of a centre tap
        ways = list(combinations(at.phases, 2))
    return [".".join([at.bus, *map(str, way)]) for way in ways if on_phase is None or on_phase in way]


def _too_few(customers: list[Premises], suited: int, rule: Rule, rating: dict[str, Any]) -> str:
    device = f"kv = {rating['kv']:g}, phases = {rating['phases'] or 1}"
    device += f", on_phase = {rule.on_phase}" if rule.on_phase else ""
    if suited:
        return (
            f"count = {rule.count}, but only {suited} of {len(customers)} customers suit {device}. Lower it."
        )
    levels = sorted({f"{one.base_volts / 1e3:.3g}" for one in customers})
    return (
        f"none of the {len(customers)} customers suits {device}. They are at {listing(levels)} kV to "
        "neutral. Check these keys and the preset."
    )


def _quantiles(seed: int, purpose: str, count: int) -> Reals:
    """A stream for each purpose, so that drawing one more key leaves the others as they were."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())]).random(count)


def _is_drawn(declared: Declared, name: str, value: Any) -> bool:
    return isinstance(value, Mapping) and (name not in profile_keys(declared) or "choice" in value)
