"""Homes in place of a lumped medium-voltage load, behind service transformers and drops.

See docs/how-to/lumped_loads.md. The sizes are assumed, as typical of each kind of service.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from dynsim.base.checking import Table
from dynsim.base.errors import InputError
from dynsim.network.circuit import Customer, Network
from dynsim.network.native import build_native
from dynsim.network.terminals import PHASE_NODES, Terminal, coil_volts, coils, parse_terminal

USUAL: dict[str, dict[str, float]] = {
    "split_phase": {
        "kv": 0.24,
        "home_kw": 5.0,
        "homes_per_transformer": 5,
        "transformer_kva": 50.0,
        "r_percent": 1.2,
        "x_percent": 1.8,
        "drop_m": 30.0,
        "drop_r_ohm_per_km": 0.55,
        "drop_rating_a": 160.0,
    },
    "four_wire": {
        "kv": 0.4,
        "home_kw": 2.0,
        "homes_per_transformer": 60,
        "transformer_kva": 250.0,
        "r_percent": 1.2,
        "x_percent": 3.8,
        "drop_m": 60.0,
        "drop_r_ohm_per_km": 0.87,
        "drop_rating_a": 110.0,
    },
}


class Services(Table):
    kind: Literal["split_phase", "four_wire"] | None = Field(
        None,
        description="By default `split_phase` at 60 Hz and `four_wire` at 50 Hz, if that suits the devices",
    )
    kv: float | None = Field(
        None, gt=0, le=1, description="Secondary voltage, between the two legs or between phases"
    )
    home_kw: float | None = Field(
        None,
        ge=0.1,
        description="Rated power of one home, which sets how many homes a lumped load represents",
    )
    homes_per_transformer: int | None = Field(
        None, ge=1, description="Largest number of homes on one service transformer"
    )
    transformer_kva: float | None = Field(None, gt=0, description="Rated power of each service transformer")
    r_percent: float | None = Field(
        None,
        ge=0,
        description="Short-circuit resistance of the service transformer, for the whole secondary winding",
    )
    x_percent: float | None = Field(
        None,
        gt=0,
        description="Short-circuit reactance of the service transformer, for the whole secondary winding",
    )
    drop_m: float | None = Field(
        None,
        gt=0,
        description="Length of the service drop, which is the line from the transformer to each home",
    )
    drop_r_ohm_per_km: float | None = Field(
        None, gt=0, description="Resistance of each conductor of the service drop, including the neutral"
    )
    drop_x_ohm_per_km: float = Field(
        0.09, ge=0, description="Reactance of each conductor of the service drop, including the neutral"
    )
    drop_rating_a: float | None = Field(None, gt=0, description="Rated current of the service drop")
    all_homes: bool = Field(
        False, description="Whether transformers with no device behind them are built too"
    )


@dataclass(frozen=True)
class Design:
    """A kind of service, with all its sizes."""

    kind: str
    kv: float
    home_kw: float
    homes_per_transformer: int
    transformer_kva: float
    r_percent: float
    x_percent: float
    drop_m: float
    drop_r_ohm_per_km: float
    drop_x_ohm_per_km: float
    drop_rating_a: float

    @property
    def base_volts(self) -> float:
        return 1e3 * self.kv / (2 if self.kind == "split_phase" else 3**0.5)

    @property
    def drop_ohm(self) -> complex:
        return complex(self.drop_r_ohm_per_km, self.drop_x_ohm_per_km) * self.drop_m / 1e3


def designs(written: Services, frequency_hz: float) -> list[Design]:
    """Those that a table leaves open, the region's own first."""
    kinds = [("split_phase", 0.24), *(("four_wire", kv) for kv in (0.208, 0.4, 0.48, 0.6, 0.69))]
    given = written.model_dump(exclude={"all_homes"}, exclude_none=True)
    return [
        Design(**dict[str, Any](USUAL[kind], kind=kind, kv=kv) | given)
        for kind, kv in [("four_wire", 0.4)] * (frequency_hz < 55) + kinds
        if written.kind in (None, kind)
    ]


@dataclass(frozen=True)
class ServiceTransformer:
    name: str
    primary: Terminal
    homes: list[str]  # their buses


class Lump:
    """A medium-voltage load as homes. A transformer on each of its branches makes a bank."""

    def __init__(self, load: Customer, base_volts: float, design: Design) -> None:
        self.load, self.design, keys = load, design, load.keys
        bus, numbers = parse_terminal(keys["bus"])
        phases = keys.get("phases") or (1 if len(numbers) in (1, 2) else 3)
        connection = keys.get("connection", "wye")
        ends = (*(numbers or PHASE_NODES[: phases + (connection == "delta")]), 0)
        pairs = coils(3, "delta")[:phases] if connection == "delta" else coils(phases, "wye")
        self.branches = [Terminal(bus, (ends[start], ends[end])) for start, end in pairs]
        self.primary_volts = base_volts * (3**0.5 if self.branches[0].numbers[1] in PHASE_NODES else 1)
        self.rated_pu = coil_volts(keys["kv"], phases, connection) / self.primary_volts

        self.legs = 2 if design.kind == "split_phase" else 3 if phases == 3 else 1
        if self.legs == 3:
            self.branches, self.primary_volts = [Terminal(bus, ends[:3])], 3**0.5 * base_volts
        # A four-wire service on one phase is a third of the whole.
        self.size = 1 / 3 if self.legs == 1 else 1.0
        each = max(round(keys["kw"] / len(self.branches) / design.home_kw), 1)
        self.home_share = 1 / (each * len(self.branches))
        banks = math.ceil(each / max(round(self.size * design.homes_per_transformer), 1))
        self.banks = list(self._banks([len(part) for part in np.array_split(range(each), banks)]))

    def _banks(self, sizes: list[int]) -> Iterator[list[ServiceTransformer]]:
        stem = self.load.keys["name"].partition(".")[2].replace(".", "_")
        units = homes = 0
        for size in sizes:
            bank = []
            for branch in self.branches:
                names = [f"{stem}_h{homes + k + 1}" for k in range(size)]
                units, homes = units + 1, homes + size
                bank.append(ServiceTransformer(f"{stem}_t{units}", branch, names))
            yield bank

    def transformer_keys(self, unit: ServiceTransformer) -> dict[str, Any]:
        design, r, x = self.design, self.design.r_percent, self.design.x_percent
        leg_kv = design.base_volts / 1e3
        primary = {"bus": str(unit.primary), "kv": self.primary_volts / 1e3, "r_percent": r / 2}
        if self.legs == 2:  # interlaced halves, as in Kersting's Distribution System Modeling and Analysis
            halves = [{"bus": f"{unit.name}.{ends}", "kv": leg_kv, "r_percent": r} for ends in ("1.0", "0.2")]
            keys = {"windings": [primary, *halves], "x_percent": [1.2 * x, 1.2 * x, 0.8 * x]}
        elif self.legs == 3:
            secondary = {"bus": unit.name, "kv": design.kv, "r_percent": r / 2}
            keys = {"windings": [primary | {"connection": "delta"}, secondary], "x_percent": [x]}
        else:
            secondary = {"bus": f"{unit.name}.1", "kv": leg_kv, "r_percent": r / 2}
            keys = {"windings": [primary, secondary], "x_percent": [x]}
        return {"name": unit.name, "kva": self.size * design.transformer_kva, **keys}

    def drop_keys(self, unit: ServiceTransformer, home: str) -> dict[str, Any]:
        ohm = self.design.drop_ohm
        return {
            "name": home,
            "from_bus": self._terminal(unit.name),
            "to_bus": self._terminal(home),
            "length_km": self.design.drop_m / 1e3,
            "rating_a": self.design.drop_rating_a,
            "r_ohm": ohm.real,
            "x_ohm": ohm.imag,
            "r0_ohm": 4 * ohm.real,  # the neutral is like the other conductors
            "x0_ohm": 4 * ohm.imag,
        }

    def home(self, unit: ServiceTransformer, name: str) -> Customer:
        """Rated so that, with its losses, it draws its share of the lump at the lump's rated voltage."""
        design, keys = self.design, self.load.keys
        kva = self.home_share * complex(keys["kw"], keys.get("kvar", 0.0))
        # Per unit of 1 kVA: its part of the transformer, and its drop, where one phase loads the neutral too.
        z = complex(design.r_percent, design.x_percent) / 100 * len(unit.homes) / design.transformer_kva
        z = (
            z / self.size
            + 1e3 * design.drop_ohm * (2 if self.legs == 1 else 1 / self.legs) / design.base_volts**2
        )
        current = kva.conjugate() / self.rated_pu
        v_pu = self.rated_pu - z * current
        left = v_pu * current.conjugate()
        home = _scaled(self.load, left.real / keys["kw"])
        home.keys |= {"name": f"load.{name}", "bus": self._terminal(name), "kvar": left.imag}
        kv = abs(v_pu) * design.base_volts / 1e3 * (3**0.5 if self.legs > 1 else 1)
        home.keys |= {"phases": self.legs, "connection": "wye", "kv": kv}
        return home

    def _terminal(self, bus: str) -> str:
        return str(Terminal(bus, PHASE_NODES[: self.legs]))


def _scaled(load: Customer, share: float) -> Customer:
    def scaled(keys: dict[str, Any]) -> dict[str, Any]:
        return keys | {key: share * keys[key] for key in ("kw", "kvar") if key in keys}

    return Customer(scaled(load.keys), {mode: scaled(keys) for mode, keys in load.shapes.items()})


def with_services(network: Network, lumps: list[Lump], homes: Collection[str] | None, where: str) -> Network:
    """The network with the banks that feed any of `homes`, or with all. Each lump keeps its other load."""
    built = [
        (lump, unit)
        for lump in lumps
        for bank in lump.banks
        if homes is None or any(home in homes for unit in bank for home in unit.homes)
        for unit in bank
    ]
    if not built:
        return network
    taken = {bus.casefold() for bus in network.buses}
    for bus in (bus for _, unit in built for bus in (unit.name, *unit.homes) if bus.casefold() in taken):
        raise InputError(
            f"{where}: a service needs the name {bus!r}, but the network has that bus. Rename it."
        )
    tables = {
        "transformer": [lump.transformer_keys(unit) for lump, unit in built],
        "line": [lump.drop_keys(unit, home) for lump, unit in built for home in unit.homes],
    }
    extended = build_native(tables, where, base=network)
    loads, left, parts = [], dict.fromkeys((lump.load for lump, _ in built), 1.0), {}  # type: ignore[var-annotated]
    for lump, unit in built:
        loads += [lump.home(unit, home) for home in unit.homes]
        left[lump.load] -= lump.home_share * len(unit.homes)
        parts.setdefault(lump.load.keys["name"], []).extend(f"load.{home}" for home in unit.homes)
    rest = [_scaled(one, round(left[one], 12) + 0.0) if one in left else one for one in network.customers]
    return replace(
        extended,
        origin=network.origin,
        customers=rest + loads,
        homes=parts,
        notes=_notes(lumps, len(built), len(loads)),
    )


def _notes(lumps: list[Lump], transformers: int, homes: int) -> list[str]:
    design, counted = lumps[0].design, sum(round(1 / lump.home_share) for lump in lumps)
    volts = f"{design.base_volts:.0f}/{1e3 * design.kv:.0f} V"
    return [
        f"{len(lumps):,} lumped loads count as {counted:,} homes of about {design.home_kw:g} kW",
        f"built: {transformers:,} {design.kind.replace('_', '-')} service transformers of "
        f"{design.transformer_kva:g} kVA at {volts}, and {homes:,} homes on drops of {design.drop_m:g} m",
    ]
