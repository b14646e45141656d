"""What is random in a Monte Carlo study. A draw depends on the seed and on its own number, and no more."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from dynsim.base.arrays import Reals
from dynsim.base.checking import Table
from dynsim.case.case import Case
from dynsim.case.fleets.customers import loads_among
from dynsim.case.fleets.placement import is_placed_by_rule
from dynsim.case.library import read_network
from dynsim.modelling import key
from dynsim.network.circuit import Customer, Network


class Loads(Table):
    deviation_percent: float = key("Standard deviation of each load, in per cent of its power", ge=0)
    among: str | list[str] = key("Names or globs of the network's loads that vary randomly", "*")
    keep_power_factor: bool = key(
        "Whether P and Q share one random factor, instead of having one each", False
    )


@dataclass(frozen=True)
class Draws:
    """Some consecutive draws, numbered from 0."""

    seed: int
    numbers: range
    loads: Loads | None

    def quantiles(self, purpose: str, width: int) -> Reals:
        """[draw, width], from a stream for each purpose."""
        stream = np.random.PCG64([self.seed, zlib.crc32(purpose.encode())])
        stream.advance(self.numbers.start * width)
        return np.random.Generator(stream).random((len(self.numbers), width))

    def part(self, start: int, stop: int) -> "Draws":
        return replace(self, numbers=self.numbers[start:stop])

    def load_factors(self, network: Network) -> Reals:
        """[P or Q, customer, draw]."""
        shape = (2, len(network.customers), len(self.numbers))
        if self.loads is None:
            return np.ones(shape)
        normal = ndtri(self.quantiles("loads", 2 * shape[1])).T.reshape(shape)
        deviations = self.loads.deviation_percent / 100 * chosen_loads(network, self.loads, "[loads]")
        factors = np.maximum(1 + deviations[:, None] * normal, 0)
        return factors[[0, 0]] if self.loads.keep_power_factor else factors

    def with_loads(self, case: Case) -> Case:
        """The case with the loads of the first of these draws."""
        if self.loads is None:
            return case
        network = network_of(case)
        factors = self.load_factors(network)[..., 0].T.tolist()
        customers = [_scaled(one, *own) for one, own in zip(network.customers, factors, strict=True)]
        return on_network(case, replace(network, customers=customers))

    def with_fleets(self, case: Case) -> Case:
        """Give each fleet placed by rule the seed of the first of these draws. Like seeds stay alike."""
        for fleet in filter(is_placed_by_rule, case.fleets):
            if isinstance(own := fleet.get("seed", 0), int) and own >= 0:  # else the case's check says why
                fleet["seed"] = int(self.quantiles(f"fleet {own}", 1)[0, 0] * 2**53)
        return case


def network_of(case: Case) -> Network:
    return read_network(case.network, case._folder, case._origin)


def on_network(case: Case, network: Any) -> Case:
    return replace(case, network=network)


def chosen_loads(network: Network, loads: Loads, where: str) -> Reals:
    """1 for each customer that is drawn, and 0 for the rest."""
    names = [one.keys["name"] for one in network.customers]
    chosen = set(loads_among(loads.among, [name for name in names if name.startswith("load.")], where))
    return np.array([name in chosen for name in names], float)


def _scaled(customer: Customer, p_factor: float, q_factor: float) -> Customer:
    def scaled(keys: Mapping[str, Any]) -> dict[str, Any]:
        return {**keys} | {k: keys[k] * by for k, by in (("kw", p_factor), ("kvar", q_factor)) if k in keys}

    shapes = {mode: scaled(keys) for mode, keys in customer.shapes.items()}
    return replace(customer, keys=scaled(customer.keys), shapes=shapes)
