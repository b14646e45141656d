"""Many steady-state draws in one quasi-static run, which spares setting the network up for each.

A draw is a slow step. Each load's power is a held profile, and a fleet has a load at every terminal where
one of its members could be, which is 0 in the draws that put none there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import SimulationError
from dynsim.base.profile import Profile
from dynsim.case.case import Case
from dynsim.case.fleets.distributions import drawn
from dynsim.case.fleets.keys import DeviceReader
from dynsim.case.fleets.placement import Placer, Rule, is_placed_by_rule
from dynsim.case.names import matcher
from dynsim.case.scenario import Scenario, resolve
from dynsim.case.wiring.terminals import Buses
from dynsim.modelling.equations import TERMINAL_SIGNALS
from dynsim.network.circuit import Customer
from dynsim.simulation.in_memory import run_in_memory
from dynsim.studies.sweeps.draws import Draws, on_network
from dynsim.studies.sweeps.measures import Measures

VALUES_AT_ONCE, MOST_AT_ONCE = 2_000_000, 20_000
_POWERS = {"kw": "profile", "kvar": "q_profile"}
_STEADY_EDITS = {"v_pu", "angle_deg", "phase_v_pu", "phase_angle_deg", "connected"}


def draws_at_once(scenario: Scenario, measures: Measures) -> int:
    """How many draws one run should play; 0 if they need a run each, because something else would move."""
    case, network, run = scenario.case, scenario.network, scenario.run
    controlled = network.controls_on if run.controls is None else run.controls
    members = [name for some in scenario.devices for name in some.names]
    if (
        run.duration
        or network.homes
        or any("type" in customer.keys for customer in network.customers)
        or (controlled and (network.regulators or network.capacitor_controls))
        or any((case.devices, case.transfers, case.sheddings, case.events, case.stops, scenario.protection))
        or case.controllers
        or any(scenario.shapes in source.shapes for source in network.sources)
        or any(edit["values"].keys() - _STEADY_EDITS for edit in case.edits)
        or any(set(batch.names) & set(members) for edit in scenario.edits for batch in edit.batches)
        or not all(map(_is_plain, case.fleets))
        or any(one.summary or one.after or one.over_time == "integral_h" for one in measures.by_name.values())
        or any(_tells_apart(one.channel, members) for one in measures.by_name.values() if one.across != "sum")
    ):
        return 0
    return min(max(VALUES_AT_ONCE // (len(network.node_bus) + len(network.customers)), 20), MOST_AT_ONCE)


@dataclass(frozen=True)
class Snapshots:
    """Called with a case, this gives each column for each draw, and why any draws failed."""

    draws: Draws
    measures: Measures

    def __call__(self, case: Case) -> dict[str, Any]:
        parts = self._played(resolve(case), self.draws)
        numbers = self.draws.numbers
        columns: dict[str, Reals] = {}
        for part, found in parts:
            for name, values in found.items() if isinstance(found, dict) else ():
                column = columns.setdefault(name, np.full(len(numbers), math.nan))
                column[part.start - numbers.start : part.stop - numbers.start] = values
        return {
            "columns": columns,
            "errors": [[part.start, why] for part, why in parts if isinstance(why, str)],
        }

    def _played(self, scenario: Scenario, draws: Draws) -> list[tuple[range, dict[str, Reals] | str]]:
        count = len(draws.numbers)
        try:
            channels = run_in_memory(held_case(scenario, draws)).channels
        except SimulationError as error:
            if count == 1:
                return [(draws.numbers, str(error))]
            halves = draws.part(0, count // 2), draws.part(count // 2, count)
            return [part for half in halves for part in self._played(scenario, half)]
        series = (measure.series(name, channels) for name, measure in self.measures.by_name.items())
        return [(draws.numbers, {name: values for some in series for name, values in some.items()})]


def held_case(scenario: Scenario, draws: Draws) -> Case:
    """A case whose second number k is the kth of the draws."""
    network, count = scenario.network, len(draws.numbers)
    times_s = np.maximum(np.arange(count) - 0.5, 0)  # each change falls between two steps
    at_start = {
        name: _multipliers(some.taken([row]).values, scenario.run.start)
        for some in scenario.customers
        for row, name in enumerate(some.names)
    }
    customers = []
    for one, p, q in zip(network.customers, *draws.load_factors(network), strict=True):
        keys = one.keys | (one.shapes.get(scenario.shapes, {}) if scenario.shapes else {})
        for profile, factors, by in zip(_POWERS.values(), (p, q), at_start[keys["name"]], strict=True):
            keys[profile] = Profile(times_s, by * factors, held=True)
        customers.append(Customer(keys))
    return replace(
        on_network(scenario.case, replace(network, customers=customers)),
        run=scenario.case.run
        | {"mode": "quasi_static", "duration": count - 1, "slow_step": 1, "shapes": "none"},
        record={"every": 1, "channels": scenario.case.record["channels"]},
        fleets=[held for f in scenario.case.fleets if (held := _held_fleet(f, scenario, draws, times_s))],
        compliance=None,
    )


def _held_fleet(fleet: Mapping[str, Any], scenario: Scenario, draws: Draws, times_s: Reals) -> dict[str, Any]:
    case, stream = scenario.case, f"fleet {fleet.get('seed', 0)}"
    reader = DeviceReader(scenario.run, Buses(scenario.network), case.allow_code)
    count, options = Placer(reader, [], None, case._folder, case._origin).sites(fleet, case._origin)
    if not count:
        return {}
    ways = np.array([len(own) for own in options])

    def quantiles(purpose: str) -> Reals:
        return draws.quantiles(f"{stream} {purpose}", len(options))

    rows = np.arange(len(times_s))[:, None]
    chosen = np.argsort(np.where(ways, quantiles("place"), np.inf))[:, :count]
    turns = (quantiles("on_phase")[rows, chosen] * ways[chosen]).astype(int)
    terminals = (np.cumsum(ways) - ways)[chosen] + turns
    buses = [bus for own in options for bus in own]
    table: list[dict[str, Any]] = [{"bus": bus} for bus in buses]
    for power, profile in _POWERS.items():
        written, values = fleet.get(power, 0), np.zeros((len(buses), len(times_s)))
        if isinstance(written, Mapping):
            lots = quantiles(power)[rows, chosen].ravel()
            written = np.reshape(drawn(written, lots, (-math.inf, math.inf), case._origin), chosen.shape)
        values[terminals, rows] = written
        for row, own in zip(table, values, strict=True):
            row[profile] = Profile(times_s, own, held=True)
    shared = {key: value for key, value in fleet.items() if key not in Rule.model_fields}
    return shared | dict.fromkeys(_POWERS, 1.0) | {"table": table}


def _multipliers(keys: Mapping[str, Any], start_s: float) -> tuple[float, float]:
    """Of a load's P and Q, at the run's start."""

    def value(profile: Profile | None, otherwise: float) -> float:
        if isinstance(profile, np.ndarray):
            profile = profile[0]
        return otherwise if profile is None else float(profile.at(np.array(start_s * profile.on_clock)))

    p = value(keys.get("profile"), 1.0)
    return p, value(keys.get("q_profile"), 1.0 if keys.get("opendss_model") in (6, 7) else p)


def _is_plain(fleet: Mapping[str, Any]) -> bool:
    """Loads placed by rule, of which only the power is drawn."""
    return (
        fleet["type"] == "load"
        and is_placed_by_rule(fleet)
        and fleet.keys().isdisjoint(("preset", *_POWERS.values()))
        and not any(isinstance(value, Mapping) for key, value in fleet.items() if key not in _POWERS)
    )


def _tells_apart(channel: str | None, members: list[str]) -> bool:
    matches = matcher(channel or "").match
    return any(matches(f"{name}.{signal}") for name in members for signal in TERMINAL_SIGNALS)
