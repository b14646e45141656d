"""Fleets placed by rule: a device at each of a seeded share of the network's customers."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dynsim.base import limits
from dynsim.base.arrays import Reals
from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError, listing, warn
from dynsim.case.fleets import customers
from dynsim.case.fleets.customers import Premises, Rating, by_base, measured, terminals
from dynsim.case.fleets.distributions import drawn
from dynsim.case.fleets.keys import DeviceReader, Rows
from dynsim.modelling import key
from dynsim.modelling.batch import Declared, limits_of, profile_keys
from dynsim.network.circuit import LOW_VOLTAGE_KV, Network
from dynsim.network.services import Design, Lump, Services, designs, with_services
from dynsim.network.terminals import PHASE_NODES, parse_terminal

_OF_THE_TERMINAL = ("kv", "phases", "connection")


class Rule(Table):
    share: float | None = key(
        "Share of the suitable customers that get a device, from 0 to 1", None, ge=0, le=1, strict=True
    )
    count: int | None = key("Number of devices, in place of `share`", None, ge=0, strict=True)
    seed: int = key("The same seed gives the same places and values", 0, ge=0, strict=True)
    on_phase: int | None = key(
        "Phase (node 1 to 3) to which the devices are connected; by default a random one",
        None,
        ge=1,
        le=3,
        strict=True,
    )
    among: str | list[str] = key("Names or globs of the loads that count as customers", "*")
    one_per: Literal["bus", "home"] = key(
        "Whether a medium-voltage fleet counts each bus, or each home of a lumped load, as a customer", "bus"
    )


def is_placed_by_rule(fleet: Mapping[str, Any]) -> bool:
    return "table" not in fleet and not Rule.model_fields.keys().isdisjoint(fleet)


class Placer:
    """Places a case's fleets, and builds the services that they need."""

    def __init__(
        self,
        reader: DeviceReader,
        fleets: Sequence[tuple[Mapping[str, Any], str]],
        services: Mapping[str, Any] | None,
        folder: Path,
        origin: str,
    ) -> None:
        self._reader, self._buses, self._folder = reader, reader.buses, folder
        self._fleets = [(one, where) for one, where in fleets if is_placed_by_rule(one) and "bus" not in one]
        self._where, self._asked = f"{origin}, [services]", services is not None
        self._services = checked(Services, services or {}, self._where)
        self._homes_used: set[str] | None = set() if self._asked else None

    def rows(self, fleet: Mapping[str, Any], where: str) -> Rows:
        count, options = self.sites(fleet, where)
        if not count and fleet.get("share"):
            suited = sum(map(bool, options))
            warn(f"{where}: share = {fleet['share']:g} of {suited} customers places no device. Give a count.")
        seed, shared = fleet.get("seed", 0), _device_keys(fleet)
        declared, _ = self._reader.rating(Rows(shared, where, self._folder), ())
        # Every draw is made for all customers, so that a customer's lot does not depend on the share.
        lots = _quantiles(seed, "place", len(options))
        chosen = [k for k in np.argsort(lots).tolist() if options[k]][:count]

        turns = _quantiles(seed, "on_phase", len(options))
        buses = [options[k][int(turns[k] * len(options[k]))] for k in chosen]
        if self._homes_used is not None:
            self._homes_used |= {bus.partition(".")[0] for bus in buses}
        columns: dict[str, list[Any]] = {"bus": buses}
        for name in [name for name, value in shared.items() if _is_drawn(declared, name, value)]:
            quantiles = _quantiles(seed, name, len(options))[chosen]
            columns[name] = drawn(shared.pop(name), quantiles, limits_of(declared, name), f"{where}, {name}")
        return Rows(
            shared, where, self._folder, count, columns, lambda row: f"{where}, as drawn for {buses[row]}"
        )

    def sites(self, fleet: Mapping[str, Any], where: str) -> tuple[int, list[list[str]]]:
        """How many devices the rule places, and the terminals at each customer that suit them."""
        rule = _rule(fleet, where)
        if "bus" in fleet:
            limits.within(rule.count or 0, limits.DEVICES, "devices", where)
            options = [[str(fleet["bus"])]] * (rule.count or 0)
            return len(options) if rule.share is None else int(rule.share * len(options) + 0.5), options
        rating = self._rating(fleet, where)
        there = customers.premises(self._buses, rule.among, where)
        options = [terminals(one, measured(self._buses, one), rating) for one in there]
        if rating.kv > LOW_VOLTAGE_KV:
            options = (
                self._repeated_for_homes(options, there, rule, where) if rule.one_per == "home" else options
            )
        elif (self._asked or not any(options)) and self._lumps:
            self._homes_used = self._homes_used or set()
            options += self._at_homes(rule, rating, where)
        suited = sum(map(bool, options))
        count = int((rule.share or 0) * suited + 0.5) if rule.count is None else rule.count
        if not suited:
            raise InputError(f"{where}: {self._none_suits(there, rating)}")
        if count > suited:
            raise InputError(
                f"{where}: count = {count}, but only {suited} of {len(options)} customers suit {rating}. "
                "Lower it."
            )
        return count, options

    def network(self) -> Network:
        """With the services of the fleets placed so far."""
        if self._homes_used is None:
            return self._buses.network
        homes = None if self._services.all_homes else self._homes_used
        return with_services(self._buses.network, list(self._lumps.values()), homes, self._where)

    def _rating(self, fleet: Mapping[str, Any], where: str) -> Rating:
        on_phase = _rule(fleet, where).on_phase
        declared, keys = self._reader.rating(Rows(_device_keys(fleet), where, self._folder), _OF_THE_TERMINAL)
        phases = keys["phases"] or declared.usual_phases
        return Rating(keys["kv"], phases, keys["connection"], declared.least_nominal_pu, on_phase)

    @cached_property
    def _design(self) -> Design:
        """The first that suits the most fleets."""
        ratings = [self._rating(fleet, where) for fleet, where in self._fleets]

        def suited(design: Design) -> int:
            legs = 2 if design.kind == "split_phase" else 3
            return sum(bool(_at_home("", legs, design, rating)) for rating in ratings)

        return max(designs(self._services, self._buses.network.frequency_hz), key=suited)

    @cached_property
    def _lumps(self) -> dict[str, Lump]:
        lumps, network = {}, self._buses.network
        for name, load in customers.loads_of(self._buses).items():
            base_volts = float(network.base_volts[self._buses.place(parse_terminal(load.keys["bus"]).bus)])
            if (
                3**0.5 * base_volts > 1e3 * LOW_VOLTAGE_KV
                and load.keys.get("kw", 0) > 0
                and "kv" in load.keys
            ):
                limits.within(load.keys["kw"] / self._design.home_kw, limits.DEVICES, "homes", self._where)
                lumps[name] = Lump(load, base_volts, self._design)
        return lumps

    def _lumps_among(self, rule: Rule, where: str) -> Iterator[Lump]:
        chosen = set(customers.loads_among(rule.among, customers.loads_of(self._buses), where))
        return (lump for name, lump in self._lumps.items() if name in chosen)

    def _at_homes(self, rule: Rule, rating: Rating, where: str) -> list[list[str]]:
        return [
            _at_home(home, lump.legs, lump.design, rating)
            for lump in self._lumps_among(rule, where)
            for bank in lump.banks
            for unit in bank
            for home in unit.homes
        ]

    def _repeated_for_homes(
        self, options: list[list[str]], there: list[Premises], rule: Rule, where: str
    ) -> list[list[str]]:
        homes = dict.fromkeys((one.bus.casefold() for one in there), 0)
        for lump in self._lumps_among(rule, where):
            homes[lump.branches[0].bus.casefold()] += round(1 / lump.home_share)
        return [ways for ways, count in zip(options, homes.values(), strict=True) for _ in range(count or 1)]

    def _none_suits(self, there: list[Premises], rating: Rating) -> str:
        found = (text for one in there for text in customers.what_is_there(one, measured(self._buses, one)))
        cause = (
            f"none of the {len(there)} customers suits {rating}. They have {listing(sorted(set(found)), 8)}."
        )
        if rating.kv <= LOW_VOLTAGE_KV and self._lumps:
            cause += (
                f" Nor do {self._design.kind} [services] of kv = {self._design.kv:g} on its lumped loads."
            )
        return f"{cause} Check these keys and the preset."


def _at_home(bus: str, legs: int, design: Design, rating: Rating) -> list[str]:
    between = by_base(design.base_volts, 1e3 * design.kv / design.base_volts)
    return terminals(Premises(bus, PHASE_NODES[:legs], 0, design.base_volts), between, rating)


def _device_keys(fleet: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in fleet.items() if k not in Rule.model_fields and k != "name"}


def _rule(fleet: Mapping[str, Any], where: str) -> Rule:
    rule = checked(Rule, {k: v for k, v in fleet.items() if k in Rule.model_fields}, where)
    if "bus" in fleet:
        if rule.count is None or rule.model_fields_set & {"among", "on_phase", "one_per"}:
            raise InputError(
                f"{where}: the rule chooses each 'bus'. Leave it out, or narrow it by 'among'. "
                "For several devices on one bus, give only 'bus' and 'count'."
            )
    elif (rule.share is None) == (rule.count is None):
        raise InputError(f"{where}: a fleet placed by rule needs either 'share' or 'count', and not both.")
    if "type" not in fleet:
        raise InputError(f"{where}: the key 'type' is missing.")
    for name in ("type", "preset", "bus", *_OF_THE_TERMINAL):
        if isinstance(fleet.get(name), Mapping):
            raise InputError(
                f"{where}: {name} decides where a device fits, so it cannot be drawn. Write a fleet for each."
            )
    return rule


def _quantiles(seed: int, purpose: str, count: int) -> Reals:
    """A stream for each purpose, so that drawing one more key leaves the others as they were."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())]).random(count)


def _is_drawn(declared: Declared, name: str, value: Any) -> bool:
    return isinstance(value, Mapping) and (name not in profile_keys(declared) or "choice" in value)
